"""The smooth term of canonical correlation analysis."""

import math

from .. import interface
from ..interface import Smooth
from ..linalg.blocks import combine, gram, row_add, row_dot
from ..runtime.structs import Matrix, Vector


class Correlation(Smooth):
    """-sum_j w_j u_j'C v_j / sqrt((1 + r_j |u_j|^2) (1 + s_j |v_j|^2)) at the point [U V]."""

    left: Matrix  # L, (rank, width), where C = L'R
    right: Matrix  # R, or no rows for the identity
    weights: Vector  # w
    ridges: Vector  # r, then s
    left_scores: Matrix  # (p, rank)
    right_scores: Matrix


@interface.evaluate.register
def evaluate_correlation(smooth: Correlation, x: Matrix, gradient: Matrix) -> float:
    p = len(smooth.weights)
    if len(smooth.right):
        gram(x[:p], smooth.left, smooth.left_scores)
        gram(x[p:], smooth.right, smooth.right_scores)
        combine(smooth.right_scores, smooth.left, 0.0, x, gradient[:p])
        combine(smooth.left_scores, smooth.right, 0.0, x, gradient[p:])
    else:
        combine(x[p:], smooth.left, 0.0, x, gradient[:p])
        gram(x[:p], smooth.left, gradient[p:])
    result = 0.0
    for j in range(p):
        r, s = smooth.ridges[j], smooth.ridges[p + j]
        first, second = 1.0 + r * row_dot(x, x, j), 1.0 + s * row_dot(x, x, p + j)
        factor = -smooth.weights[j] / math.sqrt(first * second)
        value = factor * row_dot(x, gradient, j)
        row_add(factor, gradient, -r * value / first, x, j, gradient)
        row_add(factor, gradient, -s * value / second, x, p + j, gradient)
        result += value
    return result
