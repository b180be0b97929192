"""Dense data's way through the kernels, from the user's array to the default start.

On small problems NumPy's calls would take as long as the solve, and hold the GIL.
"""

import numpy as np

from .._base import checks
from .._base.checks import Array
from ..kernels.linalg import principal
from ..kernels.linalg.eigen import WORK_ROWS
from ..kernels.runtime.simd import padded
from ..kernels.runtime.structs import address_of
from ..kernels.runtime.threads import steady_blas
from .operators import DenseFactor, DenseSymmetric, Operator
from .validation import check_range

DENSE_ORDER = 1500  # beyond this order, Lanczos is faster than a direct method
_MOST_AXES = 100  # beyond this many, LAPACK's blocked code is faster
_SMALL_GRAM = 300_000  # multiplications; beyond this, BLAS is faster
_SMALL_TALL = 2_000_000  # the same for tall data, whose way to BLAS is longer
_NOTHING = np.empty((0, 0))


def aligned_empty(rows: int, width: int) -> Array:
    memory = np.empty(rows * width + 7)
    return np.ndarray((rows, width), np.float64, memory, -address_of(memory) % 64)


def _checked_copy(a: Array, center: bool, name: str) -> Array:
    """In padded rows. `a` has any real dtype and layout."""
    m, n = a.shape
    width = padded(n)
    checks.check_memory(m * width, f"a copy of {name}")
    storage = aligned_empty(m, width)
    if a.dtype != np.float64 or not (a.flags.c_contiguous and a.flags.aligned):
        storage[:, :n], storage[:, n:], a = a, 0.0, storage
    # The sum of the magnitudes settles nearly every case.
    if not principal.SMALLEST < principal.lay_out(a, storage) < principal.LARGEST:
        check_range(storage, name)
    if center:
        principal.centre(storage)
    return storage


def wide_factor(a: Array, center: bool, name: str) -> DenseFactor:
    m, n = a.shape
    return DenseFactor(_checked_copy(a, center, name), n, 2 * m * n)


def is_small_tall(m: int, n: int) -> bool:
    return m * n * padded(n) <= _SMALL_TALL


def small_gram(a: Array, center: bool, name: str) -> DenseSymmetric:
    m, n = a.shape
    storage = aligned_empty(n, padded(n))
    principal.tall_gram(_checked_copy(a, center, name), np.empty((n, m)), storage)
    return DenseSymmetric(storage, n, n * n)


def dense_symmetric(c: Array, name: str) -> DenseSymmetric:
    if not principal.symmetrise(storage := _checked_copy(c, False, name)):
        raise ValueError(f"{name} must be symmetric")
    return DenseSymmetric(storage, len(c), c.size)


def fits_kernels(m: int, n: int, p: int, covariance: bool) -> bool:
    """Whether an m-by-n array gets its operator and its start from kernels alone."""
    if min(m, n) > DENSE_ORDER or p > min(m, n, _MOST_AXES):
        return False
    return covariance or (m * m * padded(n) <= _SMALL_GRAM if m < n else is_small_tall(m, n))


def axes_scratch(order: int, p: int) -> Array:
    shape = order + WORK_ROWS + p, padded(order + 1)
    return aligned_empty(*shape) if order > 64 else np.empty(shape)


def dense_leading(operator: Operator, p: int) -> tuple[Array, Array] | None:
    """`spectrum.leading`. None for other operators, a rank below p, or repeated eigenvalues."""
    if not isinstance(operator, DenseFactor | DenseSymmetric):
        return None
    order, width = operator.storage.shape
    if order > DENSE_ORDER or p > min(order, _MOST_AXES):
        return None
    if isinstance(operator, DenseSymmetric):
        factor, square = _NOTHING, operator.storage
    else:
        factor, square = operator.storage, _NOTHING
        if (work := order * order * width) > _SMALL_GRAM:
            with steady_blas(work):
                square = factor @ factor.T
    rows, values, axes = np.empty((p, width)), np.empty(p), np.empty((operator.n, p))
    found = principal.principal_axes(factor, square, axes_scratch(order, p), rows, values, axes)
    return (values, axes) if found else None
