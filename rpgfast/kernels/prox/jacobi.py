"""A rough proximal step for l1 on Stiefel, by Jacobi's method on the dual.

One or two steps usually do, and no Newton system is formed.
"""

import math

from ..interface import EPSILON
from ..linalg.small import blend, inner
from ..linalg.strips import take_sums
from ..manifolds.stiefel_normals import add_shares, best_length, jacobi_step, set_diagonal
from ..runtime.calls import internal, kernel
from ..runtime.simd import STRIP, fma, if_less, magnitude
from ..runtime.structs import Matrix
from ..runtime.wide import is_nonzero, load_wide, wide
from .dual import DIRECTION, RESIDUAL, THETA
from .sparse import SparseProx, sparse_dual_cost
from .tangent import begin_solve, end_solve

_STEPS = 4  # what they leave is carried to the next solve, in its warm start
_BLUR = 0.4  # entries this many residuals short of their kink count, as a step may take them there


@kernel
def _find_shares(prox: SparseProx, x: Matrix, step: float) -> None:
    """On the support of the last proximal point."""
    normals, weights, stride, residual = (
        prox.stiefel,
        prox.l1.weights,
        prox.l1.stride,
        prox.vectors[RESIDUAL],
    )
    blur, zero = wide(-_BLUR * math.sqrt(inner(residual, residual))), wide(0.0)
    for k in range(0, x.shape[1], STRIP):
        for j in range(len(x)):
            level = wide(step * prox.boost * prox.scales[j])
            kink = fma(level, load_wide(weights, j, k * stride), blur)
            mask = if_less(kink, magnitude(load_wide(prox.argument, j, k)), wide(1.0), zero)
            if is_nonzero(mask):
                add_shares(normals, j, mask, x, k)
    take_sums(normals.sums, normals.shares)
    set_diagonal(normals, prox.scales)


@internal
def solve_roughly(
    prox: SparseProx, x: Matrix, gradient: Matrix, step: float, rtol: float, eta: Matrix
) -> None:
    """Find eta to within about rtol |eta|."""
    normals, vectors = prox.stiefel, prox.vectors
    theta, residual, direction = vectors[THETA], vectors[RESIDUAL], vectors[DIRECTION]
    cost, length = begin_solve(prox, x, gradient, step, eta), 1.0
    noise = 16 * EPSILON * (abs(cost) + step * abs(prox.penalty_value))
    normals.factored = False
    set_diagonal(normals, prox.scales)
    for _ in range(_STEPS):
        decrement = jacobi_step(normals, residual, direction)
        if decrement > rtol**2 * prox.energy:
            _find_shares(prox, x, step)
            decrement = jacobi_step(normals, residual, direction)
        if prox.clock.expired or not decrement > rtol**2 * prox.energy:
            blend(1.0, theta, -1.0, direction, theta)
            end_solve(prox, step, cost - 0.5 * decrement)
            return
        prox.iterations += 1
        blend(1.0, theta, -length, direction, theta)
        before, cost = cost, sparse_dual_cost(prox, x, gradient, step, theta, eta)
        best = best_length(length, decrement, inner(residual, direction))
        if not cost <= before + noise:
            blend(1.0, theta, length - min(best, 0.5 * length), direction, theta)
            cost = sparse_dual_cost(prox, x, gradient, step, theta, eta)
        length = best
    end_solve(prox, step, cost - 0.5 * jacobi_step(normals, residual, direction))
