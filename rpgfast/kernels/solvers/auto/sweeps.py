"""Plane rotations of the columns, which leave an invariant f alone and can lower an l1 penalty.

The l1 norm itself is a poor guide: it mixes strong columns into weak ones that the penalty will
then remove. A column x of curvature c is instead worth |soft(c x, w)|, which is what a proximal
step keeps of it. Under a weak penalty that is c - w'|x|, and the c add up to a constant.
"""

import math

from ...linalg.blocks import rotate_pair
from ...runtime.calls import inline, internal, kernel
from ...runtime.clock import Clock, is_late
from ...runtime.simd import LANES, fma, if_less, load, magnitude, splat, total
from ...runtime.structs import Matrix
from ...terms.l1 import L1

_ANGLES = 8
_SEVERITY = 0.7  # on the weights: a mild guide keeps the two starts of the opening apart


@kernel
def _loss(
    penalty: L1, x: Matrix, curvatures: Matrix, i: int, j: int, cosine: float, sine: float
) -> float:
    """c - |soft(c x, w)| for column i, after it becomes cosine x_i + sine x_j."""
    c = cosine**2 * curvatures[i, i] + sine**2 * curvatures[j, j]
    c += sine * cosine * (curvatures[i, j] + curvatures[j, i])
    if not c > 0.0:
        return float(c)
    scale, weights, stride = c / _SEVERITY, penalty.weights, penalty.stride
    own, other, removed = splat(scale * cosine), splat(scale * sine), splat(0.0)
    for k in range(0, x.shape[1], LANES):
        size = magnitude(fma(own, load(x, i, k), other * load(x, j, k)))
        weight = load(weights, i, k * stride)
        cut = if_less(size, weight, size, weight)
        removed = fma(cut, size + size - cut, removed)
    share = min(float(total(removed)) / scale**2, 1.0)
    return float(c * share / (1.0 + math.sqrt(1.0 - share)))


@inline
def _pair_loss(penalty: L1, x: Matrix, curvatures: Matrix, i: int, j: int, angle: float) -> float:
    cosine, sine = math.cos(angle), math.sin(angle)
    first = _loss(penalty, x, curvatures, i, j, cosine, sine)
    return first + _loss(penalty, x, curvatures, j, i, cosine, -sine)


@inline
def _rotate_both_sides(m: Matrix, i: int, j: int, angle: float) -> None:
    cosine, sine = math.cos(angle), math.sin(angle)
    for k in range(len(m)):
        m[i, k], m[j, k] = cosine * m[i, k] + sine * m[j, k], cosine * m[j, k] - sine * m[i, k]
    for k in range(len(m)):
        m[k, i], m[k, j] = cosine * m[k, i] + sine * m[k, j], cosine * m[k, j] - sine * m[k, i]


@internal
def sparsify(penalty: L1, x: Matrix, curvatures: Matrix, sweeps: int, clock: Clock) -> bool:
    """Give each pair of columns the best angle on a grid, in place. True if x changed.

    The unit vector X v has the curvature v' curvatures v.
    """
    changed = False
    for _ in range(sweeps):
        turned = False
        for i in range(x.shape[0]):
            is_late(clock, 24.0 * _ANGLES * i * x.shape[1])
            for j in range(i):
                best, least = 0.0, _pair_loss(penalty, x, curvatures, i, j, 0.0)
                least -= 1e-7 * abs(least)
                for index in range(1 - _ANGLES // 2, 1 + _ANGLES // 2):
                    angle = index * 0.5 * math.pi / _ANGLES
                    loss = _pair_loss(penalty, x, curvatures, i, j, angle) if index else least
                    if loss < least:
                        best, least = angle, loss
                if best != 0.0:
                    rotate_pair(x, i, j, best)
                    _rotate_both_sides(curvatures, i, j, best)
                    changed, turned = True, True
        if not turned:
            break
    return changed
