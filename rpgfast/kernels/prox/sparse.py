"""The dual of the tangent-space prox for l1 on Stiefel, in one pass that skips zeros.

If the prox `is_relaxed`, X may be a little off the manifold. The constraint is then N'eta + c = 0,
with c = (X'X - I) / 2, so the step also returns to the manifold, to first order.
"""

import math

from .. import interface
from ..linalg.small import blend, clear, inner
from ..linalg.strips import accumulate, add_products, combine_strip, enlist, list_at, take_sums
from ..manifolds.normals import to_matrix
from ..manifolds.pivots import Pivots
from ..manifolds.stiefel_normals import StiefelNormals, anchor, take_multipliers, violation
from ..runtime.simd import STRIP, fma, magnitude, soft_threshold
from ..runtime.structs import Matrix, Vector
from ..runtime.wide import load_wide, store_wide, wide
from ..terms.l1 import L1
from .dual import BASELINE, RESIDUAL, TangentProx, count_pass

# Beyond this many columns the dual is so degenerate that Newton's method may never settle. Any
# multipliers give a valid residual, so a solve then ends after this many steps.
MANY_COLUMNS, MANY_COLUMNS_PATIENCE = 64, 20
_CACHED = 1024  # entries of a point that stay in the first cache between two products
_VALUE, _SLOPE, _SQUARES = range(3)


class SparseProx(TangentProx):
    stiefel: StiefelNormals  # `normals`
    l1: L1  # `penalty`
    offset: Vector  # c
    sums: Matrix  # three vectors for each column, which are zero between passes
    totals: Matrix  # of those
    pivots: Pivots  # for `landing.py`


@interface.anchor_prox.register
def anchor_sparse(prox: SparseProx, x: Matrix, gradient: Matrix, step: float) -> None:
    normals = prox.stiefel
    anchor(normals, x, gradient, step, prox.vectors[BASELINE])
    if prox.is_relaxed:
        violation(normals, (x, normals.occupancy), prox.offset)
    else:
        clear(prox.offset)


@interface.dual_cost.register
def sparse_dual_cost(
    prox: SparseProx, x: Matrix, gradient: Matrix, step: float, theta: Vector, eta: Matrix
) -> float:
    count_pass(prox, x)
    normals, weights, stride, p = prox.stiefel, prox.l1.weights, prox.l1.stride, len(x)
    m, here, moved, pulls = (
        normals.multipliers,
        (x, normals.occupancy),
        normals.scratch,
        normals.strip,
    )
    scales, argument, sums, level = prox.scales, prox.argument, prox.sums, step * prox.boost
    to_matrix(theta, m)
    panel = (_CACHED // (p * STRIP) + 1) * STRIP
    for start in range(0, x.shape[1], panel):
        stop = min(start + panel, x.shape[1])
        for k in range(start, stop, STRIP):
            at, count = list_at(k, p), 0
            combine_strip(m, here, k, pulls)
            for j in range(p):
                pull = fma(wide(-step), load_wide(gradient, j, k), load_wide(pulls, j, 0))
                b = fma(wide(scales[j]), pull, load_wide(x, j, k))
                store_wide(argument, j, k, b)
                z = soft_threshold(b, wide(scales[j] * level) * load_wide(weights, j, k * stride))
                accumulate(magnitude(z), load_wide(weights, j, k * stride), sums, j, _VALUE)
                move = z - load_wide(x, j, k)
                store_wide(eta, j, k, move)
                accumulate(pull, move, sums, j, _SLOPE)
                accumulate(move, move, sums, j, _SQUARES)
                count = enlist(moved, at, count, j, move)
            moved[at] = count
        add_products((eta, moved), here, (start, stop), False, normals.sums)
    residual, totals = prox.vectors[RESIDUAL], prox.totals
    take_multipliers(normals, residual)
    blend(1.0, residual, 1.0, prox.offset, residual)
    take_sums(sums, totals)
    value = slope = squares = energy = force = 0.0
    for j in range(p):
        own, prox.column_values[j] = totals[j, _SQUARES], prox.boost * totals[j, _VALUE]
        value, slope, squares = (
            value + prox.column_values[j],
            slope + totals[j, _SLOPE],
            squares + own,
        )
        energy, force = energy + own / scales[j], force + own / scales[j] ** 2
    prox.length, prox.energy, prox.force = math.sqrt(squares), energy, math.sqrt(force)
    prox.penalty_value = value
    return slope + inner(theta, prox.offset) - 0.5 * energy - step * value
