"""A Hermitian matrix as the symmetric one that acts on real and imaginary parts in turn."""

import functools
from typing import Any

import numpy as np

from ... import _data
from ..._base import checks
from ..._base.checks import Array
from ..._base.points import Complex

_TIMES_I = np.array([[0.0, -1.0], [1.0, 0.0]])


def _product(operator: Any, name: str, x: Array) -> Array:
    form = Complex((len(x), x.size // len(x)))
    image = operator.matmat(form.parted(x.reshape(form.size)))
    return form.joined(image, f"a product with {name}")


def _check_hermitian(matrix: Any, name: str) -> None:
    if abs(matrix - matrix.conj().T).max() > 1e-6 * abs(matrix).max():
        raise ValueError(f"{name} is complex, and so must be Hermitian")


def real_form(matrix: Any, name: str) -> Any:
    """For an array, a sparse matrix or a `LinearOperator`, the same kind of twice the order."""
    import scipy.sparse.linalg

    kind = _data.kind_of(matrix)
    if kind != "implicit":
        _data.checked_matrix(np.real(matrix), name)
    m, n = np.shape(matrix)
    if m != n:
        raise ValueError(f"{name} must be square, not {m} x {n}")
    if kind == "implicit":
        probes = np.random.default_rng(0).standard_normal((n, 8)).view(np.complex128)
        _check_hermitian(probes.conj().T @ matrix.matmat(probes.copy()), name)
        product = functools.partial(_product, matrix, name)
        return scipy.sparse.linalg.LinearOperator(
            (2 * n,) * 2, product, matmat=product, dtype=float
        )
    kron: Any
    if kind == "sparse":
        matrix, kron = (
            scipy.sparse.csr_array(matrix),
            functools.partial(scipy.sparse.kron, format="csr"),
        )
    else:
        checks.check_memory(12 * n * n, f"the real form of {name}")
        matrix, kron = np.asarray(matrix), np.kron
    checks.check_finite(matrix.data if kind == "sparse" else matrix, name)
    _check_hermitian(matrix, name)
    return kron(matrix.real, np.eye(2)) + kron(matrix.imag, _TIMES_I)
