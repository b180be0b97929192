"""The weighted l1 norm."""

from .. import interface
from ..runtime.calls import kernel
from ..runtime.simd import (
    LANES,
    fma,
    if_less,
    load,
    magnitude,
    soft_threshold,
    splat,
    store,
    total,
)
from ..runtime.structs import Matrix
from .columnwise import Columnwise


class L1(Columnwise):
    """sum_ij w_ij |X_ij|"""

    is_l1 = True

    weights: Matrix  # a point; or, with stride 0, each column's weight in every lane
    stride: int


@kernel
def column_l1(penalty: L1, x: Matrix, j: int) -> float:
    weights, stride = penalty.weights, penalty.stride
    value = splat(0.0)
    for k in range(0, x.shape[1], LANES):
        value = fma(load(weights, j, k * stride), magnitude(load(x, j, k)), value)
    return float(total(value))


@interface.penalty_value.register
def l1_value(penalty: L1, x: Matrix) -> float:
    result = 0.0
    for j in range(x.shape[0]):
        result += column_l1(penalty, x, j)
    return result


@interface.shrink_column.register
def l1_shrink_column(
    penalty: L1, j: int, step: float, b: Matrix, x: Matrix, eta: Matrix
) -> tuple[float, float, float]:
    weights, stride = penalty.weights, penalty.stride
    value = slope = squares = splat(0.0)
    for k in range(0, x.shape[1], LANES):
        weight, target, here = load(weights, j, k * stride), load(b, j, k), load(x, j, k)
        z = soft_threshold(target, splat(step) * weight)
        move = z - here
        store(eta, j, k, move)
        value = fma(weight, magnitude(z), value)
        slope = fma(here - target, move, slope)
        squares = fma(move, move, squares)
    return total(value), total(slope), total(squares)


@interface.column_diagonal.register
def l1_diagonal(penalty: L1, j: int, step: float, b: Matrix, blur: float, out: Matrix) -> None:
    for k in range(0, b.shape[1], LANES):
        level = splat(step) * load(penalty.weights, j, k * penalty.stride)
        gap, near = level - magnitude(load(b, j, k)), splat(blur)
        store(out, j, k, if_less(splat(0.0), gap, near / (near + gap), splat(1.0)))
