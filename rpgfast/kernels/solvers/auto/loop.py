"""The default method: L-BFGS on the proximal step, with proximal gradient as its safeguard.

A trial point is judged by the minimum of the proximal model there, which comes free with the
step, so an iteration usually costs one gradient. At intervals, and whenever trials fail, a plain
proximal step is taken, and F itself must have fallen enough since the last one. If not, the method
returns to its best point with half the step, so it converges wherever proximal gradient does.
"""

import math

from ... import interface
from ...interface import (
    RUNNING,
    STALLED,
    Method,
    bending,
    evaluate,
    nearest,
    penalty_value,
    rounding_error,
)
from ...linalg.blocks import add, combine, copy, dot
from ...linalg.small import inner, mix
from ...prox.support import Support, impose_zeros
from ...prox.tangent import THETA, TangentProx, reset, solve
from ...runtime.calls import inline, kernel
from ...runtime.simd import block
from ...runtime.structs import Matrix, Vector
from ...terms.l1 import L1
from .lbfgs import Memory, direction, record, slot_at
from .rotation import sparsify

_SIGMA = 1e-4  # sufficient decrease, in units of |eta|^2 / t
_PROX_RTOL = 0.15
_CHECK_PERIOD = 32
_BACKTRACK = 0.3
_TRIALS = 4
_REACH = 0.6
_PATIENCE = 300  # iterations before a weak penalty is boosted
_STAGE_LENGTH = 200
_BOOSTED_RESISTANCE = 0.1


class QuasiNewton(Method):
    """`value` is the minimum of the proximal model at x."""

    prox: TangentProx
    support: Support
    memory: Memory
    spinning: bool  # f(X Q) = f(X) for orthogonal Q, and the penalty is `l1`
    l1: L1
    sweeps: int
    sweep_age: int  # the iteration that begins with them
    first_curvature: float
    least_curvature: float  # raised by failed steps, and slowly forgotten
    eta: Matrix  # the step at x
    length: float  # its norm
    point: Matrix  # the point under trial, and its step; all of these lie in the ring
    point_eta: Matrix
    slot: int
    gradient: Matrix
    target: Matrix  # the trial point, before it is moved to the manifold
    move: Matrix
    flat_move: Matrix
    spin: Matrix
    flat_spin: Vector
    f: float
    step: float  # t
    trust: float  # the share of the smooth term's curvature that steps have met
    squared_norm: float  # of x
    radius: float
    reach: float  # how far rotations are amplified, against the average resistance
    countdown: int
    overshoots: int  # consecutive steps that met a curvature well above 1 / t
    age: int  # iterations since the start, or since the penalty's boost changed
    boosted: bool
    unboosted: Matrix  # where the run was before that
    best_gap: float  # |eta|^2 / t at `best`


@kernel
def _use_slot(method: QuasiNewton, offset: int) -> None:
    """Hold the next trial in the current point's slot (0), or in the one after it (1)."""
    slot = method.slot = slot_at(method.memory, offset)
    method.point = block(method.memory.ring, 2 * slot, len(method.best))
    method.point_eta = block(method.memory.ring, 2 * slot + 1, len(method.best))


@kernel
def _solve_model(method: QuasiNewton) -> float:
    """Fill the trial's step, from the last gradient. Returns the minimum of the model."""
    solve(
        method.prox, method.point, method.gradient, method.step, _PROX_RTOL, 0.0, method.point_eta
    )
    return method.f + method.prox.model


@kernel
def _assess(method: QuasiNewton) -> float:
    method.evaluations += 1
    method.f = evaluate(method.smooth, method.point, method.gradient)
    return _solve_model(method)


@kernel
def _objective(method: QuasiNewton, x: Matrix) -> float:
    """F at x, which must be the point that was assessed last."""
    return method.f + method.prox.boost * penalty_value(method.penalty, x)


@kernel
def _accept(method: QuasiNewton, value: float) -> None:
    record(method.memory, method.slot, method.spinning)
    method.x, method.eta, method.value = method.point, method.point_eta, value
    method.length = method.prox.length
    method.residual = method.length / method.step if method.prox.boost == 1.0 else math.inf
    method.noise = rounding_error(method.smooth, method.f, method.prox.penalty_value)


@kernel
def _restart(method: QuasiNewton, x: Matrix) -> None:
    """Forget the memory and go on from x."""
    _use_slot(method, 0)
    copy(x, method.point)
    _accept(method, _assess(method))
    method.overshoots = 0
    method.radius = 0.0 if method.manifold.flat else math.inf


