"""The proximal step on the tangent space, by a semismooth Newton method on its dual.

    minimise <G, eta> + |eta|^2 / (2 t) + g(X + eta)  subject to  N'eta = 0

For multipliers theta the minimiser is eta = prox_{t g}(X - t G + N theta) - X. The dual cost is
convex in theta, with gradient N'eta and Hessian N'J N, where J is the Jacobian of the prox.
"""

import math

from .. import interface
from ..interface import (
    EPSILON,
    Normals,
    Penalty,
    Prox,
    anchor_normals,
    factorise,
    precondition,
    restrict,
    shrink,
    shrink_derivative,
    shrink_diagonal,
    spread,
)
from ..linalg.blocks import dot, row_product
from ..linalg.small import blend, clear, inner
from ..runtime.calls import check_signals, inline, kernel
from ..runtime.structs import Matrix, Vector

VECTORS = 9
THETA, _TRIAL, _BASELINE, _CARRY, _RESIDUAL, _DIRECTION, _CG_RESIDUAL, _CG_SEARCH, _CG_IMAGE = (
    range(VECTORS)
)


class TangentProx(Prox):
    normals: Normals
    penalty: Penalty
    rtol: float  # accuracy of `proximal_step`, relative to |eta|
    boost: float  # a factor on the penalty
    work: int  # multiplications since signals were checked
    warm: bool  # the carry holds the penalty's share of the last multipliers, over t
    vectors: Matrix  # (VECTORS, normals.size)
    argument: Matrix  # of the prox
    scratch: Matrix
    image: Matrix
    length: float  # |eta|
    penalty_value: float  # g(X + eta)
    model: float  # the minimum
    infeasibility: float  # |N'eta|


@inline
def _count_pass(prox: TangentProx, x: Matrix) -> None:
    """A degenerate subproblem can take seconds, so look for Ctrl-C in the middle of it."""
    prox.work += x.shape[0] * x.size + 5000
    if prox.work > 2e8:
        prox.work = 0
        check_signals()


@kernel
def _dual_cost(
    prox: TangentProx, x: Matrix, gradient: Matrix, step: float, theta: Vector, eta: Matrix
) -> float:
    """Returns t times the cost at theta, and leaves its gradient in the residual."""
    _count_pass(prox, x)
    spread(prox.normals, x, theta, 1.0, -step, gradient, prox.argument)
    value, slope, squares = shrink(prox.penalty, step * prox.boost, prox.argument, x, eta)
    value *= prox.boost
    softness = restrict(prox.normals, x, eta, theta, prox.vectors[_RESIDUAL])
    prox.length, prox.penalty_value = math.sqrt(squares), value
    return 0.5 * (softness - squares) - slope - step * value


@kernel
def _conjugate_gradients(
    prox: TangentProx, x: Matrix, step: float, damping: float, rtol: float
) -> None:
    """Solve (N'J N + damping) direction = residual, without forming the matrix."""
    normals, vectors = prox.normals, prox.vectors
    direction, residual = vectors[_DIRECTION], vectors[_CG_RESIDUAL]
    search, image = vectors[_CG_SEARCH], vectors[_CG_IMAGE]
    blend(1.0, vectors[_RESIDUAL], 0.0, vectors[_RESIDUAL], residual)
    precondition(normals, residual, search)
    size = first = inner(residual, search)
    clear(direction)
    for count in range(min(2 * normals.size, 100)):
        _count_pass(prox, x)
        if prox.penalty.entrywise:  # `scratch` holds the Jacobian
            spread(normals, x, search, 0.0, 0.0, x, prox.image)
            for j in range(x.shape[0]):
                row_product(prox.scratch, j, prox.image, j, prox.image)
        else:
            spread(normals, x, search, 0.0, 0.0, x, prox.scratch)
            shrink_derivative(
                prox.penalty, step * prox.boost, prox.argument, prox.scratch, prox.image
            )
        restrict(normals, x, prox.image, search, image)
        for i in range(normals.soft, normals.size):
            image[i] += damping * search[i]
        curvature = inner(search, image)
        if not curvature > 0.0:
            if count == 0:
                blend(1.0, search, 0.0, search, direction)
            return
        blend(1.0, direction, size / curvature, search, direction)
        blend(1.0, residual, -size / curvature, image, residual)
        precondition(normals, residual, image)
        previous, size = size, inner(residual, image)
        if size <= rtol**2 * first:
            return
        blend(1.0, image, size / previous, search, search)


@kernel
def _newton_direction(prox: TangentProx, x: Matrix, step: float, rtol: float) -> None:
    # Columns with disjoint supports make the Hessian singular. Blurring the kinks lets each flat
    # direction move about as far as its nearest one; damping covers those that have none.
    blur, damping = 0.05 * prox.infeasibility, 1e-3 * min(prox.infeasibility, 0.1)
    normals = prox.normals
    shrink_diagonal(prox.penalty, step * prox.boost, prox.argument, blur, prox.scratch)
    factorise(normals, x, prox.scratch, damping)
    normals.factored = True
    if normals.exact and prox.penalty.entrywise:
        precondition(normals, prox.vectors[_RESIDUAL], prox.vectors[_DIRECTION])
    else:
        _conjugate_gradients(prox, x, step, damping, rtol)


