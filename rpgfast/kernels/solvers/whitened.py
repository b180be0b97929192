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
    STALLED,
    LinearMap,
    Manifold,
    Method,
    Prox,
    map_product,
    nearest,
    project,
    retract,
    rounding_error,
    smooth_value,
)
from ..linalg.blocks import add, copy, dot, row_product
from ..runtime.calls import kernel
from ..runtime.structs import Matrix, Struct
from .secants import Secants, backtrack, downhill, forget, is_descent, remember

_BACKTRACKS = 30
_SETTLED = 1e-9  # the slope in Y, over the gradient's size, at which only rounding is left


class Spot(Struct):
    y: Matrix
    x: Matrix  # W Y
    f: float
    force: float  # |grad f|
    gradient: Matrix  # W' grad f
    slope: Matrix  # its tangent part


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
    memory: Secants
    here: Spot
    trial: Spot
    direction: Matrix
    step: Matrix
    length: float  # of the next trial along `direction`; 0 if that is used up
    backtracks: int


@kernel
def _place(method: Whitened, spot: Spot) -> None:
    map_product(method.forward, spot.y, spot.x)
    spot.f = smooth_value(method, spot.x, spot.slope)
    spot.force = math.sqrt(dot(spot.slope, spot.slope))
    map_product(method.backward, spot.slope, spot.gradient)
    project(method.stiefel, spot.y, spot.gradient, spot.slope)


@kernel
def _times_values(method: Whitened, v: Matrix, out: Matrix) -> None:
    for j in range(len(v)):
        row_product(method.values, 0, v, j, out)


@kernel
def _publish(method: Whitened) -> None:
    """The slope in X has the norm of values^(1/2) times that in Y.

    Rounding X alone changes it by eps |B| |X|^2 |grad f|, which may be above the default tolerance.
    """
    here = method.here
    cancellation = method.manifold.cancellation = method.norm * dot(here.x, here.x) / len(here.x)
    method.x, method.value, method.noise = here.x, here.f, rounding_error(method, here.f, 0.0)
    _times_values(method, here.slope, method.step)
    method.residual = math.sqrt(dot(here.slope, method.step))
    is_settled = dot(here.slope, here.slope) <= _SETTLED**2 * dot(here.gradient, here.gradient)
    if is_settled and method.may_loosen:
        method.tol = max(method.tol, 16 * EPSILON * cancellation * here.force)
        method.residual = min(method.residual, 0.5 * method.tol)


@kernel
def _measure_shift(method: Whitened) -> None:
    """From one difference of gradients. Any direction in Y is, in X, mostly where B is small."""
    here, trial, step = method.here, method.trial, method.step
    for j in range(len(step)):
        for k in range(step.shape[1]):
            step[j, k] = 1e-6 * math.sin(1.0 + j + k * k) * (method.values[0, k] > 0.0)
    add(1.0, here.y, 1.0, step, trial.y)
    _place(method, trial)
    add(1.0, trial.gradient, -1.0, here.gradient, trial.gradient)
    add(1.0, trial.x, -1.0, here.x, trial.x)
    method.shift = max(dot(step, trial.gradient) / dot(trial.x, trial.x), 0.0)


@interface.begin.register
def begin(method: Whitened, start: Matrix) -> None:
    here = method.here
    copy(start, method.best)
    map_product(method.backward, start, method.step)
    _times_values(method, method.step, method.step)
    nearest(method.stiefel, method.step, method.step, here.y)
    _place(method, here)
    _measure_shift(method)
    forget(method.memory)
    method.best_value, method.length = here.f, 0.0
    _publish(method)


@kernel
def _choose_direction(method: Whitened) -> None:
    """The Hessian in Y is guessed as shift / values from f, plus the multipliers' size."""
    here, diagonal = method.here, method.memory.diagonal
    bend = math.sqrt(dot(here.gradient, here.gradient) / len(diagonal))
    for j in range(len(diagonal)):
        for k in range(diagonal.shape[1]):
            value = method.values[0, k]
            diagonal[j, k] = value / (method.shift + bend * value + 1e-300)
    downhill(method.memory, here.slope, method.step)
    project(method.stiefel, here.y, method.step, method.direction)
    size = math.sqrt(dot(method.direction, method.direction))
    method.length, method.backtracks = 1.0 / max(size, 1.0), 0


@interface.iterate.register
def iterate(method: Whitened) -> int:
    if method.length == 0.0:
        _choose_direction(method)
    here, trial, step = method.here, method.trial, method.step
    add(method.length, method.direction, 0.0, method.direction, step)
    rise, predicted = math.inf, dot(here.slope, step)
    if retract(method.stiefel, here.y, step, trial.y):
        _place(method, trial)
        rise = trial.f - here.f
    if rise < math.inf and is_descent(rise, predicted, dot(trial.slope, step), method.noise):
        remember(method.memory, here.y, trial.y, here.slope, trial.slope)
        method.here, method.trial, method.length = trial, here, 0.0
    elif method.backtracks < _BACKTRACKS:
        method.length *= backtrack(rise, predicted)
        method.backtracks += 1
    elif method.memory.count:
        forget(method.memory)
        method.length = 0.0
        method.restarts += 1
    else:
        return STALLED
    _publish(method)
    return RUNNING


@interface.propose.register
def propose(method: Whitened, point: Matrix, pattern: Matrix) -> bool:
    if not nearest(method.manifold, method.x, method.x, point):
        copy(method.x, point)
    return False
