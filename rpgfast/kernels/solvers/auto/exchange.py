"""Replacing a poor column by a single variable, for f = -tr(X'C X) with an l1 penalty.

Under a strong penalty the best answers have such columns, and no descent leads from one to another.
Column j adds g_j - x_j'C x_j to F, and costs the others what they would gain if they need not be
orthogonal to it. Variable i would add w_ij - C_ii, and cost the others their entries in row i.
"""

import math

from ...linalg.blocks import copy, row_dot, row_scale
from ...manifolds.normals import pair
from ...prox.dual import THETA
from ...runtime.calls import inline, internal, kernel
from ...runtime.clock import is_late
from ...runtime.simd import LANES, fma, load, soft_threshold, splat, store, total
from ...runtime.structs import Matrix
from ...terms.l1 import column_l1
from .state import QuasiNewton, reassess, rough_step

_TAKEN = 0.25  # a variable that holds this much of other columns is theirs
_WORTHWHILE = 0.01  # a gain, as a share of the column's penalty, that pays for a lap


@inline
def _loss(method: QuasiNewton, j: int) -> float:
    """What column j loses with an entry, over the entry's square."""
    return float(0.5 * method.first_curvature / method.couplings[j, j])


@kernel
def _relief(method: QuasiNewton, j: int) -> float:
    """The fall of the proximal model if the multipliers of column j were dropped."""
    x, argument, theta = method.x, method.prox.argument, method.prox.vectors[THETA]
    weights, stride, result = method.l1.weights, method.l1.stride, 0.0
    for a in range(len(x)):
        index, weight = pair(a, j)
        step, squares = method.step * method.scales[a], splat(0.0)
        force = splat(-method.scales[a] * weight * theta[index])
        for k in range(0, x.shape[1] if a != j else 0, LANES):
            level, b = splat(step) * load(weights, a, k * stride), load(argument, a, k)
            change = soft_threshold(fma(force, load(x, j, k), b), level) - soft_threshold(b, level)
            squares = fma(change, change, squares)
        result += 0.5 * total(squares) / step
    return result


@kernel
def _best_variable(method: QuasiNewton, j: int, costs: Matrix) -> tuple[int, float]:
    """The variable that would add least to F in place of column j, and how much."""
    x, weights, stride = method.x, method.l1.weights, method.l1.stride
    own, best, least = _loss(method, j), 0, math.inf
    for i in range(len(method.variances)):
        cost = costs[0, i] - own * x[j, i] ** 2 + weights[j, i * stride]
        if not cost < least:
            continue
        taken = 0.0
        for a in range(len(x)):
            taken += x[a, i] ** 2 if a != j else 0.0
        if taken < _TAKEN:
            best, least = i, cost
    return best, least


@internal
def exchange(method: QuasiNewton, out: Matrix) -> bool:
    """Write x with every exchange that promises a gain. False if there is none."""
    x, costs, changed = method.x, method.direction, False
    for i in range(len(method.variances)):
        costs[0, i] = -method.variances[i]
    for j in range(len(x)):
        own = splat(_loss(method, j))
        for k in range(0, x.shape[1], LANES):
            store(costs, 0, k, fma(own * load(x, j, k), load(x, j, k), load(costs, 0, k)))
    reassess(method)
    rough_step(method, x, out)
    copy(x, out)
    for j in range(len(x)):
        is_late(method.clock, 8.0 * x.size)
        penalty = column_l1(method.l1, x, j)
        i, replacement = _best_variable(method, j, costs)
        gain = penalty + 0.5 * row_dot(x, method.gradient, j) - replacement
        if not changed and gain > -penalty:  # reliefs do not add up, so only one counts
            gain += _relief(method, j)
        if gain > _WORTHWHILE * penalty and x[j, i] ** 2 < 1.0 - _WORTHWHILE:
            row_scale(0.0, x, j, out)
            for a in range(len(x)):
                out[a, i] = a == j
            costs[0, i], changed = math.inf, True
    return changed
