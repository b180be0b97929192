"""L-BFGS for a smooth function on X'B X = I, in coordinates where B is the identity.

With W'B W = I and X = W Y, the point Y is on Stiefel, and B's condition number drops out of the
constraint. W has orthogonal columns, so `values` = 1 / diag(W'W) are the eigenvalues of B.
One iteration tries one point.
"""

import math

from .. import interface
from ..interface import (
    EPSILON,
    RUNNING,
    LinearMap,
    Manifold,
    Method,
    Prox,
    map_product,
    nearest,
    project,
    rounding_error,
    smooth_value,
)
from ..linalg.blocks import add, copy, dot, row_product
from ..runtime.calls import kernel
from ..runtime.structs import Matrix
from .smooth import (
    ACCEPTED,
    EXHAUSTED,
    Lbfgs,
    Point,
    advance,
    aim,
    forget,
    judge,
    remember,
    start_afresh,
)

_PROBE = 1e-6  # the length of a finite difference, in an entry of Y
_SETTLED = 1e-9  # the slope in Y, over the gradient's size, at which only rounding is left


class WhitenedPoint(Point):
    """Its x is Y, and its gradient W' grad f."""

    original: Matrix  # X = W Y
    force: float  # |grad f|


class Whitened(Method):
    """`best` stays the start."""

    prox: Prox  # unused
    stiefel: Manifold
    forward: LinearMap  # W
    backward: LinearMap
    values: Matrix  # one row
    norm: float  # the largest of them
    may_loosen: bool  # the tolerance is the default
    shift: float  # f's own curvature where B is small
    lbfgs: Lbfgs
    here: WhitenedPoint
    trial: WhitenedPoint


@kernel
def _place(method: Whitened, point: WhitenedPoint) -> None:
    map_product(method.forward, point.x, point.original)
    point.value = smooth_value(method, point.original, point.slope)
    point.force = math.sqrt(dot(point.slope, point.slope))
    map_product(method.backward, point.slope, point.gradient)
    project(method.stiefel, point.x, point.gradient, point.slope)


@kernel
def _times_values(method: Whitened, v: Matrix, out: Matrix) -> None:
    for j in range(len(v)):
        row_product(method.values, 0, v, j, out)


@kernel
def _publish(method: Whitened) -> None:
    """The slope in X has the norm of values^(1/2) times that in Y.

    Rounding X alone changes it by eps |B| |X|^2 |grad f|, which may be above the default tolerance.
    """
    here, x = method.here, method.here.original
    cancellation = method.manifold.cancellation = method.norm * dot(x, x) / len(x)
    method.noise = here.noise = rounding_error(method, here.value, 0.0)
    method.x, method.value = x, here.value
    _times_values(method, here.slope, method.lbfgs.step)
    method.residual = math.sqrt(dot(here.slope, method.lbfgs.step))
    is_settled = dot(here.slope, here.slope) <= _SETTLED**2 * dot(here.gradient, here.gradient)
    if is_settled and method.may_loosen:
        method.tol = max(method.tol, 16 * EPSILON * cancellation * here.force)
        method.residual = min(method.residual, 0.5 * method.tol)


@kernel
def _measure_shift(method: Whitened) -> None:
    """From one difference of gradients. Any direction in Y is, in X, mostly where B is small."""
    here, trial, step = method.here, method.trial, method.lbfgs.step
    for j in range(len(step)):
        for k in range(step.shape[1]):
            step[j, k] = _PROBE * math.sin(1.0 + j + k * k) * (method.values[0, k] > 0.0)
    add(1.0, here.x, 1.0, step, trial.x)
    _place(method, trial)
    add(1.0, trial.gradient, -1.0, here.gradient, trial.gradient)
    add(1.0, trial.original, -1.0, here.original, trial.original)
    method.shift = max(dot(step, trial.gradient) / dot(trial.original, trial.original), 0.0)


@interface.begin.register
def begin(method: Whitened, start: Matrix) -> None:
    here = method.here
    copy(start, method.best)
    map_product(method.backward, start, method.lbfgs.step)
    _times_values(method, method.lbfgs.step, method.lbfgs.step)
    nearest(method.stiefel, method.lbfgs.step, method.lbfgs.step, here.x)
    _place(method, here)
    _measure_shift(method)
    forget(method.lbfgs)
    method.best_value = here.value
    _publish(method)


@kernel
def _guess_hessian(method: Whitened) -> None:
    """The Hessian in Y is guessed as shift / values from f, plus the multipliers' size."""
    here, diagonal = method.here, method.lbfgs.diagonal
    bend = math.sqrt(dot(here.gradient, here.gradient) / len(diagonal))
    for j in range(len(diagonal)):
        for k in range(diagonal.shape[1]):
            value = method.values[0, k]
            diagonal[j, k] = value / (method.shift + bend * value + 1e-300)


@interface.iterate.register
def iterate(method: Whitened) -> int:
    lbfgs, here, trial = method.lbfgs, method.here, method.trial
    if lbfgs.length == 0.0:
        _guess_hessian(method)
        aim(lbfgs, method.stiefel, here, 1.0)
    if advance(lbfgs, method.stiefel, here, trial):
        _place(method, trial)
    verdict = judge(lbfgs, here, trial)
    if verdict == ACCEPTED:
        remember(lbfgs, here, trial)
        method.here, method.trial = trial, here
        _publish(method)
    return start_afresh(method, lbfgs) if verdict == EXHAUSTED else RUNNING


@interface.propose.register
def propose(method: Whitened, point: Matrix, pattern: Matrix) -> bool:
    if not nearest(method.manifold, method.x, method.x, point):
        copy(method.x, point)
    return False
