"""The variance that loadings explain, and their standard order and signs."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from .._base.checks import Array


def adjusted_variance(products: Array) -> tuple[NDArray[np.intp], Array]:
    """An order of the columns, and each one's sum of squared scores that the earlier ones do not
    predict (Zou, Hastie and Tibshirani's adjusted variance), from the scores' X'A'A X.

    These are the pivots of a Cholesky factorisation. Pivoting makes them decrease.
    """
    factor, pivots, rank, _ = lapack.dpstrf(products)
    squares = factor.diagonal() ** 2
    squares[rank:] = 0.0
    return pivots - 1, squares


def with_standard_signs(rows: Array) -> Array:
    """Make each row's largest entry positive. In a near tie the first wins, not the noise."""
    size = np.abs(rows)
    leading = (size >= 0.9999 * size.max(axis=1, keepdims=True)).argmax(axis=1)
    signs = np.sign(rows[np.arange(len(rows)), leading])
    return np.asarray(rows * signs[:, None] + 0.0)  # adding zero turns -0.0 into 0.0
