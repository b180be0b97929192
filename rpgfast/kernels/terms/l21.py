"""The row-wise l2,1 norm."""

from .. import interface
from ..interface import Penalty
from ..runtime.calls import inline
from ..runtime.simd import (
    LANES,
    Lanes,
    fma,
    if_less,
    load,
    root,
    splat,
    store,
    total,
)
from ..runtime.structs import Matrix


class L21(Penalty):
    """sum_i w_i |row i of X|"""

    weights: Matrix  # (1, width)


@inline
def _across(u: Matrix, v: Matrix, k: int) -> Lanes:
    """Inner products of the users' rows k to k + LANES."""
    result = splat(0.0)
    for j in range(u.shape[0]):
        result = fma(load(u, j, k), load(v, j, k), result)
    return result


@inline
def _row_scale(penalty: L21, step: float, b: Matrix, k: int) -> tuple[Lanes, Lanes, Lanes]:
    """|b_i|, and s and c in prox(b)_i = s b_i, whose Jacobian is s I + c b_i b_i'."""
    zero, one = splat(0.0), splat(1.0)
    norm, level = root(_across(b, b, k)), splat(step) * load(penalty.weights, 0, k)
    cut = if_less(level, norm, level / norm, if_less(zero, level, one, zero))
    return norm, one - cut, if_less(level, norm, cut / norm / norm, zero)


@interface.penalty_value.register
def l21_value(penalty: L21, x: Matrix) -> float:
    value = splat(0.0)
    for k in range(0, x.shape[1], LANES):
        value = fma(load(penalty.weights, 0, k), root(_across(x, x, k)), value)
    return float(total(value))


@interface.shrink.register
def l21_shrink(
    penalty: L21, step: float, b: Matrix, x: Matrix, eta: Matrix
) -> tuple[float, float, float]:
    value = slope = squares = splat(0.0)
    for k in range(0, x.shape[1], LANES):
        norm, scale, _ = _row_scale(penalty, step, b, k)
        value = fma(load(penalty.weights, 0, k), scale * norm, value)
        for j in range(x.shape[0]):
            move = scale * load(b, j, k) - load(x, j, k)
            store(eta, j, k, move)
            slope = fma(load(x, j, k) - load(b, j, k), move, slope)
            squares = fma(move, move, squares)
    return total(value), total(slope), total(squares)


@interface.shrink_diagonal.register
def l21_diagonal(penalty: L21, step: float, b: Matrix, blur: float, out: Matrix) -> None:
    for k in range(0, b.shape[1], LANES):
        _, scale, radial = _row_scale(penalty, step, b, k)
        for j in range(b.shape[0]):
            store(out, j, k, fma(radial * load(b, j, k), load(b, j, k), scale))


@interface.shrink_derivative.register
def l21_derivative(penalty: L21, step: float, b: Matrix, d: Matrix, out: Matrix) -> None:
    for k in range(0, b.shape[1], LANES):
        _, scale, radial = _row_scale(penalty, step, b, k)
        radial = radial * _across(b, d, k)
        for j in range(b.shape[0]):
            store(out, j, k, fma(radial, load(b, j, k), scale * load(d, j, k)))
