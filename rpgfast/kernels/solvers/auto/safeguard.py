"""At intervals, and whenever trials fail, a plain proximal step is taken, and F itself must have
fallen enough since the last one. If not, the run returns to its best point with half the steps,
so it converges wherever proximal gradient does."""

import math

from ...interface import nearest
from ...linalg.blocks import add, copy, dot
from ...linalg.small import blend
from ...prox.support import impose_zeros
from ...runtime.calls import inline, internal, kernel
from ...runtime.structs import Matrix
from .moves import REFRESHED_RTOL, accept, restart
from .state import QuasiNewton, assess, boosted_objective, reassess, solve_model
from .steps import halve_steps

_SIGMA = 1e-4  # sufficient decrease, in units of the gap
_DOUBTS = 3  # retreats, after which the model is no longer trusted to stand for F
PERIOD = 32
_PERIOD_PER_COLUMN = 5  # with sparse iterates, beside which a retraction costs ever more


@inline
def _is_estimated(method: QuasiNewton) -> bool:
    """Whether F is read from the model. With many sparse columns, a point that is exactly on the
    manifold is either full of tiny entries, which F feels, or costs hundreds of iterations."""
    return method.is_relaxed and not method.prox.normals.exact and method.restarts < _DOUBTS


@kernel
def _standing(method: QuasiNewton, x: Matrix, value: float) -> float:
    """F at the point that was assessed last, whose model has this minimum."""
    if _is_estimated(method):
        return value + 0.5 * method.prox.energy / method.step
    return boosted_objective(method, x)


@internal
def keep_as_best(method: QuasiNewton, value: float) -> None:
    copy(method.x, method.best)
    method.best_value, method.best_gap = value, method.gap
    method.squared_norm = dot(method.x, method.x) + 1e-300
    method.countdown = max(PERIOD, _PERIOD_PER_COLUMN * len(method.x) * method.is_relaxed)


@kernel
def _retreat(method: QuasiNewton) -> None:
    """Halve the steps, and go on from x or from the best point, whichever has the lower F."""
    halve_steps(method)
    restart(method, method.x, 1.0)
    if _standing(method, method.x, method.value) <= method.best_value:
        # The longer step promised a decrease that this one may never reach.
        method.best_gap = min(method.best_gap, method.gap)
    else:
        restart(method, method.best, 1.0)
        method.best_value = boosted_objective(method, method.x)  # a rough value may have drifted
        method.best_gap, method.countdown = method.gap, 0


@internal
def checked_step(method: QuasiNewton) -> None:
    """Step to x + eta, if F there is what the model promised and is enough below the best."""
    target = method.target
    reassess(method)
    # Any error in tangency becomes nonzero entries, which F feels to first order.
    rtol = REFRESHED_RTOL if _is_estimated(method) else min(0.01, method.length)
    promised = solve_model(method, method.x, rtol, target)
    gap = method.prox.energy / method.step
    bound = min(promised + 0.4 * gap, method.best_value - _SIGMA * method.best_gap)
    add(1.0, method.x, 1.0, target, target)
    moved = nearest(method.manifold, method.x, target, method.point)
    for attempt in range((1 if _is_estimated(method) else 2) if moved else 0):
        # Under heavy weights, what fails may be only the zeros that the retraction filled in.
        if attempt and not impose_zeros(method.support, method.point, target, 0.0, math.inf):
            break
        value = assess(method)
        reached = _standing(method, method.point, value)
        if reached <= bound + method.noise:
            if method.countdown == 0:
                blend(0.5, method.floors, 0.0, method.floors, method.floors)
            if reached + method.noise < promised - 0.42 * gap:  # the curvature is below 0.16 / t
                method.trust = max(0.5 * method.trust, 1e-9)
            accept(method, value)
            keep_as_best(method, min(reached, method.best_value))
            return
    _retreat(method)
