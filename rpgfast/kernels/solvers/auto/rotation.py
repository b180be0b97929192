"""Plane rotations of the columns, which lower an l1 penalty and leave an invariant f alone."""

import math

from ...linalg.blocks import rotate_pair
from ...runtime.calls import internal, kernel
from ...runtime.clock import Clock, is_late
from ...runtime.simd import LANES, fma, load, magnitude, splat, total
from ...runtime.structs import Matrix
from ...terms.l1 import L1

_ANGLES = 8


@kernel
def _penalty_after(penalty: L1, x: Matrix, i: int, j: int, angle: float) -> float:
    weights, stride = penalty.weights, penalty.stride
    cosine, sine = splat(math.cos(angle)), splat(math.sin(angle))
    first = second = splat(0.0)
    for k in range(0, x.shape[1], LANES):
        u, v = load(x, i, k), load(x, j, k)
        first = fma(load(weights, i, k * stride), magnitude(fma(cosine, u, sine * v)), first)
        second = fma(load(weights, j, k * stride), magnitude(cosine * v - sine * u), second)
    return float(total(first + second))


@internal
def sparsify(penalty: L1, x: Matrix, sweeps: int, clock: Clock) -> bool:
    """Give each pair of columns the best angle on a grid, in place. True if x changed."""
    changed = False
    for _ in range(sweeps):
        turned = False
        for i in range(x.shape[0]):
            is_late(clock, 16.0 * _ANGLES * i * x.shape[1])
            for j in range(i):
                best, least = 0.0, (1.0 - 1e-9) * _penalty_after(penalty, x, i, j, 0.0)
                for index in range(1 - _ANGLES // 2, 1 + _ANGLES // 2):
                    angle = index * 0.5 * math.pi / _ANGLES
                    value = _penalty_after(penalty, x, i, j, angle) if index != 0 else least
                    if value < least:
                        best, least = angle, value
                if best != 0.0:
                    rotate_pair(x, i, j, best)
                    changed, turned = True, True
        if not turned:
            break
    return changed
