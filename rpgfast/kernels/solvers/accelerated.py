"""The accelerated methods: V-ARPG, P-ARPG and AManPG."""

import math

from .. import interface
from ..interface import (
    DIVERGED,
    RUNNING,
    STALLED,
    inverse_retract,
    objective,
    proximal_step,
    retract,
    smooth_value,
)
from ..linalg.blocks import add, copy
from ..runtime.calls import kernel
from ..runtime.structs import Matrix
from .descent import Descent, line_search
from .descent import begin as begin_descent

# Momentum needs L above 3/4 of the curvature and a plain step only 1/2. In between, it blows up so
# slowly that the restarts all come at the longest period, where the paper leaves L alone.
_EXCUSED_RESTARTS = 2


class Accelerated(Descent):
    """`best` is the safeguard's reference point z, and `gradient` belongs to it."""

    safeguarded: bool
    from_new_point: bool  # AManPG extrapolates from x_{k+1}, and ARPG from y_k
    shortest_step: float  # restarts shorten the step no further than this
    first_period: int
    min_period: int
    max_period: int
    period: int  # N
    countdown: int
    excused: int  # restarts in a row that left L alone
    t: float
    y: Matrix
    x_gradient: Matrix
    start_value: float
    age: int  # checks made, and checks since `best` improved
    idle: int


@kernel
def _drop_momentum(method: Accelerated) -> None:
    copy(method.x, method.y)
    method.t = 1.0


@kernel
def _keep_as_best(method: Accelerated) -> None:
    copy(method.x, method.best)
    method.gradient, method.x_gradient = method.x_gradient, method.gradient
    method.best_value = method.value


@kernel
def _safeguard(method: Accelerated) -> int:
    """Restart from one proximal step at z, if that beats all that was done since z."""
    value, residual, backtracks = line_search(
        method, method.best, method.gradient, method.best_value
    )
    if backtracks < 0:
        return STALLED
    reached, _ = objective(method, method.x, method.x_gradient)
    if not reached <= value + method.noise:
        method.excused += 1
        if method.period != method.max_period or method.excused > _EXCUSED_RESTARTS:
            method.step = max(method.step / method.enlarge, min(method.step, method.shortest_step))
            method.excused = 0
        method.x, method.trial = method.trial, method.x
        method.x_gradient, method.trial_gradient = method.trial_gradient, method.x_gradient
        _drop_momentum(method)
        reached = value
        method.restarts += 1
        method.period = max(method.period - 1, method.min_period)
    else:
        # Once F is lost in rounding, only the residual shows that momentum has overshot.
        if reached > value - method.noise and method.residual > residual:
            _drop_momentum(method)
        method.period = min(method.period + 1, method.max_period)
    method.value = reached
    _keep_as_best(method)
    return RUNNING


@kernel
def _watch(method: Accelerated) -> int:
    """Without a safeguard, only look for divergence: F explodes, or stays above its best."""
    method.value, noise = objective(method, method.x, method.x_gradient)
    method.age += 1
    method.idle += 1
    ripple = 1e3 * noise + 1e-3 * (method.start_value - method.best_value)
    if method.value <= method.best_value + ripple:
        method.idle = 0
        if method.value < method.best_value:
            method.noise = noise
            _keep_as_best(method)
        return RUNNING
    scale = abs(method.start_value) + abs(method.best_value) + method.lipschitz
    if not method.value < method.start_value + 1e6 * scale:
        return DIVERGED
    patience = 10 if method.value > method.start_value else 40 + method.age * 0.4
    return DIVERGED if method.idle > patience else RUNNING


@interface.begin.register
def begin(method: Accelerated, start: Matrix) -> None:
    begin_descent(method, start)
    _drop_momentum(method)
    method.period = method.countdown = method.first_period
    method.start_value, method.age, method.idle, method.excused = method.value, 0, 0, 0


@kernel
def _extrapolate(method: Accelerated, t: float) -> bool:
    """y_{k+1}, from x_k in `x`, x_{k+1} in `trial`, and t = t_{k+1}."""
    back, beta = method.trial_gradient, (method.t - 1.0) / t
    base = method.trial if method.from_new_point else method.y
    if not inverse_retract(method.manifold, base, method.x, back):
        return False
    add(0.0 if method.from_new_point else 1.0 + beta, method.eta, -beta, back, back)
    if not retract(method.manifold, base, back, method.eta):
        return False
    method.y, method.eta = method.eta, method.y
    return True


@interface.iterate.register
def iterate(method: Accelerated) -> int:
    if method.countdown == 0:
        status = _safeguard(method) if method.safeguarded else _watch(method)
        if status != RUNNING:
            return status
        method.countdown = method.period
    method.countdown -= 1
    smooth_value(method, method.y, method.x_gradient)
    length = proximal_step(method.prox, method.y, method.x_gradient, method.step, method.eta)
    method.residual = length / method.step
    t = 0.5 * (1.0 + math.sqrt(1.0 + 4.0 * method.t**2))
    moved = retract(method.manifold, method.y, method.eta, method.trial)
    extrapolated = moved and _extrapolate(method, t)
    if moved:
        method.x, method.trial, method.t = method.trial, method.x, t
    if not extrapolated:
        if not method.safeguarded:
            return DIVERGED
        _drop_momentum(method)
        method.restarts += 1
    if method.track_value:
        method.value, _ = objective(method, method.x, method.x_gradient)
    return RUNNING
