"""The choice of rows, for a large problem whose answer uses few of them.

A row of zeros takes no part in X'X = I. So it is optimal while no entry of its gradient exceeds
the penalty's weight, and the excess is its whole share of the stationarity.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._problems import Problem
from .scales import Scales

Rows = NDArray[np.intp]

_LEAST_ENTRIES = 5000  # of X; below this, choosing costs more than it saves
_MOST_ROWS = 0.5  # as a share of all
_MARGINS = 0.6, 0.8, 1.0  # the first of these pressures that few enough rows reach is the cut
_GRAIN = 32  # sizes are multiples of this, which fills the padding and lets workspaces be reused
_SAMPLE = 256  # rows


class Pulls(NamedTuple):
    """What the whole problem's gradient says about each row of a point."""

    value: float  # F
    pressures: Array  # the largest share of a weight that the row's gradient reaches
    excess: Array  # the squared norm of the gradient beyond the weights


def is_worth_trying(problem: Problem) -> bool:
    """By shape alone, so that every form of the same data takes the same path."""
    n, p = problem.shape
    is_large = n * p >= _LEAST_ENTRIES and n >= 16 * max(p, _GRAIN)
    return is_large and problem.can_restrict


def _pressures(pull: Array, weights: Array, is_start: bool) -> Array:
    if is_start:  # however heavy the penalty, each column keeps its largest entries
        weights = np.minimum(weights, 0.5 * pull.max(axis=1, keepdims=True))
    with np.errstate(over="ignore"):
        return np.asarray((pull / (weights + 1e-300)).max(axis=0))


def measure(problem: Problem, x: Array, is_start: bool = False) -> Pulls:
    value, gradient = problem.evaluated(x)
    pull, weights = np.abs(gradient, out=gradient), problem.term.entry_weights(x.shape).T
    pressures = _pressures(pull, weights, is_start)
    beyond = np.maximum(pull - weights, 0.0, out=pull)
    return Pulls(value, pressures, np.einsum("ji,ji->i", beyond, beyond))


def looks_dense(problem: Problem, start: Array, scales: Scales) -> bool:
    """A guess without a gradient: at the principal axes, that is a multiple of each column."""
    (n, p), constants = start.shape, scales.constants
    sample, weights = slice(None, None, n // _SAMPLE), problem.term.entry_weights(start.shape)
    factors = constants.lipschitz * constants.weakest ** (np.arange(p) / max(p - 1, 1))
    exceeds = np.abs(start[sample]) * factors > weights[sample]
    return bool(np.mean(exceeds.any(axis=1)) > _MOST_ROWS)


def _highest(pressures: Array, margins: tuple[float, ...], p: int) -> Rows | None:
    """None if they would be too many."""
    for margin in margins:
        size = _GRAIN * (max(int(np.sum(pressures >= margin)), 4 * p) // _GRAIN + 1)
        if size <= _MOST_ROWS * len(pressures):
            return np.sort(np.argpartition(-pressures, size)[:size])
    return None


def first_rows(start: Array, found: Pulls) -> tuple[Rows, Array, float] | None:
    """A working set, a start on it, and the most that F may be there."""
    used = start.any(axis=1)
    if is_sparse := np.mean(used) < _MOST_ROWS:
        found.pressures[used] = math.inf
    rows = _highest(found.pressures, _MARGINS, start.shape[1])
    if rows is None:
        return None
    if is_sparse:
        return rows, start[rows], math.inf
    left, values, right = np.linalg.svd(start[rows], full_matrices=False)
    return (rows, left @ right, found.value) if values[-1] > 1e-3 else None


def more_rows(rows: Rows, found: Pulls, p: int) -> Rows | None:
    found.pressures[rows] = math.inf
    return _highest(found.pressures, _MARGINS[1:], p)
