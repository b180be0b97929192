"""The leading eigenpairs of an operator: the default start and the reference constant."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from .._base.checks import Array
from ..kernels.runtime.threads import steady_blas
from .dense import dense_leading
from .krylov import norm_estimate, top_eigenpairs
from .operators import DenseFactor, DenseSymmetric, Operator

# Up to these orders a matrix is formed and given to LAPACK; beyond them, Lanczos is faster.
_DENSE_ORDER, _IMPLICIT_ORDER = 1500, 200
_TOL, _ROUGH_TOL = 1e-14, 3e-2
_DOUBLE_ORDER = 256  # a submatrix up to this order fits the cache, and saves nothing by singles
_EXACT_WORK = 2e8  # the most multiplications that a sparse start may spend on accuracy


def _top_of_dense(matrix: Array, count: int) -> tuple[Array, Array]:
    n = len(matrix)
    values, vectors, found, _, failed = lapack.dsyevr(matrix, range="I", il=n - count + 1, iu=n)
    if failed or found != count:  # LAPACK can miss members of a tight cluster
        values, vectors = np.linalg.eigh(matrix)
        values, vectors = values[-count:], vectors[:, -count:]
    return values[:count][::-1], vectors[:, ::-1]


def _in_blocks(product: Any, order: int) -> Array:
    """The matrix of a product, a few rows at a time to bound the memory in between."""
    identity = np.eye(order)
    return np.vstack([product(identity[first : first + 8]) for first in range(0, order, 8)])


def as_matrix(operator: Operator) -> Array:
    """C as an array, for a small order."""
    return _in_blocks(operator.rows_product, operator.n)


def submatrix(operator: Operator, kept: Any, scales: Array) -> Any:
    """These rows and columns of C, each times its scale. Many are in single precision."""
    dtype: Any = np.float32 if len(kept) > _DOUBLE_ORDER else np.float64
    if isinstance(operator, DenseFactor):
        factor = (operator.matrix[:, kept] * scales).astype(dtype)
        return factor.T @ factor
    part = operator.restricted(kept)
    matrix = part.matrix if isinstance(part, DenseSymmetric) else as_matrix(part)
    return (matrix * scales * scales[:, None]).astype(dtype)


def _as_dense(operator: Operator, count: int) -> Array | None:
    if isinstance(operator, DenseSymmetric) and operator.n <= max(_DENSE_ORDER, 5 * count):
        return operator.matrix
    if operator.n <= max(_IMPLICIT_ORDER, 5 * count):
        return as_matrix(operator)
    return None


def _top(operator: Operator, count: int, rough: bool) -> tuple[Array, Array]:
    """Eigenvalues and unit eigenvectors; fewer than `count` if there are fewer samples."""
    if rough and operator.n > 10 * count:
        return top_eigenpairs(operator, count, _ROUGH_TOL)
    a = operator.factor()
    dense = isinstance(a, np.ndarray)
    limit = max(_DENSE_ORDER if dense else _IMPLICIT_ORDER, 5 * count)
    if a is not None and a.shape[0] < operator.n and a.shape[0] <= limit:
        small = a @ a.T if dense else _in_blocks(lambda rows: (a @ (a.T @ rows.T)).T, a.shape[0])
        values, left = _top_of_dense(small, min(count, len(small)))
        return values, a.T @ (left / np.sqrt(np.maximum(values, 1e-16 * values[0] + 1e-300)))
    matrix = _as_dense(operator, count)
    return top_eigenpairs(operator, count, _TOL) if matrix is None else _top_of_dense(matrix, count)


def _orthonormal(values: Array, vectors: Array, p: int) -> tuple[Array, Array]:
    if len(values) < p or not np.abs(vectors.T @ vectors - np.eye(p)).max() < 1e-13:
        # Rank below p: QR completes the basis.
        missing = p - len(values)
        values = np.pad(values, (0, missing))
        vectors = np.linalg.qr(np.pad(vectors, ((0, 0), (0, missing))))[0]
    columns = np.ascontiguousarray(vectors.T)
    signs = np.sign(columns[np.arange(p), np.abs(columns).argmax(axis=1)])
    return np.maximum(values, 0.0), np.ascontiguousarray((columns * signs[:, None]).T)


def _is_large(operator: Operator) -> bool:
    """If not, accuracy costs little, and lets every form of the same data give one answer."""
    if isinstance(operator, DenseFactor | DenseSymmetric):
        return len(operator.storage) > _DENSE_ORDER
    order = operator.n if (a := operator.factor()) is None else min(a.shape)
    work = 0 if operator.calls_python else operator.cost * min(order, _IMPLICIT_ORDER)
    return bool(order > _DENSE_ORDER or work > _EXACT_WORK)


def leading(operator: Operator, p: int, rough: bool = False) -> tuple[Array, Array]:
    """The p largest eigenvalues, and orthonormal eigenvectors with positive largest entries.

    With `rough`, those of a large operator are only good enough for a start and a scale.
    """
    rough = rough and _is_large(operator)
    if (key := -p if rough else p) not in (known := operator.spectra):
        if (found := dense_leading(operator, p)) is None:
            with steady_blas(p * max(operator.cost, p * operator.n)):
                found = _orthonormal(*_top(operator, p, rough), p)
        known[key] = found
    return known[key]


def extremes(operator: Operator) -> tuple[float, float]:
    """The largest eigenvalue, or a bound on it, and the largest magnitude of any."""
    matrix = _as_dense(operator, 1)
    if matrix is None:
        norm = norm_estimate(operator)
        return norm, norm
    values = np.linalg.eigvalsh(matrix)
    return float(values[-1]), float(max(values[-1], -values[0]))