@kernel
def _tune_step(method: QuasiNewton) -> None:
    """Follow the curvature of the Lagrangian, loosely, since each change costs the memory."""
    prox, step = method.prox, method.step
    curvature = (
        method.trust * method.smooth.curvature + bending(prox.normals, prox.vectors[THETA]) / step
    )
    if not method.manifold.flat:
        # A retraction fills in zeros, which costs penalty in proportion to |eta|^2.
        curvature = max(curvature, 0.3 * prox.penalty_value / method.squared_norm)
    ratio = step * max(curvature, method.least_curvature, 1e-12 * method.lipschitz)
    if ratio < 0.7 or ratio > 1.4:
        method.step = step / min(max(ratio, 0.5), 2.0)
        _accept(method, _solve_model(method))


@kernel
def _keep_as_best(method: QuasiNewton, value: float) -> None:
    copy(method.x, method.best)
    method.best_value, method.best_gap = value, method.length**2 / method.step
    method.squared_norm = dot(method.x, method.x) + 1e-300
    method.countdown = _CHECK_PERIOD


@interface.begin.register
def begin(method: QuasiNewton, start: Matrix) -> None:
    method.memory.newest = method.memory.filled = 0
    method.step, method.trust = 1.0 / method.first_curvature, 1.0
    method.age, method.boosted, method.reach = 0, False, _REACH
    reset(method.prox)
    _restart(method, start)
    _keep_as_best(method, _objective(method, start))


@kernel
def _first_moves(method: QuasiNewton) -> None:
    is_due = method.spinning and method.age == method.sweep_age
    if is_due and sparsify(method.l1, method.x, method.sweeps):
        method.prox.warm = method.prox.normals.factored = False
        _restart(method, method.x)
    _tune_step(method)


@inline
def _resistance(method: QuasiNewton) -> float:
    """The curvature that the penalty's kinks amount to on average, in units of 1 / t."""
    return method.step * method.prox.penalty_value / method.squared_norm


@kernel
def _aim(method: QuasiNewton) -> float:
    """Write the quasi-Newton target, no further away than the radius. Returns its distance."""
    amplification = 0.0
    if method.spinning:
        # Only the penalty resists a rotation, so that is the curvature to step against.
        resistance = _resistance(method)
        amplification = (
            min(max(method.reach / resistance - 1.0, 0.0), 1e10) if resistance > 0.0 else 0.0
        )
    direction(method.memory, amplification, method.flat_move, method.flat_spin)
    length = math.sqrt(dot(method.move, method.move) + inner(method.flat_spin, method.flat_spin))
    radius = max(method.radius, 4.0 * method.length)
    if not method.manifold.flat:
        radius = min(radius, 0.25 * math.sqrt(method.squared_norm))
    scale = radius / length if length > radius else 1.0
    if method.spinning:
        mix(scale, method.spin, 0.0, method.spin, 1.0, method.spin)
        combine(method.spin, method.x, scale, method.move, method.target)
    else:
        add(1.0, method.x, scale, method.move, method.target)
    return scale * length


@kernel
def _is_bounded(method: QuasiNewton) -> bool:
    """With too long a step the model falls while F grows, and in open space until it overflows."""
    limit = method.best_value + abs(method.best_value) + 100.0 * method.best_gap + method.noise
    return not method.manifold.flat or _objective(method, method.point) <= limit


@kernel
def _quasi_newton_step(method: QuasiNewton) -> bool:
    """Search from the quasi-Newton target back towards x + eta."""
    _use_slot(method, 1)
    target = method.target
    length, plain = _aim(method), method.length
    # A small rise is let through: it saves gradients, and the checked steps still force descent.
    required = method.value + plain**2 / method.step
    for _ in range(_TRIALS if method.memory.pairs or method.spinning else 1):
        if not length < math.inf:
            break
        if nearest(method.manifold, method.x, target, method.point):
            value = _assess(method)
            # Where rounding hides the change in value, the residual must not jump.
            allowance = method.noise if method.prox.length < 4.0 * plain else -method.noise
            if value <= required + allowance and _is_bounded(method):
                _accept(method, value)
                method.radius, method.reach = 4.0 * length, min(1.1 * method.reach, _REACH)
                return True
        add(_BACKTRACK, target, 1.0 - _BACKTRACK, method.x, target)
        add(1.0, target, 1.0 - _BACKTRACK, method.eta, target)
        length *= _BACKTRACK
    method.radius = length if length < math.inf else 0.0
    method.reach = max(0.03 * method.reach, 1e-12)
    return False


