"""The weighted l1 norm of complex entries.

Each is a group of two, so the prox and its Jacobian are those of `group.py`.
"""

from .. import interface
from ..linalg.complexes import marked, real_product
from ..runtime.calls import inline
from ..runtime.simd import LANES, Lanes, fma, if_less, load, root, splat, store, total
from ..runtime.structs import Matrix
from .columnwise import Columnwise


class Modulus(Columnwise):
    """sum_ij w_ij |X_ij|"""

    weights: Matrix  # laid out as for `L1`, with each weight in both lanes of its number
    stride: int
    scales: Matrix  # points, from the last `column_diagonal`
    radials: Matrix


@inline
def _cut(level: Lanes, norm: Lanes) -> Lanes:
    """The share of a number that the prox takes away."""
    zero = splat(0.0)
    return if_less(level, norm, level / norm, if_less(zero, level, splat(1.0), zero))


@interface.penalty_value.register
def modulus_value(penalty: Modulus, x: Matrix) -> float:
    value = splat(0.0)
    for j in range(len(x)):
        for k in range(0, x.shape[1], LANES):
            norm = root(real_product(load(x, j, k), load(x, j, k)))
            value = fma(load(penalty.weights, j, k * penalty.stride), norm, value)
    return float(0.5 * total(value))


@interface.shrink_column.register
def modulus_shrink_column(
    penalty: Modulus, j: int, step: float, b: Matrix, x: Matrix, eta: Matrix
) -> tuple[float, float, float]:
    value = slope = squares = splat(0.0)
    for k in range(0, x.shape[1], LANES):
        weight, target = load(penalty.weights, j, k * penalty.stride), load(b, j, k)
        norm = root(real_product(target, target))
        scale = splat(1.0) - _cut(splat(step) * weight, norm)
        move = scale * target - load(x, j, k)
        store(eta, j, k, move)
        value = fma(weight, scale * norm, value)
        slope = fma(load(x, j, k) - target, move, slope)
        squares = fma(move, move, squares)
    return 0.5 * total(value), total(slope), total(squares)


@interface.column_diagonal.register
def modulus_diagonal(
    penalty: Modulus, j: int, step: float, b: Matrix, blur: float, out: Matrix
) -> None:
    """Near a kink a phase turns at almost no cost, and Newton's steps along it would be wild. So
    the blur also keeps s from vanishing."""
    near, zero, one = splat(blur), splat(0.0), splat(1.0)
    for k in range(0, b.shape[1], LANES):
        level, target = splat(step) * load(penalty.weights, j, k * penalty.stride), load(b, j, k)
        square = real_product(target, target)
        norm = root(square)
        scale, least = one - _cut(level, norm), near / (near + level)
        scale = if_less(
            norm, level, near / (near + level - norm), if_less(scale, least, least, scale)
        )
        excess = if_less(splat(1e-200), square, norm - level, zero)
        radial = if_less(zero, excess, (one - scale) / square, zero)
        store(penalty.scales, j, k, splat(step) * scale)
        store(penalty.radials, j, k, splat(step) * radial)
        diagonal = fma(radial * target, target, scale)
        store(out, j, k, if_less(zero, excess, marked(diagonal, target), diagonal))


@interface.shrink_derivative.register
def modulus_derivative(penalty: Modulus, step: float, b: Matrix, d: Matrix, out: Matrix) -> None:
    inverse = splat(1.0 / step)
    for j in range(len(b)):
        for k in range(0, b.shape[1], LANES):
            target, change = load(b, j, k), load(d, j, k)
            radial = load(penalty.radials, j, k) * real_product(target, change)
            store(out, j, k, inverse * fma(radial, target, load(penalty.scales, j, k) * change))
