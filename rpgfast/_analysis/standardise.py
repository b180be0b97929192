"""Centres and scales the estimator's input, and sets its constant columns aside."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import NDArray

from .._base import checks
from .._base.checks import Array
from .._data import canonical, canonical_sparse

_ROUNDING = 4 * np.finfo(np.float64).eps


class Standardised(NamedTuple):
    matrix: Any  # the varying columns, scaled; centred too, unless sparse
    varying: NDArray[np.bool_]
    mean: Array
    scale: Array
    total: float  # variance of the scaled data
    divisor: int  # turns a sum of squared scores into a variance


def _sparse_moment(x: Any, centre: Array, power: int) -> Array:
    """Each column's sum of (x - centre)^power, for canonical CSR."""
    m, n = x.shape
    stored = np.bincount(x.indices, (x.data - centre[x.indices]) ** power, n)
    return np.asarray(stored + (m - np.bincount(x.indices, minlength=n)) * (-centre) ** power)


def squares_about(x: Any, centre: Array) -> Array:
    """Each column's sum of squares about `centre`."""
    if scipy.sparse.issparse(x):
        return _sparse_moment(canonical_sparse(x, "X"), centre, 2)
    return np.asarray(np.square(x - centre).sum(axis=0))


def _centred(x: Any) -> tuple[Any, Array, Array]:
    """A copy, centred if dense; the columns' means; and their sums of squares about the means."""
    m = x.shape[0]
    if scipy.sparse.issparse(x):
        z = canonical_sparse(x, "X")
        mean = np.ravel(z.sum(axis=0)) / m
        mean += _sparse_moment(z, mean, 1) / m  # or rounding would make a constant column vary
        return z, mean, _sparse_moment(z, mean, 2)
    checks.check_memory(x.size, "a centred copy of X")
    z = np.subtract(x, x[0], dtype=np.float64, order="C")  # exactly zero for a constant column
    shift = np.einsum("ij->j", z) / m
    z -= shift
    return z, x[0] + shift, np.einsum("ij,ij->j", z, z)


def _scales(variances: Array, varying: NDArray[np.bool_], scale: bool) -> tuple[Array, float]:
    """What to divide each column by, and the total variance that leaves."""
    if scale:
        return np.sqrt(np.where(varying, variances, 1.0)), float(np.count_nonzero(varying))
    return np.ones(len(variances)), float(variances[varying].sum())


def from_samples(x: Any, scale: bool) -> Standardised:
    """For a finite array or CSR matrix with at least two rows."""
    divisor = x.shape[0] - 1
    with np.errstate(over="ignore", invalid="ignore"):
        z, mean, squares = _centred(x)
    if not 1e-260 < squares.max() < 1e260:  # the squares may have overflowed or vanished
        size = float(abs(x).max())
        if size > 1e100 or 0 < size < 1e-100:
            raise ValueError(f"X has entries of size {size:.1e}; rescale it towards 1")
    varying = np.sqrt(squares / divisor) > _ROUNDING * np.abs(mean)
    scales, total = _scales(squares / divisor, varying, scale)
    if scale and scipy.sparse.issparse(z):
        z.data /= scales[z.indices]
    elif scale:
        z /= scales
    return Standardised(
        z if varying.all() else z[:, varying], varying, mean, scales, total, divisor
    )


def _divide_both_sides(c: Any, scales: Array) -> Any:
    """D^-1 C D^-1 for D = diag(scales)."""
    if scipy.sparse.issparse(c):
        inverse = scipy.sparse.diags_array(1.0 / scales)
        return scipy.sparse.csr_array(inverse @ c @ inverse)
    return c / scales / scales[:, None]


def _check_correlations(r: Any) -> None:
    """Published matrices are rounded, so slightly negative eigenvalues are let through."""
    if abs(r - r.T).max() > 1e-6:
        raise ValueError("X is not a covariance matrix: it is not symmetric")
    if (largest := abs(r).max()) > 1.01:
        raise ValueError(f"X is not a covariance matrix: it implies a correlation of {largest:.3g}")
    if not scipy.sparse.issparse(r):
        r[np.diag_indices(len(r))] += 0.01 * math.sqrt(len(r))
        if scipy.linalg.lapack.dpotrf(r.T, overwrite_a=True)[1]:
            raise ValueError("X is not a covariance matrix: it has a clearly negative eigenvalue")


def from_covariance(c: Any, scale: bool) -> Standardised:
    """For a finite array or CSR matrix."""
    m, n = c.shape
    if m != n:
        raise ValueError(f"a covariance matrix must be square, and X is {m} x {n}")
    c = canonical(c, "X")
    variances = np.array(c.diagonal(), np.float64)
    if variances.min() < 0:
        raise ValueError("X is not a covariance matrix: it has a negative diagonal entry")
    varying = variances > 0
    if not varying.all() and abs(c[~varying]).max() > 1e-12 * variances.max():
        raise ValueError("X is not a covariance matrix: a variable of variance 0 has covariances")
    _check_correlations(_divide_both_sides(c, _scales(variances, varying, True)[0]))
    scales, total = _scales(variances, varying, scale)
    c = _divide_both_sides(c, scales) if scale else c
    matrix = c if varying.all() else c[varying][:, varying]
    return Standardised(matrix, varying, np.zeros(n), scales, total, 1)
