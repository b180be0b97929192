"""The default method: L-BFGS on the proximal step, with proximal gradient as its safeguard."""

import math

from ... import interface
from ...interface import RUNNING, STALLED, nearest
from ...linalg.blocks import add, copy, dot
from ...prox.tangent import reset
from ...runtime.structs import Matrix
from .boost import PATIENCE, follow_boost
from .moves import restart
from .race import DECIDED, SECOND_LAP, WAITING, follow_race
from .safeguard import checked_step, keep_as_best
from .search import REACH, quasi_newton_step
from .state import QuasiNewton, boosted_objective, reassess, solve_model
from .steps import adopt_curvatures, halve_steps


@interface.begin.register
def begin(method: QuasiNewton, start: Matrix) -> None:
    method.trust, method.spin.reach, method.spin.active = 1.0, REACH, False
    method.age, method.boost, method.boosted, method.patience = 0, 1.0, False, PATIENCE
    method.is_level = False
    method.stage = WAITING if method.spin.allowed else DECIDED
    method.squared_norm = dot(start, start) + 1e-300
    for j in range(len(start)):
        method.wanted[j], method.floors[j] = method.first_curvature, method.least_curvature
        for i in range(len(method.spin.shares)):
            method.spin.shares[i, j] = 1.0
    adopt_curvatures(method)
    reset(method.prox)
    method.error = 0.0
    restart(method, start, math.inf)
    keep_as_best(method, boosted_objective(method, start))


@interface.iterate.register
def iterate(method: QuasiNewton) -> int:
    if method.stage != DECIDED:
        follow_race(method)
    elif not method.manifold.flat:
        follow_boost(method)
    method.age += 1
    if method.countdown > 0 and quasi_newton_step(method):
        method.countdown -= 1
        overshot = method.memory.scale < 0.4 and not method.spin.allowed
        method.overshoots = method.overshoots + 1 if overshot else 0
        if method.overshoots > 4:
            halve_steps(method)
            restart(method, method.x, 1.0)
    else:
        checked_step(method)
    if method.stage == SECOND_LAP:  # it may yet lose, so it must not end the run
        method.residual = math.inf
    return RUNNING if method.step * method.lipschitz > 1e-15 else STALLED


@interface.propose.register
def propose(method: QuasiNewton, point: Matrix, pattern: Matrix) -> bool:
    """x + eta, with eta found more accurately than the iteration needs."""
    if method.boost > 1.0:
        copy(method.aside, point)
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
