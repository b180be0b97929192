"""What the devices share: the current point, a trial point, and the model that judges them."""

import math

from ...interface import Method, Rotator, Smooth, evaluate_roughly, penalty_value, rounding_error
from ...prox.dual import TangentProx
from ...prox.support import Support
from ...prox.tangent import set_weights, solve
from ...runtime.calls import inline, internal
from ...runtime.clock import count_gradient
from ...runtime.structs import Matrix, Vector
from ...terms.l1 import L1
from .lbfgs import Memory
from .spin import Spin

PROX_RTOL = 0.15


class QuasiNewton(Method):
    """`value` is the minimum of the proximal model at x."""

    rough: Smooth  # `smooth`, or a faster form of it
    error: float  # that its gradient may have
    prox: TangentProx
    support: Support
    memory: Memory
    spin: Spin
    eta: Matrix  # the step at x
    length: float  # its norm
    gap: float  # sum_j |eta_j|^2 / t_j
    point: Matrix  # the point under trial, and its step
    point_eta: Matrix
    target: Matrix  # the trial point, before it is moved to the manifold
    aside: Matrix  # the race's other point; later, where the run was before its boost
    f: float  # at the point that was assessed last
    gradient: Matrix
    is_assessed: bool  # that point is x
    squared_norm: float  # of x
    age: int  # iterations since the start, or since the penalty's boost changed
    # steps.py
    first_curvature: float
    least_curvature: float
    step: float  # the shortest t_j
    scales: Vector  # t_j / step
    stiffness: Vector  # 1 / (t_j first_curvature)
    floors: Vector  # of the curvatures: raised by failed steps, and slowly forgotten
    wanted: Vector
    is_level: bool  # all columns must take the same step
    trust: float  # the share of the smooth term's curvature that steps have met
    # search.py
    radius: float
    overshoots: int  # consecutive steps that met a curvature well above 1 / t
    # safeguard.py
    countdown: int
    best_gap: float  # `gap` at `best`
    # race.py
    l1: L1  # the penalty, if the spin is allowed
    sweeps: int
    sweep_age: int  # the iteration that begins with them
    rotator: Rotator
    can_turn: bool  # it is there
    is_uneven: bool  # the columns differ in strength
    stage: int
    aside_value: float
    # boost.py
    boost: float  # a factor on the penalty
    boosted: bool
    patience: int  # iterations before that


@internal
def solve_model(method: QuasiNewton, x: Matrix, rtol: float, eta: Matrix) -> float:
    """The step at x, which must be the point last assessed. Returns the model's minimum."""
    set_weights(method.prox, method.boost, method.scales)
    solve(method.prox, x, method.gradient, method.step, rtol, 0.0, eta)
    return method.f + method.prox.model


@inline
def _evaluate(method: QuasiNewton, x: Matrix) -> None:
    count_gradient(method.clock)
    method.evaluations += 1
    method.f = evaluate_roughly(method.rough, x, method.gradient, method.error)


@internal
def assess(method: QuasiNewton) -> float:
    """The trial point's gradient and step. Returns the model's minimum."""
    method.is_assessed = False
    _evaluate(method, method.point)
    return solve_model(method, method.point, PROX_RTOL, method.point_eta)


@internal
def reassess(method: QuasiNewton) -> None:
    """Make f and the gradient those of x."""
    if not method.is_assessed:
        _evaluate(method, method.x)
        method.is_assessed = True


@internal
def boosted_objective(method: QuasiNewton, x: Matrix) -> float:
    """F at x, which must be the point that was assessed last."""
    return method.f + method.boost * penalty_value(method.penalty, x)


@internal
def resistance(method: QuasiNewton) -> float:
    """The curvature that the penalty's kinks amount to, in units of 1 / t_j, where that is most."""
    most = 0.0
    for j in range(len(method.scales)):
        most = max(most, method.scales[j] * method.prox.column_values[j])
    return most * method.step * len(method.scales) / method.squared_norm


@internal
def note_step(method: QuasiNewton, value: float) -> None:
    """Take the last step that was solved for as that of x."""
    prox = method.prox
    method.value, method.length, method.gap = value, prox.length, prox.energy / method.step
    method.residual = prox.force / method.step if method.boost == 1.0 else math.inf
    method.error = 0.01 * prox.force / method.step + 1e-300
    method.noise = rounding_error(method, method.f, prox.penalty_value)
