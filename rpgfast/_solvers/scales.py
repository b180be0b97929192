"""A problem's reference constant and default tolerance, from the scales of its two terms."""

import math
from typing import Any, NamedTuple

from .._base.checks import Array
from .._problems import Constants, Problem

_ROUNDING = 1e-14  # the least stationarity that can be certified, over the gradient's scale


class Scales(NamedTuple):
    constants: Constants
    slope: float  # the norm of a typical subgradient of the penalty
    tol: float
    is_local: bool  # `tol` depends on the point where the smooth term was measured


def _guarded(constants: Constants, least: float) -> Constants:
    """Keep the constants positive, and within reach of the penalty's pull."""
    if constants.lipschitz > least:
        return constants
    least = least or 1.0
    return constants._replace(
        lipschitz=least,
        step_constant=max(constants.step_constant, least),
        gradient_scale=max(constants.gradient_scale, least),
    )


def measure_scales(problem: Problem, smooth: Any, x: Array, size: float = 0.0) -> Scales:
    """The scales near x. `smooth` is the problem's term, loaded into a struct."""
    constants, slope = (
        problem.smooth.measure_constants(smooth, problem.space, x, size),
        problem.slope,
    )
    term = problem.term
    if term.is_code and constants.gradient_scale > 0.0:
        # A steeper one may be a wall, which says nothing of the pull inside it.
        slope = min(slope, 1e3 * constants.gradient_scale)
    if not (constants.lipschitz > 0 and problem.space.is_flat):
        constants = _guarded(constants, term.least_pull * slope / math.sqrt(x.shape[1]))
    scale = constants.gradient_scale
    floor = constants.resolution * scale
    if slope > 1e-4 * constants.weakest * scale:
        # One dominant direction can lift the floor above all that the penalty does to the others.
        floor = min(floor, max(1e-2 * slope, _ROUNDING * scale))
    wanted = term.accuracy * slope
    tol = min(max(wanted, floor), term.accuracy * scale)
    return Scales(constants, slope, tol, problem.smooth.is_measured and tol > wanted)
