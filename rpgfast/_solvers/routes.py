"""A run from one start. `auto` takes short cuts for compressed modes and very sparse answers."""

import math
import threading

import numpy as np

from .._base.checks import Array
from .._problems import Problem
from .._results import Result
from . import modes, working_set
from .relay import Relay
from .run import run_method
from .scales import Scales, measure_scales
from .settings import Settings


def _solve_modes(relay: Relay, start: Array) -> Result:
    """The general method stands behind the specialist."""
    limit = min(relay.settings.max_iter, modes.MOST_ITERATIONS)
    result = relay.leg(relay.problem, start, method=modes.NAME, max_iter=limit)
    if result.success or relay.reason_to_stop(result) is not None:
        return result
    return relay.leg(relay.problem, result.x)


def _first_part(
    problem: Problem, start: Array, found: working_set.Pulls, scales: Scales
) -> tuple[working_set.Rows, Problem, Array] | None:
    """Rows, the problem on them, and a start there that is no worse than the one given."""
    if (first := working_set.first_rows(start, found)) is None:
        return None
    rows, x, value = first
    part = problem.restricted(rows)
    # A penalty that dwarfs the data sets the reference constant, which must be the whole's.
    is_alike = measure_scales(part, None, x).constants == scales.constants
    return (rows, part, x) if is_alike and part.evaluated(x)[0] <= value else None


def _solve_on_rows(relay: Relay, start: Array) -> Result:
    """Solve on a working set, and enlarge it until the rows outside are optimal too."""
    problem, settings = relay.problem, relay.settings
    scales = measure_scales(problem, None, start)
    tol, options = scales.tol if settings.tol is None else settings.tol, settings.options
    if working_set.looks_dense(problem, start, scales):
        return relay.leg(problem, start)
    found = working_set.measure(problem, start, is_start=True)  # it may compile, so is not timed
    with relay.between_legs():
        first = _first_part(problem, start, found, scales)
    if first is None:
        return relay.leg(problem, start)
    rows, part, x = first
    while True:
        result = relay.leg(part, x, rows, tol=tol, options=options)
        with relay.between_legs():
            found = working_set.measure(problem, result.x)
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
        if (more := working_set.more_rows(rows, found, start.shape[1])) is None:
            return relay.leg(problem, result.x, options=options)
        with relay.between_legs():
            rows, part, x = more, problem.restricted(more), result.x[more]


def run_from(
    problem: Problem,
    settings: Settings,
    start: Array,
    max_time: float,
    cancel: threading.Event | None,
) -> Result:
    """Solve from a checked start. Raises `CancelledError` soon after `cancel` is set."""
    if settings.method == "auto":
        if modes.is_suited(problem):
            return _solve_modes(Relay(problem, settings, max_time, cancel), start)
        if working_set.is_worth_trying(problem) and settings.max_iter > 0:
            return _solve_on_rows(Relay(problem, settings, max_time, cancel), start)
    return run_method(problem, settings, start, max_time, cancel)
