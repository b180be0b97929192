"""Newton directions for the dual of the tangent-space prox."""

from ..interface import (
    column_diagonal,
    factorise,
    newton_product,
    precondition,
    restrict,
    shrink_derivative,
    shrink_diagonal,
    spread,
)
from ..linalg.blocks import row_product, row_scale
from ..linalg.small import blend, clear, inner
from ..runtime.calls import inline, internal, kernel
from ..runtime.clock import is_late
from ..runtime.structs import Matrix, Vector
from .dual import (
    CG_IMAGE,
    CG_RESIDUAL,
    CG_SEARCH,
    DIRECTION,
    RESIDUAL,
    TangentProx,
    count_pass,
)


@inline
def is_stored(prox: TangentProx) -> bool:
    """Whether the normals hold the whole Newton system, so that it can be used again."""
    return prox.normals.assembled and prox.penalty.entrywise


@kernel
def _product(
    prox: TangentProx, x: Matrix, step: float, damping: float, theta: Vector, out: Vector
) -> bool:
    """out = (N'J S N + damping) theta. False if the clock has run out."""
    normals = prox.normals
    if is_stored(prox):
        newton_product(normals, theta, out)
        return not is_late(prox.clock, 4.0 * len(x) ** 3 + 5000.0)
    if prox.penalty.entrywise:  # `scratch` holds the Jacobian
        spread(normals, x, theta, 0.0, x, prox.image)
        for j in range(x.shape[0]):
            row_product(prox.scratch, j, prox.image, j, prox.image)
            row_scale(prox.scales[j], prox.image, j, prox.image)
    else:
        spread(normals, x, theta, 0.0, x, prox.scratch)
        shrink_derivative(prox.penalty, step * prox.boost, prox.argument, prox.scratch, prox.image)
    restrict(normals, x, prox.image, theta, out)
    for i in range(normals.soft, normals.size):
        out[i] += damping * theta[i]
    return not count_pass(prox, x)


@kernel
def _conjugate_gradients(
    prox: TangentProx, x: Matrix, step: float, damping: float, rtol: float
) -> None:
    normals, vectors = prox.normals, prox.vectors
    direction, residual = vectors[DIRECTION], vectors[CG_RESIDUAL]
    search, image = vectors[CG_SEARCH], vectors[CG_IMAGE]
    blend(1.0, vectors[RESIDUAL], 0.0, vectors[RESIDUAL], residual)
    precondition(normals, residual, search)
    size = first = inner(residual, search)
    clear(direction)
    for count in range(min(2 * normals.size, 100)):
        in_time = _product(prox, x, step, damping, search, image)
        curvature = inner(search, image)
        if not (in_time and curvature > 0.0):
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


@internal
def reuse_direction(prox: TangentProx, x: Matrix, rtol: float) -> None:
    """The direction from the last system, or from its preconditioner if that is all there is."""
    if is_stored(prox) and not prox.normals.exact:
        _conjugate_gradients(prox, x, 0.0, 0.0, rtol)
    else:
        precondition(prox.normals, prox.vectors[RESIDUAL], prox.vectors[DIRECTION])


@internal
def newton_direction(prox: TangentProx, x: Matrix, step: float, rtol: float) -> None:
    # Columns with disjoint supports make the Hessian singular. Blurring the kinks lets each flat
    # direction move about as far as its nearest one; damping covers those that have none.
    blur, damping = 0.05 * prox.infeasibility, 1e-3 * min(prox.infeasibility / prox.unit, 0.1)
    if rtol > 1e-2 and not prox.normals.exact:
        damping += 0.005  # a rough direction need not resolve the flat ones, on which CG crawls
    normals, penalty, level = prox.normals, prox.penalty, step * prox.boost
    if penalty.columnwise:
        for j in range(len(x)):
            column_diagonal(penalty, j, prox.scales[j] * level, prox.argument, blur, prox.scratch)
    else:
        shrink_diagonal(penalty, level, prox.argument, blur, prox.scratch)
    is_late(prox.clock, float(len(x) ** (2 if normals.assembled else 1) * x.size))
    factorise(normals, x, prox.scratch, prox.scales, damping)
    normals.factored = True
    if is_stored(prox):
        reuse_direction(prox, x, rtol)
    else:
        _conjugate_gradients(prox, x, step, damping, rtol)
