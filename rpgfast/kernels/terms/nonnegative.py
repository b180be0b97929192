"""A weighted sum on the non-negative orthant."""

import math

from .. import interface
from ..interface import Penalty
from ..runtime.simd import LANES, fma, if_less, load, splat, store, total
from ..runtime.structs import Matrix


class NonNegative(Penalty):
    """sum_ij w_ij X_ij where X >= 0, and infinity elsewhere"""

    weights: Matrix  # laid out as for `L1`
    stride: int


@interface.penalty_value.register
def nonnegative_value(penalty: NonNegative, x: Matrix) -> float:
    value = zero = splat(0.0)
    for j in range(x.shape[0]):
        for k in range(0, x.shape[1], LANES):
            entry, weight = load(x, j, k), load(penalty.weights, j, k * penalty.stride)
            value = if_less(entry, zero, splat(math.inf), fma(weight, entry, value))
    return float(total(value))


@interface.shrink.register
def nonnegative_shrink(
    penalty: NonNegative, step: float, b: Matrix, x: Matrix, eta: Matrix
) -> tuple[float, float, float]:
    value = slope = squares = zero = splat(0.0)
    for j in range(x.shape[0]):
        for k in range(0, x.shape[1], LANES):
            weight, target = load(penalty.weights, j, k * penalty.stride), load(b, j, k)
            z = target - splat(step) * weight
            z = if_less(z, zero, zero, z)
            move = z - load(x, j, k)
            store(eta, j, k, move)
            value = fma(weight, z, value)
            slope = fma(load(x, j, k) - target, move, slope)
            squares = fma(move, move, squares)
    return total(value), total(slope), total(squares)


@interface.shrink_diagonal.register
def nonnegative_diagonal(
    penalty: NonNegative, step: float, b: Matrix, blur: float, out: Matrix
) -> None:
    for j in range(b.shape[0]):
        for k in range(0, b.shape[1], LANES):
            level = splat(step) * load(penalty.weights, j, k * penalty.stride)
            gap, near = level - load(b, j, k), splat(blur)
            store(out, j, k, if_less(splat(0.0), gap, near / (near + gap), splat(1.0)))
