"""Under a weak penalty, find the best rotation of the columns before anything else.

That is nearly the whole problem, and for an invariant f it needs no gradient of f. L-BFGS lowers
a Huber function of X Q, whose width falls in stages from a typical entry to that of the prox's
kinks. The wide stages pass over the many shallow minima of the l1 norm.
"""

import math

from ... import interface
from ...interface import Manifold, Rotator, nearest
from ...linalg.blocks import add, combine, copy, dot, gram
from ...linalg.small import mix
from ...runtime.calls import kernel
from ...runtime.clock import Clock, is_late
from ...runtime.simd import LANES, fma, load, soft_threshold, splat, store, total
from ...runtime.structs import Matrix
from ...terms.l1 import L1
from ..secants import Secants, backtrack, downhill, forget, remember

_TRIALS = 50  # in a stage
_NARROWING = 3.0


class Turn(Rotator):
    manifold: Manifold
    penalty: L1
    clock: Clock
    entries: int  # n p
    point: Matrix
    scratch: Matrix
    memory: Secants  # this and those below are of skew p-by-p matrices
    origin: Matrix
    step: Matrix
    slope: Matrix
    trial_slope: Matrix


@kernel
def _huber(turn: Turn, x: Matrix, width: float, slope: Matrix) -> float:
    """The smoothed penalty at x, and its gradient with respect to a rotation."""
    weights, stride, pull = turn.penalty.weights, turn.penalty.stride, turn.scratch
    value = splat(0.0)
    for j in range(x.shape[0]):
        for k in range(0, x.shape[1], LANES):
            entry = load(x, j, k)
            near = entry - soft_threshold(entry, splat(width))
            force = load(weights, j, k * stride) * near * splat(1.0 / width)
            store(pull, j, k, force)
            value = fma(force, fma(splat(-0.5), near, entry), value)
    gram(pull, x, slope)
    mix(0.5, slope, -0.5, slope, 0.0, slope)
    return float(total(value))


@kernel
def _descend(turn: Turn, x: Matrix, width: float) -> None:
    """Rotate x until the steps are well below the width."""
    memory, step = turn.memory, turn.step
    value = _huber(turn, x, width, turn.slope)
    forget(memory)
    memory.scale, is_new = len(step) / (value + 1e-300), True
    for _ in range(_TRIALS):
        is_late(turn.clock, 5.0 * len(x) * x.size + 5000.0)
        if is_new:
            downhill(memory, turn.slope, step)
            size = math.sqrt(dot(step, step))
            if not size > (0.1 * width if memory.count > 1 else 0.0):
                return
            add(min(1.0, 0.5 / size), step, 0.0, step, step)
        combine(step, x, 1.0, x, turn.scratch)
        if not nearest(turn.manifold, x, turn.scratch, turn.point):
            return
        predicted = dot(turn.slope, step)
        rise = _huber(turn, turn.point, width, turn.trial_slope) - value
        is_new = rise <= 1e-4 * predicted
        if is_new:
            remember(memory, turn.origin, step, turn.slope, turn.trial_slope)
            copy(turn.point, x)
            value += rise
            turn.slope, turn.trial_slope = turn.trial_slope, turn.slope
        else:
            add(backtrack(rise, predicted), step, 0.0, step, step)


@interface.rotate.register
def rotate(turn: Turn, x: Matrix, narrowest: float) -> None:
    entry, share = math.sqrt(dot(x, x) / turn.entries), 1.0
    while share > max(narrowest, 1e-7):
        _descend(turn, x, share * entry)
        share /= _NARROWING
