"""Factors on the adjusted model's penalty, which make it cut small loadings and not large ones."""

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array

_KNEE = 0.03  # a loading at this share of its component's largest has half the weight


def relative(x: Array) -> Array:
    """Each loading's size, as a share of the largest in its column."""
    size = np.abs(x)
    return np.asarray(size / size.max(axis=0))


def eased(alpha: float, shares: Array) -> Array:
    """For the first solve, from the unpenalised loadings' shares. It is 1 at a share of `alpha`."""
    return 2.0 * alpha / (alpha + shares)


def spared(x: Array) -> Array:
    """For the second solve, from the first one's loadings."""
    return 1.0 / (1.0 + relative(x) / _KNEE)


def by_worth(x: Array, variances: Array) -> NDArray[np.intp]:
    """The flat places of x by the variance that they carry, after each column's largest."""
    worth = x * x * (variances / variances.max())
    worth[np.abs(x).argmax(axis=0), np.arange(len(variances))] = np.inf
    return np.argsort(-worth.astype(np.float32), axis=None, kind="stable")
