"""The opening: a short lap from the start, a lap from its rotation, then on from the better.

Each of the two ends in a poor minimum now and then, seldom both, and rough values tell which.
Where the columns are about equally strong or the penalty is weak, only the rotation runs.
"""

import math

from ...interface import penalty_value, rotate
from ...linalg.blocks import copy, gram
from ...linalg.small import mix
from ...runtime.calls import internal, kernel
from ...runtime.structs import Matrix
from .moves import restart
from .rotation import sparsify
from .safeguard import keep_as_best
from .state import QuasiNewton, boosted_objective, reassess, resistance

WAITING, FIRST_LAP, SECOND_LAP, DECIDED = range(4)
_LONGEST_LAP = 40
WEAK = 0.03  # the resistance below which a penalty does little but rotate the columns


@kernel
def _jump(method: QuasiNewton, x: Matrix) -> None:
    method.prox.warm = method.prox.normals.factored = False
    restart(method, x, math.inf)
    keep_as_best(method, boosted_objective(method, method.x))


@kernel
def _open(method: QuasiNewton) -> int:
    rotated, curvatures = method.aside, method.spin.turn
    reassess(method)
    gram(method.x, method.gradient, curvatures)
    mix(-0.5, curvatures, -0.5, curvatures, method.smooth.curvature, curvatures)
    copy(method.x, rotated)
    changed = sparsify(method.l1, rotated, curvatures, method.sweeps, method.clock)
    felt = resistance(method)
    is_weak = felt < WEAK
    if method.can_turn and is_weak and felt > 0.0:
        rotate(method.rotator, rotated, felt)
        method.patience *= 4  # a boost would mostly repeat that
    elif not changed:
        return DECIDED
    is_risky = method.is_uneven and not is_weak
    if is_risky or penalty_value(method.penalty, rotated) > penalty_value(method.penalty, method.x):
        return FIRST_LAP
    _jump(method, rotated)
    return DECIDED


@internal
def follow_race(method: QuasiNewton) -> None:
    if method.stage == WAITING:
        if method.age >= method.sweep_age:
            method.stage = _open(method)
        return
    is_settled = method.gap < 5e-4 * method.prox.penalty_value or method.age >= _LONGEST_LAP
    if method.stage == FIRST_LAP:
        if is_settled:
            method.stage, method.aside_value, method.age = SECOND_LAP, method.value, 0
            copy(method.x, method.target)
            _jump(method, method.aside)
            copy(method.target, method.aside)
    elif method.value < method.aside_value:
        method.stage = DECIDED
    elif is_settled or method.value - 30.0 * method.gap > method.aside_value:
        method.stage = DECIDED
        _jump(method, method.aside)
