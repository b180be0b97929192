"""The group norm: in each column, a weighted sum of the norms of groups of entries.

The prox scales a group b by s = max(1 - level / |b|, 0), and its Jacobian is s I + c b b', with
c = level / |b|^3 where s > 0. `column_diagonal` stores s and c, each times the column's step, so
that `shrink_derivative` serves columns with steps of their own.
"""

import math

import numpy as np

from .. import interface
from ..runtime.calls import inline
from ..runtime.structs import Indices, Matrix, Offsets
from .columnwise import Columnwise


class Group(Columnwise):
    """sum_gj w_gj |X[group g, j]|"""

    weights: Matrix  # (p, groups)
    members: Indices  # the rows, group after group
    starts: Offsets  # of each group in `members`
    scales: Matrix  # s, (p, groups)
    radials: Matrix  # c


@inline
def _span(penalty: Group, g: int) -> range:
    return range(np.uint64(penalty.starts[g]), np.uint64(penalty.starts[g + 1]))


@inline
def _inner(penalty: Group, g: int, j: int, u: Matrix, v: Matrix) -> float:
    members, result = penalty.members, 0.0
    for k in _span(penalty, g):
        i = np.uint32(members[k])
        result += u[j, i] * v[j, i]
    return result


@inline
def _clear_padding(penalty: Group, j: int, out: Matrix) -> None:
    for i in range(len(penalty.members), out.shape[1]):
        out[j, i] = 0.0


@interface.penalty_value.register
def group_value(penalty: Group, x: Matrix) -> float:
    value = 0.0
    for j in range(len(x)):
        for g in range(penalty.weights.shape[1]):
            value += penalty.weights[j, g] * math.sqrt(_inner(penalty, g, j, x, x))
    return value


@interface.shrink_column.register
def group_shrink_column(
    penalty: Group, j: int, step: float, b: Matrix, x: Matrix, eta: Matrix
) -> tuple[float, float, float]:
    members, value, slope, squares = penalty.members, 0.0, 0.0, 0.0
    for g in range(penalty.weights.shape[1]):
        norm, level = math.sqrt(_inner(penalty, g, j, b, b)), step * penalty.weights[j, g]
        scale = 1.0 - level / norm if level < norm else 1.0 * (level == 0.0)
        value += penalty.weights[j, g] * scale * norm
        for k in _span(penalty, g):
            i = np.uint32(members[k])
            move = eta[j, i] = scale * b[j, i] - x[j, i]
            slope += (x[j, i] - b[j, i]) * move
            squares += move * move
    _clear_padding(penalty, j, eta)
    return value, slope, squares


@interface.column_diagonal.register
def group_diagonal(
    penalty: Group, j: int, step: float, b: Matrix, blur: float, out: Matrix
) -> None:
    members = penalty.members
    for g in range(penalty.weights.shape[1]):
        norm, level = math.sqrt(_inner(penalty, g, j, b, b)), step * penalty.weights[j, g]
        scale, radial = 1.0 * (level == 0.0), 0.0
        if level < norm:
            scale, radial = 1.0 - level / norm, level / norm / norm / norm
        elif blur > 0.0 and norm > 1e-100:  # beyond the kink, only the radial direction responds
            radial = blur / (blur + level - norm) / norm / norm
        penalty.scales[j, g], penalty.radials[j, g] = step * scale, step * radial
        for k in _span(penalty, g):
            i = np.uint32(members[k])
            out[j, i] = scale + radial * b[j, i] * b[j, i]
    _clear_padding(penalty, j, out)


@interface.shrink_derivative.register
def group_derivative(penalty: Group, step: float, b: Matrix, d: Matrix, out: Matrix) -> None:
    members, inverse = penalty.members, 1.0 / step
    for j in range(len(b)):
        for g in range(penalty.weights.shape[1]):
            scale = inverse * penalty.scales[j, g]
            radial = inverse * penalty.radials[j, g] * _inner(penalty, g, j, b, d)
            for k in _span(penalty, g):
                i = np.uint32(members[k])
                out[j, i] = scale * d[j, i] + radial * b[j, i]
        _clear_padding(penalty, j, out)
