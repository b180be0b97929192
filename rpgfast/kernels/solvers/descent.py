"""The unaccelerated methods: RPG, ManPG and ManPG-Ada."""

import math

from .. import interface
from ..interface import (
    RUNNING,
    STALLED,
    Method,
    Prox,
    objective,
    proximal_step,
    reset_prox,
    retract,
)
from ..linalg.blocks import add, copy
from ..runtime.calls import kernel
from ..runtime.structs import Matrix


class Descent(Method):
    prox: Prox
    constant: float  # L
    sigma: float  # a step must lower F by sigma alpha L |eta|^2
    shrink: float  # the line search's factor
    max_backtracks: int  # after that many, L is enlarged
    enlarge: float
    adapt: float  # ManPG-Ada's factor, or 1
    step: float
    gradient: Matrix
    eta: Matrix
    trial: Matrix
    trial_gradient: Matrix


@kernel
def line_search(
    method: Descent, x: Matrix, gradient: Matrix, value: float
) -> tuple[float, float, int]:
    """A proximal step from x with sufficient decrease, left in `trial` and `trial_gradient`.

    Enlarges L when backtracking does not help. Returns F at the new point, L |eta|, and the
    number of backtracks, which is negative if no L gave a decrease.
    """
    eta = method.eta
    while method.step * method.constant > 1e-15:
        length = proximal_step(method.prox, x, gradient, method.step, eta)
        decrease = method.sigma * length**2 / method.step
        for backtracks in range(method.max_backtracks):
            if retract(method.manifold, x, eta, method.trial):
                new_value, noise = objective(method, method.trial, method.trial_gradient)
                if new_value <= value - decrease + method.noise:
                    method.noise = noise
                    return new_value, length / method.step, backtracks
            add(method.shrink, eta, 0.0, eta, eta)
            decrease *= method.shrink
        method.step /= method.enlarge
    return value, math.inf, -1


@interface.begin.register
def begin(method: Descent, start: Matrix) -> None:
    reset_prox(method.prox)
    copy(start, method.x)
    copy(start, method.best)
    method.value, method.noise = objective(method, start, method.gradient)
    method.best_value, method.residual, method.step = method.value, math.inf, 1.0 / method.constant


@interface.iterate.register
def iterate(method: Descent) -> int:
    step, before = method.step, method.value
    value, residual, backtracks = line_search(method, method.x, method.gradient, method.value)
    if backtracks < 0:
        return STALLED
    method.value, method.residual = value, residual
    method.x, method.trial = method.trial, method.x
    method.gradient, method.trial_gradient = method.trial_gradient, method.gradient
    if method.step < step:
        method.restarts += 1
    elif backtracks == 0 and value < before - method.noise:
        # A decrease that is lost in rounding is no evidence for a longer step.
        method.step = step * method.adapt
    else:
        method.step = max(step / method.adapt, min(step, 1.0 / method.constant))
    return RUNNING


@interface.propose.register
def propose(method: Descent, point: Matrix, pattern: Matrix) -> bool:
    copy(method.x, point)
    return False
