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
from ..smooth import ACCEPTED, Lbfgs, Point, downhill, forget, judge, remember

_TRIALS = 50  # in a stage
_NARROWING = 3.0  # of the width at each stage, which keeps the last answer in the next one's basin
_NARROWEST = 1e-7  # bounds the stages where the penalty is all but zero
_SETTLED = 0.1  # a step below this share of the width moves no entry across a kink
_REACH = 0.5  # radians. Beyond this, I + step is far from the rotation that it stands for


class SmoothedRotation(Rotator):
    manifold: Manifold
    penalty: L1
    clock: Clock
    entries: int  # n p
    point: Matrix
    scratch: Matrix
    lbfgs: Lbfgs  # this and those below are of skew p-by-p matrices
    here: Point  # its x is zero
    trial: Point  # and this one's is the step


@kernel
def _huber(rotator: SmoothedRotation, x: Matrix, width: float, slope: Matrix) -> float:
    """The smoothed penalty at x, and its gradient with respect to a rotation."""
    weights, stride, pull = rotator.penalty.weights, rotator.penalty.stride, rotator.scratch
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
def _descend(rotator: SmoothedRotation, x: Matrix, width: float) -> None:
    """Rotate x until the steps are well below the width."""
    lbfgs, here, trial, step = rotator.lbfgs, rotator.here, rotator.trial, rotator.lbfgs.step
    here.value = _huber(rotator, x, width, here.slope)
    forget(lbfgs)
    lbfgs.scale = len(step) / (here.value + 1e-300)
    for _ in range(_TRIALS):
        is_late(rotator.clock, 5.0 * len(x) * x.size + 5000.0)
        if lbfgs.length == 0.0:
            downhill(lbfgs, here.slope, lbfgs.direction)
            size = math.sqrt(dot(lbfgs.direction, lbfgs.direction))
            if not size > (_SETTLED * width if lbfgs.count > 1 else 0.0):
                return
            lbfgs.length = min(1.0, _REACH / size)
        add(lbfgs.length, lbfgs.direction, 0.0, lbfgs.direction, step)
        combine(step, x, 1.0, x, rotator.scratch)
        if not nearest(rotator.manifold, x, rotator.scratch, rotator.point):
            return
        trial.value = _huber(rotator, rotator.point, width, trial.slope)
        if judge(lbfgs, here, trial) == ACCEPTED:
            remember(lbfgs, here, trial)
            copy(rotator.point, x)
            here.value, here.slope, trial.slope = trial.value, trial.slope, here.slope


@interface.rotate.register
def rotate(rotator: SmoothedRotation, x: Matrix, narrowest: float) -> None:
    entry, share = math.sqrt(dot(x, x) / rotator.entries), 1.0
    while share > max(narrowest, _NARROWEST):
        _descend(rotator, x, share * entry)
        share /= _NARROWING
