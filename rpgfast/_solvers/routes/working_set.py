"""The choice of rows, for a large problem whose answer uses few of them.

A row of zeros takes no part in X'X = I. So it is optimal while no entry of its gradient exceeds
the penalty's weight, and the excess is its whole share of the stationarity.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._problems import Problem
from ..._results import Result
from ..relay import Relay, Rows
from ..scales import Scales, measure_scales
from . import proximal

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


def _is_large(problem: Problem) -> bool:
    """By shape alone, so that every form of the same data takes the same path."""
    n, p = problem.shape
    return n * p >= _LEAST_ENTRIES and n >= 16 * max(p, _GRAIN)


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


def _first_part(
    problem: Problem, start: Array, found: Pulls, scales: Scales
) -> tuple[Rows, Problem, Array] | None:
    """Rows, the problem on them, and a start there that is no worse than the one given."""
    if (first := first_rows(start, found)) is None:
        return None
    rows, x, value = first
    part = problem.restricted(rows)
    # A penalty that dwarfs the data sets the reference constant, which must be the whole's.
    is_alike = measure_scales(part, None, x).constants == scales.constants
    return (rows, part, x) if is_alike and part.evaluated(x)[0] <= value else None


def _run_legs(relay: Relay, start: Array) -> Result:
    """Solve on a working set, and enlarge it until the rows outside are optimal too."""
    problem, settings = relay.problem, relay.settings
    scales = measure_scales(problem, None, start)
    tol, options = scales.tol if settings.tol is None else settings.tol, settings.options
    is_forced = "route" in options
    if not is_forced and (settings.max_iter == 0 or looks_dense(problem, start, scales)):
        return relay.leg(proximal.ROUTE, problem, start)
    found = measure(problem, start, is_start=True)  # it may compile, so is not timed
    with relay.between_legs():
        first = _first_part(problem, start, found, scales)
    if first is None and is_forced:
        raise ValueError("route 'working_set' needs a start that can do without half of the rows")
    if first is None:
        return relay.leg(proximal.ROUTE, problem, start)
    rows, part, x = first
    while True:
        result = relay.leg(ROUTE, part, x, rows, tol=tol, options=options)
        with relay.between_legs():
            found = measure(problem, result.x)
        outside = float(np.delete(found.excess, rows).sum())
        result.stationarity = math.hypot(result.stationarity, math.sqrt(outside))
        result.nfev += 1
        if result.history is not None:
            result.history.stationarity[-1] = result.stationarity
        if result.stationarity <= tol or not outside:
            return result
        if (reason := relay.reason_to_stop(result)) is not None:
            result.status = reason
            return result
        options = {**options, "sweeps": 0}
        if (more := more_rows(rows, found, start.shape[1])) is None:
            return relay.leg(proximal.ROUTE, problem, result.x, options=options)
        with relay.between_legs():
            rows, part, x = more, problem.restricted(more), result.x[more]


ROUTE = proximal.ROUTE._replace(
    name="working_set",
    needs="Stiefel or adjusted PCA with an L1 penalty",
    can_solve=lambda problem: problem.can_restrict,
    is_preferred=_is_large,
    run_legs=_run_legs,
)
