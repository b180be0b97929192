"""The signs of a start that the user did not choose.

Those of random points and singular vectors are arbitrary, and a run may be unable to change them.
"""

import math

import numpy as np

from .._base.checks import Array
from .._problems import Problem


def _value(problem: Problem, x: Array) -> float:
    """F(x), or NaN where the user's code is not defined."""
    try:
        with np.errstate(all="ignore"):
            return problem.evaluated(x)[0]
    except (ValueError, ArithmeticError):
        return math.nan


def _facing_the_constraint(problem: Problem, x: Array) -> Array:
    """x, with the sign of each column that is nearer to where the penalty is finite."""
    kept, turned = (np.linalg.norm(v - problem.term.nearest_allowed(v), axis=0) for v in (x, -x))
    return x * np.where(turned < kept, -1.0, 1.0)


def openings(problem: Problem, start: Array) -> list[Array]:
    """The one or two starts that stand for the problem's default start."""
    other, is_signed = problem.space.other_piece(start), problem.term.is_constraint
    is_signed = is_signed and problem.space.has_unit_columns
    if other is None and not is_signed:
        return [start]
    if problem.space.is_flat or not (problem.x0 is None or problem.smooth.implies_start(start)):
        return [start]
    if is_signed:  # a single column also tries its other sign
        start = _facing_the_constraint(problem, start)
        other = -start if start.shape[1] == 1 else problem.space.other_piece(start)
    if other is None:
        return [start]
    value, other_value = _value(problem, start), _value(problem, other)
    # Equal values mean that F ignores the sign, so that the two runs would mirror each other.
    if math.isnan(other_value) or abs(value - other_value) < 1e-13 * abs(value):
        return [start]
    return [other] if math.isnan(value) else [start, other]
