"""The fewest components that explain a given share of the variance."""

from collections.abc import Callable

import numpy as np

from .. import _data
from .._data import Operator
from .sparsity import Fit

_ROUNDING = 1e-12
_PATIENCE = 3  # larger fits in a row that explain no more


def _dense_variances(operator: Operator, wanted: float, most: int) -> np.ndarray:
    """Sums of the leading eigenvalues, until they reach `wanted`."""
    count = min(16, most)
    while (sums := np.cumsum(_data.leading(operator, count)[0]))[-1] < wanted and count < most:
        count = min(4 * count, most)
    return sums


def fewest_components(
    fit_with: Callable[[int], Fit], operator: Operator, wanted: float, most: int
) -> tuple[Fit, bool]:
    """A fit whose adjusted sum of squares reaches `wanted`, or else the best; and which it is.

    Sparse components need at least as many as dense PCA, so the search gallops from there.
    Where components compete for variables the variance has a peak, and the search ends past it.
    """
    wanted *= 1.0 - _ROUNDING
    too_few = min(int(np.searchsorted(_dense_variances(operator, wanted, most), wanted)), most - 1)
    stride, best, misses = 1, None, 0
    while (fit := fit_with(enough := min(too_few + stride, most))).explained < wanted:
        misses += 1
        if best is None or fit.explained > best.explained * (1 + _ROUNDING):
            best, misses = fit, 0
        if enough == most or misses == _PATIENCE:
            return best, False
        too_few, stride = enough, 2 * stride
    while enough - too_few > 1:
        trial = fit_with(middle := (too_few + enough) // 2)
        if trial.explained >= wanted:
            fit, enough = trial, middle
        else:
            too_few = middle
    kept = fit.order[: np.searchsorted(np.cumsum(fit.squares), wanted) + 1]
    return fit._replace(
        x=fit.x[:, kept],
        images=fit.images[kept],
        order=np.arange(len(kept)),
        squares=fit.squares[: len(kept)],
    ), True
