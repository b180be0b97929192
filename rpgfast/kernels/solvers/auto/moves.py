"""How the trial point becomes the current one."""

import math

from ...runtime.calls import internal, kernel
from ...runtime.structs import Matrix
from ..finish import copy_to_manifold
from .lbfgs import forget, record
from .metric import set_metric
from .rotations import follow, set_gains
from .state import QuasiNewton, assess, note_step, reassess, rough_step, solve_model
from .steps import tune_steps

_LEAST_OVERLAP = 0.3  # below which every rotation fills in zeros, and none is slow
REFRESHED_RTOL = 0.03  # of a step whose value must be trusted
CAREFUL = 24  # iterations on Newton's method after a failed search
FREEDOM = 2.0  # the factor by which one iteration may change a step


@kernel
def _take_trial(method: QuasiNewton, value: float, freedom: float) -> None:
    method.x, method.point = method.point, method.x
    method.eta, method.point_eta = method.point_eta, method.eta
    method.is_assessed = True
    note_step(method, value)
    if freedom > 1.0:
        tune_steps(method, freedom)
    if method.rotations.allowed:
        set_gains(
            method.rotations,
            method.stiffness,
            method.prox.column_values,
            1.0 / method.first_curvature,
        )
        method.rotations.active &= method.overlap > _LEAST_OVERLAP


@internal
def accept(method: QuasiNewton, value: float) -> None:
    """Go on from the trial point, whose model has this minimum."""
    memory, rotations = method.memory, method.rotations
    was_active = rotations.active
    _take_trial(method, value, 1.0 if method.is_relaxed else FREEDOM)
    points, steps = (method.point, method.x), (method.point_eta, method.eta)
    size = record(memory, method.stiffness, method.length, points, steps)
    set_metric(method)
    if rotations.allowed:
        follow(rotations, memory.newest, size * was_active, method.stiffness, method.x, method.eta)
    if method.is_relaxed:
        tune_steps(method, FREEDOM)


@kernel
def _forget(method: QuasiNewton) -> None:
    forget(method.memory, method.stiffness, method.length)
    if method.rotations.allowed:
        follow(method.rotations, 0, 0.0, method.stiffness, method.x, method.eta)
    set_metric(method)


@internal
def solve_again(method: QuasiNewton, is_careful: bool) -> None:
    """Forget the memory, and find the step at x afresh."""
    reassess(method)
    if is_careful:
        value, method.careful = solve_model(method, method.x, REFRESHED_RTOL, method.eta), CAREFUL
    else:
        value = rough_step(method, method.x, method.eta)
    note_step(method, value)
    _forget(method)


@internal
def restart(method: QuasiNewton, x: Matrix, freedom: float) -> None:
    """Forget the memory and go on from x, with steps tuned by at most a factor of `freedom`."""
    copy_to_manifold(method, x, method.point)
    _take_trial(
        method, assess(method), math.inf if method.is_relaxed and freedom > 1.0 else freedom
    )
    _forget(method)
    method.overshoots = 0
    method.radius = 0.0 if method.manifold.flat else math.inf
