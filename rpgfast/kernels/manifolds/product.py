"""Two manifolds of one shape side by side: a point is [U V], and each half keeps to its own."""

from .. import interface
from ..interface import (
    Manifold,
    Normals,
    anchor_normals,
    bending,
    factorise,
    nearest,
    newton_product,
    precondition,
    restrict,
    retract,
    spread,
)
from ..runtime.structs import Matrix, Vector


class Product(Manifold):
    first: Manifold
    second: Manifold


@interface.nearest.register
def nearest_halves(manifold: Product, x: Matrix, v: Matrix, out: Matrix) -> bool:
    p = len(x) // 2
    manifold.cancellation = max(manifold.first.cancellation, manifold.second.cancellation)
    found = nearest(manifold.first, x[:p], v[:p], out[:p])
    return found and nearest(manifold.second, x[p:], v[p:], out[p:])


@interface.retract.register
def retract_halves(manifold: Product, x: Matrix, eta: Matrix, out: Matrix) -> bool:
    p = len(x) // 2
    found = retract(manifold.first, x[:p], eta[:p], out[:p])
    return found and retract(manifold.second, x[p:], eta[p:], out[p:])


class ProductNormals(Normals):
    """The first half's multipliers, then the second's. None of them is soft."""

    first: Normals
    second: Normals


@interface.anchor_normals.register
def anchor_halves(
    normals: ProductNormals, x: Matrix, gradient: Matrix, step: float, out: Vector
) -> None:
    p, k = len(x) // 2, normals.first.size
    anchor_normals(normals.first, x[:p], gradient[:p], step, out[:k])
    anchor_normals(normals.second, x[p:], gradient[p:], step, out[k:])


@interface.spread.register
def spread_halves(
    normals: ProductNormals, x: Matrix, theta: Vector, scale: float, v: Matrix, out: Matrix
) -> None:
    p, k = len(x) // 2, normals.first.size
    spread(normals.first, x[:p], theta[:k], scale, v[:p], out[:p])
    spread(normals.second, x[p:], theta[k:], scale, v[p:], out[p:])


@interface.restrict.register
def restrict_halves(
    normals: ProductNormals, x: Matrix, v: Matrix, theta: Vector, out: Vector
) -> float:
    p, k = len(x) // 2, normals.first.size
    restrict(normals.first, x[:p], v[:p], theta[:k], out[:k])
    restrict(normals.second, x[p:], v[p:], theta[k:], out[k:])
    return 0.0


@interface.factorise.register
def factorise_halves(
    normals: ProductNormals, x: Matrix, diagonal: Matrix, scales: Vector, damping: float
) -> None:
    p = len(x) // 2
    factorise(normals.first, x[:p], diagonal[:p], scales[:p], damping)
    factorise(normals.second, x[p:], diagonal[p:], scales[p:], damping)


@interface.newton_product.register
def newton_product_halves(normals: ProductNormals, theta: Vector, out: Vector) -> None:
    k = normals.first.size
    newton_product(normals.first, theta[:k], out[:k])
    newton_product(normals.second, theta[k:], out[k:])


@interface.precondition.register
def precondition_halves(normals: ProductNormals, residual: Vector, out: Vector) -> None:
    k = normals.first.size
    precondition(normals.first, residual[:k], out[:k])
    precondition(normals.second, residual[k:], out[k:])


@interface.bending.register
def bending_halves(
    normals: ProductNormals, theta: Vector, shift: float, shared: bool, out: Vector
) -> None:
    p, k = len(out) // 2, normals.first.size
    bending(normals.first, theta[:k], shift, shared, out[:p])
    bending(normals.second, theta[k:], shift, shared, out[p:])
