"""The proximal subproblem on the tangent space, and its dual.

    minimise <G, eta> + sum_j |eta_j|^2 / (2 t s_j) + g(X + eta)  subject to  N'eta = 0

Column j has the step t s_j. For multipliers theta / t the minimiser is eta = prox(B) - X, where
B_j = X_j + s_j (N theta - t G)_j. The dual cost is convex in theta, with gradient N'eta and
Hessian N'J S N, where J is the Jacobian of the prox.
"""

import math

from .. import interface
from ..interface import (
    Normals,
    Penalty,
    Prox,
    anchor_normals,
    restrict,
    shrink,
    shrink_column,
    spread,
)
from ..linalg.blocks import add, row_add
from ..runtime.calls import inline
from ..runtime.clock import Clock, is_late
from ..runtime.structs import Matrix, Vector

VECTORS = 9
THETA, TRIAL, BASELINE, CARRY, RESIDUAL, DIRECTION, CG_RESIDUAL, CG_SEARCH, CG_IMAGE = range(
    VECTORS
)


class TangentProx(Prox):
    normals: Normals
    penalty: Penalty
    clock: Clock
    rtol: float  # accuracy of `proximal_step`, relative to |eta|
    forcing: float  # the accuracy of Newton directions in a solve that is not rough
    patience: int  # the most Newton steps in a solve
    unit: float  # the norm of a column, which sets what is negligible
    enough: float  # a residual at which every solve ends
    is_relaxed: bool  # see `sparse.py`, whose prox alone obeys it
    boost: float  # a factor on the penalty
    scales: Vector  # s, which is all ones unless the penalty is `columnwise`
    warm: bool  # the carry holds the penalty's share of the last multipliers, over t
    vectors: Matrix  # (VECTORS, normals.size)
    argument: Matrix  # B
    scratch: Matrix
    image: Matrix
    column_values: Vector  # each column's part of g(X + eta), or its even share
    penalty_value: float  # g(X + eta)
    length: float  # |eta|
    energy: float  # sum_j |eta_j|^2 / s_j
    force: float  # the norm of the eta_j / s_j
    model: float  # the minimum
    infeasibility: float  # |N'eta|


@inline
def count_pass(prox: TangentProx, x: Matrix) -> bool:
    """Tell the clock of one pass over x. True if it has run out."""
    return is_late(prox.clock, (2.0 * len(x) + 30.0) * x.size + 5000.0)


@interface.anchor_prox.register
def anchor(prox: TangentProx, x: Matrix, gradient: Matrix, step: float) -> None:
    anchor_normals(prox.normals, x, gradient, step, prox.vectors[BASELINE])


@interface.dual_cost.register
def dual_cost(
    prox: TangentProx, x: Matrix, gradient: Matrix, step: float, theta: Vector, eta: Matrix
) -> float:
    """Returns t times the cost at theta, and leaves its gradient in the residual."""
    count_pass(prox, x)
    penalty, argument, level = prox.penalty, prox.argument, step * prox.boost
    spread(prox.normals, x, theta, -step, gradient, argument)
    if penalty.columnwise:
        value = slope = squares = energy = force = 0.0
        for j in range(len(x)):
            scale = prox.scales[j]
            row_add(1.0, x, scale, argument, j, argument)
            found = shrink_column(penalty, j, scale * level, argument, x, eta)
            prox.column_values[j] = prox.boost * found[0]
            value, slope, squares = value + found[0], slope + found[1] / scale, squares + found[2]
            energy, force = energy + found[2] / scale, force + found[2] / scale**2
    else:
        add(1.0, x, 1.0, argument, argument)
        value, slope, squares = shrink(penalty, level, argument, x, eta)
        energy = force = squares
        for j in range(len(x)):
            prox.column_values[j] = prox.boost * value / len(x)
    softness = restrict(prox.normals, x, eta, theta, prox.vectors[RESIDUAL])
    prox.length, prox.energy, prox.force = math.sqrt(squares), energy, math.sqrt(force)
    prox.penalty_value = prox.boost * value
    return 0.5 * (softness - energy) - slope - level * value
