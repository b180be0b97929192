"""The quasi-Newton step. A trial point is judged by the minimum of the proximal model there,
which comes free with the step, so an iteration usually costs one gradient."""

import math

from ...interface import nearest
from ...linalg.blocks import add, combine
from ...linalg.small import inner
from ...runtime.calls import internal, kernel
from .lbfgs import aim
from .moves import accept
from .state import QuasiNewton, assess, boosted_objective

REACH = 0.6
_BACKTRACK = 0.3
_TRIALS = 4


@kernel
def _aim(method: QuasiNewton) -> float:
    """Write the quasi-Newton target, no further away than the radius. Returns its distance."""
    spin, target = method.spin, method.target
    length = aim(method.memory, spin, method.x, method.eta, target)
    if spin.active:
        length = math.sqrt(length**2 + inner(spin.flat_turn, spin.flat_turn))
        combine(spin.turn, method.x, 1.0, target, target)
    radius = max(method.radius, 4.0 * method.length)
    if not method.manifold.flat:
        radius = min(radius, 0.4 * math.sqrt(method.squared_norm))
    if length > radius:
        add(radius / length, target, 1.0 - radius / length, method.x, target)
        return radius
    return length


@kernel
def _is_bounded(method: QuasiNewton) -> bool:
    """With too long a step the model falls while F grows, and in open space until it overflows."""
    limit = method.best_value + abs(method.best_value) + 100.0 * method.best_gap + method.noise
    return not method.manifold.flat or boosted_objective(method, method.point) <= limit


@internal
def quasi_newton_step(method: QuasiNewton) -> bool:
    """Search from the quasi-Newton target back towards x + eta."""
    target, spin = method.target, method.spin
    length, plain = _aim(method), method.length
    for _ in range(_TRIALS if method.memory.pairs or spin.active else 1):
        if not length < math.inf:
            break
        if nearest(method.manifold, method.x, target, method.point):
            value = assess(method)
            # Where rounding hides the change in value, the residual must not jump.
            allowance = method.noise if method.prox.length < 4.0 * plain else -method.noise
            if value <= method.value + allowance and _is_bounded(method):
                method.radius, spin.reach = 4.0 * length, min(1.1 * spin.reach, REACH)
                accept(method, value)
                return True
        add(_BACKTRACK, target, 1.0 - _BACKTRACK, method.x, target)
        add(1.0, target, 1.0 - _BACKTRACK, method.eta, target)
        length *= _BACKTRACK
    method.radius = length if length < math.inf else 0.0
    spin.reach = max(0.03 * spin.reach, 1e-12)
    return False