@kernel
def _shorten_step(method: QuasiNewton) -> None:
    method.step *= 0.5
    method.least_curvature = 1.0 / method.step
    method.trust = min(1.0, 2.0 * method.trust)
    method.restarts += 1
    _restart(method, method.x)


@kernel
def _retreat(method: QuasiNewton) -> None:
    """Halve the step, and go on from x or from the best point, whichever has the lower F."""
    _shorten_step(method)
    if _objective(method, method.x) <= method.best_value:
        # The longer step promised a decrease that this one may never reach.
        method.best_gap = min(method.best_gap, method.length**2 / method.step)
    else:
        _restart(method, method.best)
        method.best_gap, method.countdown = method.length**2 / method.step, 0


@kernel
def _checked_step(method: QuasiNewton) -> None:
    """Step to x + eta, if F there is what the model promised and is enough below the best."""
    prox = method.prox
    if method.slot != method.memory.newest:  # the gradient belongs to a rejected trial
        _use_slot(method, 0)
        _assess(method)
    # Any error in tangency becomes nonzero entries, which F feels to first order.
    solve(prox, method.x, method.gradient, method.step, min(0.01, method.length), 0.0, method.eta)
    gap = prox.length**2 / method.step
    promised = method.f + prox.model
    bound = min(promised + 0.4 * gap, method.best_value - _SIGMA * method.best_gap)
    add(1.0, method.x, 1.0, method.eta, method.target)
    _use_slot(method, 1)
    moved = nearest(method.manifold, method.x, method.target, method.point)
    for attempt in range(2 if moved else 0):
        # Under heavy weights, what fails may be only the zeros that the retraction filled in.
        if attempt and not impose_zeros(method.support, method.point, method.target, 0.0, math.inf):
            break
        value = _assess(method)
        reached = _objective(method, method.point)
        if reached <= bound + method.noise:
            _accept(method, value)
            if method.countdown == 0:
                method.least_curvature *= 0.5
            if reached + method.noise < promised - 0.42 * gap:  # the curvature is below 0.16 / t
                method.trust = max(0.5 * method.trust, 1e-9)
            _keep_as_best(method, min(reached, method.best_value))
            return
    _retreat(method)


@kernel
def _follow_boost(method: QuasiNewton) -> None:
    """Help a slow run whose penalty is weak: once, raise the penalty, then lower it in stages.

    Where f is flat, a weak penalty must lead each entry to a kink of width t lam, one at a time.
    A strong one finds most of the same zeros together.
    """
    prox, boost = method.prox, method.prox.boost
    resistance = _resistance(method)
    if boost > 1.0:
        if method.age > _STAGE_LENGTH or method.length < 1e-3 * resistance:
            boost = max(1.0, boost / 3.0)
    elif (
        not method.boosted
        and method.age > _PATIENCE
        and 0.0 < resistance < 0.3 * _BOOSTED_RESISTANCE
    ):
        boost, method.boosted = _BOOSTED_RESISTANCE / resistance, True
        copy(method.x, method.unboosted)
    if boost != prox.boost:
        prox.boost, prox.warm, method.age = boost, False, 0
        _restart(method, method.x)
        _keep_as_best(method, _objective(method, method.x))


@interface.iterate.register
def iterate(method: QuasiNewton) -> int:
    if method.age <= method.sweep_age and not method.boosted:
        _first_moves(method)
    method.age += 1
    if not method.manifold.flat:
        _follow_boost(method)
    if method.countdown > 0 and _quasi_newton_step(method):
        method.countdown -= 1
        overshot = method.memory.scale < 0.4 and not method.spinning
        method.overshoots = method.overshoots + 1 if overshot else 0
        if method.overshoots > 4:
            _shorten_step(method)
    else:
        _checked_step(method)
    _tune_step(method)
    return RUNNING if method.step * method.lipschitz > 1e-15 else STALLED


@interface.propose.register
def propose(method: QuasiNewton, point: Matrix, pattern: Matrix) -> bool:
    """x + eta, with eta found more accurately than the iteration needs."""
    prox = method.prox
    if prox.boost > 1.0:
        copy(method.unboosted, point)
        return False
    if prox.normals.soft:  # the fit's linearisation may belong to a point evaluated since
        method.evaluations += 1
        evaluate(method.smooth, method.x, method.gradient)
    rtol = min(0.01, 0.01 / (method.step * method.lipschitz))
    solve(prox, method.x, method.gradient, method.step, rtol, 0.0, pattern)
    add(1.0, method.x, 1.0, pattern, pattern)
    if nearest(method.manifold, method.x, pattern, point):
        return True
    copy(method.x, point)
    return False
