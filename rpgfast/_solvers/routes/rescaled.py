"""The route for variables of unlike units on X'B X = I: solve for Z, where X = S Z.

S is diagonal, so zeros and signs carry over and the penalty only changes its weights. It evens out
the diagonal of the Lagrangian's Hessian, which is guessed as shift + bend diag(B): f's own
curvature where B is small, and the multipliers' size. S is at least 1, so the gradient in Z is no
smaller than that in X, and a tolerance that holds for Z holds for X.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.checks import Array
from ..._base.layout import new_point, packed
from ..._problems import Problem, Smooth
from ..._results import Result
from ...kernels import interface
from ..relay import Relay
from . import lagrangian, proximal

_UNEVEN = 30.0  # a range of the diagonal, below which the calls through Python undo the gain
_PROBE = 1e-6  # the length of a finite difference, in a standardised variable


def _value_and_grad(problem: Problem) -> Callable[[Array], tuple[float, Array]]:
    smooth, gradient = problem.smooth.build_struct(problem.shape), new_point(problem.shape)
    problem.smooth.load_struct(smooth)
    view = gradient[:, : problem.shape[0]].T
    return lambda x: (interface.evaluate(smooth, packed(x), gradient), view.copy())


def _curvatures(problem: Problem, start: Array, diagonal: Array) -> Array:
    """A direction that is random in standardised variables lies mostly where B is small."""
    f = _value_and_grad(problem)
    step = _PROBE * np.random.default_rng(0).standard_normal(start.shape) / np.sqrt(diagonal)
    gradient = f(start)[1]
    shift = max(np.vdot(step, f(start + step)[1] - gradient) / np.vdot(step, step), 0.0)
    penalty = interface.penalty_value(problem.term.new_struct(start.shape), packed(np.abs(start)))
    bend = np.linalg.norm(start.T @ gradient) + (penalty if penalty < math.inf else 0.0)
    return np.asarray(shift + bend / start.shape[1] * diagonal) if bend > 0.0 else diagonal


def _run_legs(relay: Relay, start: Array) -> Result:
    problem, callback = relay.problem, relay.settings.callback
    general = proximal.ROUTE if proximal.ROUTE.can_solve(problem) else lagrangian.ROUTE
    curvatures = _curvatures(problem, start, problem.space.diagonal[:, None])
    if not (_is_uneven(curvatures) or "route" in relay.settings.options):
        return relay.leg(general, problem, start)
    scales, f = np.sqrt(curvatures.max() / curvatures), _value_and_grad(problem)

    def rescaled(z: Array) -> tuple[float, Array]:
        value, gradient = f(scales * z)
        return value, scales * gradient

    if callback is not None:
        relay.settings = relay.settings._replace(
            callback=lambda seen: callback(seen._replace(x=scales * seen.x))
        )
    penalty = problem.term.rescaled(scales, problem.shape)
    inner = Problem(problem.space.rescaled(scales), Smooth(rescaled), penalty)
    result = relay.leg(general._replace(name=ROUTE.name), inner, start / scales)
    return replace(result, x=scales * result.x)


def _is_uneven(diagonal: Array) -> bool:
    return bool(diagonal.max() > _UNEVEN * diagonal.min())


ROUTE = proximal.ROUTE._replace(
    name="rescaled",
    needs="a GeneralizedStiefel of a matrix, and a penalty that can take other units",
    can_solve=lambda problem: len(problem.space.diagonal) > 0 and problem.term.can_rescale,
    is_preferred=lambda problem: _is_uneven(problem.space.diagonal),
    run_legs=_run_legs,
)
