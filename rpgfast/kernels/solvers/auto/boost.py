"""Help for a slow run whose penalty is weak: once, raise the penalty, then lower it in stages.

Where f is flat, a weak penalty must lead each entry to a kink of width t lam, one at a time.
A strong one finds most of the same zeros together.
"""

from ...linalg.blocks import copy
from ...runtime.calls import internal
from .moves import restart
from .safeguard import keep_as_best
from .state import QuasiNewton, boosted_objective, resistance

PATIENCE = 300  # iterations before a weak penalty is boosted
_STAGE_LENGTH = 200
_BOOSTED_RESISTANCE = 0.1


@internal
def follow_boost(method: QuasiNewton) -> None:
    boost, felt = method.boost, resistance(method)
    if boost > 1.0:
        if method.age > _STAGE_LENGTH or method.length < 1e-3 * felt:
            boost = max(1.0, boost / 3.0)
    elif not method.boosted and method.age > method.patience and 0.0 < felt < 0.01:
        boost, method.boosted = _BOOSTED_RESISTANCE / felt, True
        copy(method.x, method.aside)
    if boost != method.boost:
        method.boost, method.prox.warm, method.age = boost, False, 0
        restart(method, method.x, 2.0)
        keep_as_best(method, boosted_objective(method, method.x))
