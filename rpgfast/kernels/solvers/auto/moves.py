"""How the trial point becomes the current one."""

import math

from ...linalg.blocks import copy
from ...runtime.calls import internal, kernel
from ...runtime.structs import Matrix
from .lbfgs import forget, record
from .spin import follow, set_gains
from .state import QuasiNewton, assess, note_step
from .steps import tune_steps

FREEDOM = 2.0  # the factor by which one iteration may change a step


@kernel
def _take_trial(method: QuasiNewton, value: float, freedom: float) -> None:
    method.x, method.point = method.point, method.x
    method.eta, method.point_eta = method.point_eta, method.eta
    method.is_assessed = True
    note_step(method, value)
    if freedom > 1.0:
        tune_steps(method, freedom)
    if method.spin.allowed:
        set_gains(
            method.spin, method.stiffness, method.prox.column_values, 1.0 / method.first_curvature
        )


@internal
def accept(method: QuasiNewton, value: float) -> None:
    """Go on from the trial point, whose model has this minimum."""
    memory, spin = method.memory, method.spin
    was_active = spin.active
    _take_trial(method, value, FREEDOM)
    points, steps = (method.point, method.x), (method.point_eta, method.eta)
    size = record(memory, method.stiffness, method.length, points, steps)
    if spin.allowed:
        follow(spin, memory.newest, size * was_active, method.stiffness, method.x, method.eta)


@internal
def restart(method: QuasiNewton, x: Matrix, freedom: float) -> None:
    """Forget the memory and go on from x, with steps tuned by at most a factor of `freedom`."""
    copy(x, method.point)
    _take_trial(method, assess(method), freedom)
    forget(method.memory, method.stiffness, method.length)
    if method.spin.allowed:
        follow(method.spin, 0, 0.0, method.stiffness, method.x, method.eta)
    method.overshoots = 0
    method.radius = 0.0 if method.manifold.flat else math.inf