@kernel
def _line_search(
    prox: TangentProx,
    x: Matrix,
    gradient: Matrix,
    step: float,
    cost: float,
    decrement: float,
    eta: Matrix,
) -> tuple[float, float]:
    """Move theta against the direction until the slope is small. Returns the cost and the length.

    For l1 the slope is piecewise linear, so a secant through two points on one side of its root
    lands on the root, however flat the other side is.
    """
    theta, trial, direction = prox.vectors[THETA], prox.vectors[_TRIAL], prox.vectors[_DIRECTION]
    noise = 16 * EPSILON * (abs(cost) + step * abs(prox.penalty_value))
    low, low_slope, high, high_slope = 0.0, -decrement, math.inf, math.inf
    guess = length = 1.0
    for _ in range(40):
        length = guess
        blend(1.0, theta, -length, direction, trial)
        new_cost = _dual_cost(prox, x, gradient, step, trial, eta)
        slope = -inner(prox.vectors[_RESIDUAL], direction)
        if abs(slope) <= 0.5 * decrement and (slope <= 0.0 or new_cost <= cost + noise):
            break
        if slope < 0.0:
            guess = length - slope * (length - low) / (slope - low_slope)
            low, low_slope = length, slope
        else:
            if high < math.inf:
                guess = length - slope * (high - length) / (high_slope - slope)
            else:
                guess = low + (length - low) * max(0.1, low_slope / (low_slope - slope))
            high, high_slope = length, slope
        if high == math.inf:
            guess = guess if low < guess < 16.0 * low else 16.0 * low
        elif high - low <= 1e-12 * high:
            break
        elif not low < guess < high:
            guess = low + 0.25 * (high - low)
    blend(1.0, trial, 0.0, trial, theta)
    return new_cost, length


@kernel
def _first_multipliers(
    prox: TangentProx, x: Matrix, gradient: Matrix, step: float, eta: Matrix
) -> None:
    normals, baseline, carry = prox.normals, prox.vectors[_BASELINE], prox.vectors[_CARRY]
    anchor_normals(normals, x, gradient, step, baseline)
    if not prox.warm:
        # A very short prox step reveals a subgradient of the penalty.
        short = 1e-6 * step
        shrink(prox.penalty, short * prox.boost, x, x, eta)
        restrict(normals, x, eta, baseline, carry)
        blend(-1.0 / short, carry, 0.0, carry, carry)
        clear(carry[: normals.soft])
        prox.warm = True
    blend(step, baseline, step, carry, prox.vectors[THETA])


@kernel
def solve(
    prox: TangentProx,
    x: Matrix,
    gradient: Matrix,
    step: float,
    rtol: float,
    atol: float,
    eta: Matrix,
) -> None:
    """Find eta to within about rtol |eta|, or to within atol by a stricter test.

    An earlier factorisation is reused for as long as it converges quickly.
    """
    normals, vectors = prox.normals, prox.vectors
    theta, residual, direction = vectors[THETA], vectors[_RESIDUAL], vectors[_DIRECTION]
    _first_multipliers(prox, x, gradient, step, eta)
    cost = _dual_cost(prox, x, gradient, step, theta, eta)
    refresh, previous, least, idle = not normals.factored, math.inf, math.inf, 0
    for _ in range(200 if rtol > 0.0 else 2000):
        size = prox.infeasibility = math.sqrt(inner(residual, residual))
        idle = 0 if size < 0.9 * least else idle + 1
        least = min(least, size)
        if not size > max(atol**2, EPSILON * (1.0 + prox.length)):
            break
        if idle > 2 and size < 64 * EPSILON * math.sqrt(dot(prox.argument, prox.argument)):
            break
        if not refresh:
            precondition(normals, residual, direction)
            refresh = not 0.0 < inner(residual, direction) <= 0.02 * previous
        if refresh:
            _newton_direction(prox, x, step, 0.1 if rtol > 1e-2 else 1e-3)
        decrement = inner(residual, direction)
        if not decrement > max(rtol * prox.length, atol if refresh else 0.0) ** 2:
            # The last Newton step costs nothing on the model and on the next warm start.
            cost -= 0.5 * decrement
            if size < rtol * prox.length:
                blend(1.0, theta, -1.0, direction, theta)
            break
        prox.iterations += 1
        cost, length = _line_search(prox, x, gradient, step, cost, decrement, eta)
        refresh, previous = length != 1.0, decrement
    prox.model = -cost / step
    blend(1.0 / step, theta, -1.0, vectors[_BASELINE], vectors[_CARRY])


@inline
def start_from_zero(prox: TangentProx) -> None:
    """Give the penalty no share in the next solve's first multipliers."""
    clear(prox.vectors[_CARRY])
    prox.warm = True


@interface.reset_prox.register
def reset(prox: TangentProx) -> None:
    prox.warm = prox.normals.factored = False
    prox.iterations, prox.boost = 0, 1.0


@interface.proximal_step.register
def proximal_step(
    prox: TangentProx, x: Matrix, gradient: Matrix, step: float, eta: Matrix
) -> float:
    solve(prox, x, gradient, step, prox.rtol, 0.0, eta)
    return prox.length
