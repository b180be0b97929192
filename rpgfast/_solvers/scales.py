"""A problem's reference constant and default tolerance, from the scales of its two terms."""

import math
from typing import Any, NamedTuple

from .._base.checks import Array
from .._base.fingerprint import noise
from .._base.layout import packed
from .._problems import Constants, Problem
from ..kernels.interface import penalty_value
from ..kernels.solvers.setup import ROUNDING, default_tol

_WALL = 1e3  # a user's penalty that is this much steeper than f says nothing of the pull inside it


class Scales(NamedTuple):
    constants: Constants
    slope: float  # the norm of a typical subgradient of the penalty
    tol: float
    is_local: bool  # `tol` depends on the point where the smooth term was measured


def _guarded(constants: Constants, least: float, unit: float) -> Constants:
    """Keep the constants positive, and within reach of the penalty's pull."""
    if constants.lipschitz > least:
        return constants
    least = least or 1.0
    return constants._replace(
        lipschitz=least,
        step_constant=max(constants.step_constant, least),
        gradient_scale=max(constants.gradient_scale, least * unit),
    )


def _seen_size(problem: Problem, x: Array) -> float:
    """The norm of x, without an offset or an intercept that the penalty ignores. Such a part says
    nothing of the accuracy that the rest needs."""
    if problem.term.is_zero or problem.term.is_constraint:
        return math.inf
    penalty = problem.term.new_struct(x.shape)
    if not (slope := problem.slope):  # as it is if some weights are zero
        slope = penalty_value(penalty, packed(noise(x.size, 0).reshape(x.shape))) / x.size**0.5
    return penalty_value(penalty, packed(x)) / slope if slope > 0.0 else math.inf


def measure_scales(problem: Problem, smooth: Any, x: Array, size: float = 0.0) -> Scales:
    """The scales near x. `smooth` is the problem's term, loaded into a struct."""
    constants, slope = (
        problem.smooth.measure_constants(smooth, problem.space, x, size),
        problem.slope,
    )
    term = problem.term
    if term.is_code and constants.gradient_scale > 0.0:
        slope = min(slope, _WALL * constants.gradient_scale)
    if not (constants.lipschitz > 0 and problem.space.is_flat):
        size = problem.space.unit * math.sqrt(x.shape[1])
        constants = _guarded(constants, term.least_pull * slope / size, problem.space.unit)
    scale = constants.gradient_scale
    floor = constants.resolution * scale
    wanted = term.accuracy * slope
    if problem.space.is_flat and floor > wanted and x.any():
        resolved = constants.resolution * constants.lipschitz * _seen_size(problem, x)
        floor = min(floor, max(resolved, ROUNDING * scale))
    tol = default_tol(scale, floor, constants.weakest, slope, term.accuracy)
    return Scales(constants, slope, tol, problem.smooth.is_measured and tol > wanted)
