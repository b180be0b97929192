"""The default method: L-BFGS on the proximal step, with proximal gradient as its safeguard."""

import math

from ... import interface
from ...interface import RUNNING, STALLED, nearest
from ...linalg.blocks import add, copy, dot
from ...prox.tangent import reset
from ...runtime.calls import kernel
from ...runtime.structs import Matrix
from .boost import follow_boost
from .moves import FREEDOM, restart
from .rotation import sparsify
from .safeguard import checked_step, keep_as_best
from .search import REACH, quasi_newton_step
from .state import QuasiNewton, boosted_objective, reassess, solve_model
from .steps import adopt_curvatures, halve_steps


@interface.begin.register
def begin(method: QuasiNewton, start: Matrix) -> None:
    method.trust, method.spin.reach, method.spin.active = 1.0, REACH, False
    method.age, method.boost, method.boosted = 0, 1.0, False
    method.squared_norm = dot(start, start) + 1e-300
    for j in range(len(start)):
        method.wanted[j], method.floors[j] = method.first_curvature, method.least_curvature
        for i in range(len(method.spin.shares)):
            method.spin.shares[i, j] = 1.0
    adopt_curvatures(method)
    reset(method.prox)
    restart(method, start, math.inf)
    keep_as_best(method, boosted_objective(method, start))


@kernel
def _open(method: QuasiNewton) -> None:
    if sparsify(method.l1, method.x, method.sweeps, method.clock):
        method.prox.warm = method.prox.normals.factored = False
        restart(method, method.x, FREEDOM)


@interface.iterate.register
def iterate(method: QuasiNewton) -> int:
    if method.spin.allowed and method.age == method.sweep_age and not method.boosted:
        _open(method)
    method.age += 1
    if not method.manifold.flat:
        follow_boost(method)
    if method.countdown > 0 and quasi_newton_step(method):
        method.countdown -= 1
        overshot = method.memory.scale < 0.4 and not method.spin.allowed
        method.overshoots = method.overshoots + 1 if overshot else 0
        if method.overshoots > 4:
            halve_steps(method)
            restart(method, method.x, 1.0)
    else:
        checked_step(method)
    return RUNNING if method.step * method.lipschitz > 1e-15 else STALLED


@interface.propose.register
def propose(method: QuasiNewton, point: Matrix, pattern: Matrix) -> bool:
    """x + eta, with eta found more accurately than the iteration needs."""
    if method.boost > 1.0:
        copy(method.unboosted, point)
        return False
    # The fit's linearisation may belong to a point that was evaluated since.
    method.is_assessed &= not method.prox.normals.soft
    reassess(method)
    solve_model(method, method.x, min(0.01, 0.01 / (method.step * method.lipschitz)), pattern)
    method.is_assessed &= not method.prox.normals.soft
    add(1.0, method.x, 1.0, pattern, pattern)
    if not method.clock.expired and nearest(method.manifold, method.x, pattern, point):
        return True
    copy(method.x, point)
    return False
