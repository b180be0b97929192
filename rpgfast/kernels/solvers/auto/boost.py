"""Help for a slow run whose penalty is weak: once, raise the penalty, then lower it in stages.

Where f is flat, a weak penalty must lead each entry to a kink of width t lam, one at a time.
A strong one finds most of the same zeros together.
"""

import math

from ...linalg.blocks import copy
from ...runtime.calls import inline, internal
from .moves import restart
from .safeguard import keep_as_best
from .state import QuasiNewton, boosted_objective, resistance

PATIENCE = 300  # iterations before a weak penalty is boosted
_WEAK = 0.01  # resistance
_DENSE = 0.6  # an overlap of the columns below this shows that the zeros have been found
_LAST_RESORT = 1500
_STAGE_LENGTH = 200
_BOOSTED_RESISTANCE = 0.1


@inline
def _is_lost(method: QuasiNewton) -> bool:
    """Whether the penalty is so weak that the rounding of a strong column disturbs the long steps
    of the others. One step for all is then the surer way, and earns a second boost."""
    return method.step * method.prox.penalty_value < 1e-5 * method.squared_norm


@internal
def follow_boost(method: QuasiNewton) -> None:
    boost, felt = method.boost, resistance(method)
    # A rotator earns more patience only for as long as rotations are the slow directions.
    patience = method.patience if method.rotations.reach > 1e-6 else PATIENCE
    if not method.penalty.entrywise:  # its kinks are few, so a slow run seldom waits for them
        patience = _LAST_RESORT
    is_dense = method.overlap > _DENSE
    if boost > 1.0:
        if method.age > _STAGE_LENGTH or method.length < 1e-3 * felt:
            boost = max(1.0, boost / 3.0)
    elif not method.boosted and method.age > patience and 0.0 < felt < _WEAK and is_dense:
        boost, method.boosted = _BOOSTED_RESISTANCE / felt, True
        copy(method.x, method.aside)
    elif not method.is_level and method.age > _LAST_RESORT and _is_lost(method):
        method.is_level, method.boosted, method.age, method.patience = True, False, 0, PATIENCE
        restart(method, method.x, math.inf)
        keep_as_best(method, boosted_objective(method, method.x))
    if boost != method.boost:
        method.boost, method.prox.warm, method.age = boost, False, 0
        restart(method, method.x, 2.0)
        keep_as_best(method, boosted_objective(method, method.x))
