"""The smooth term of adjusted sparse PCA."""

import math

import numpy as np

from .. import interface
from ..interface import Operator, Smooth, apply
from ..linalg.blocks import combine, gram
from ..runtime.calls import inline, kernel
from ..runtime.structs import Matrix, Vector

_LOST = 1e-15  # a squared residual below this share of |C| |X u|^2 is rounding error


class AdjustedDeviation(Smooth):
    """-sum_j importance_j R_jj, where R'R = X'C X.

    Score j less its regression on the earlier ones is A X u_j, of length R_jj. As u_j minimises
    that length it counts as fixed, and the gradient is -C X sum_j importance_j u_j u_j' / R_jj.
    """

    operator: Operator
    importance: Vector
    norm: float  # |A|_2
    rank: int  # of C, if that is below p
    image: Matrix  # C X / norm^2
    products: Matrix  # (p, p): X'C X / norm^2, as the regressions leave it
    residuals: Matrix  # (p, p): the u_j
    weights: Matrix  # (p, p): the gradient is weights image


@inline
def _subtract(factor: float, a: Vector, first: int, last: int, out: Vector) -> None:
    for k in range(np.uint64(first), np.uint64(last)):
        out[k] -= factor * a[k]


@kernel
def _regress_out(products: Matrix, residuals: Matrix, j: int) -> None:
    """Take score j out of the later ones. Only the upper triangle of `products` is kept."""
    p = len(products)
    for i in range(j + 1, p):
        slope = products[j, i] / products[j, j]
        _subtract(slope, products[j], i, p, products[i])
        _subtract(slope, residuals[j], 0, j + 1, residuals[i])


@interface.evaluate.register
def evaluate_adjusted(smooth: AdjustedDeviation, x: Matrix, gradient: Matrix) -> float:
    products, residuals, weights = smooth.products, smooth.residuals, smooth.weights
    p, norm, unspent = len(x), smooth.norm, smooth.rank
    apply(smooth.operator, 1.0 / norm**2, x, smooth.image)
    gram(x, smooth.image, products)
    for i in range(p):
        for j in range(p):
            residuals[i, j], weights[i, j] = 1.0 if i == j else 0.0, 0.0
    value = noise = 0.0
    for j in range(p):
        u, size = residuals[j], 0.0
        for k in range(j + 1):
            size += u[k] ** 2
        # A score that the earlier ones predict adds nothing, and takes nothing from later ones.
        if unspent == 0 or products[j, j] <= _LOST * size:
            continue
        unspent -= 1
        deviation, importance = math.sqrt(products[j, j]), smooth.importance[j] * norm
        value += importance * deviation
        noise += importance * size / deviation
        _regress_out(products, residuals, j)
        for i in range(j + 1):
            _subtract(importance * u[i] / deviation, u, 0, j + 1, weights[i])
    combine(weights, smooth.image, 0.0, x, gradient)
    smooth.magnitude = 0.1 * noise
    return -value
