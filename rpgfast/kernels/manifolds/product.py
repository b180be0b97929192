"""A product of manifolds, as a chain: each link does its own factor's work and calls the rest."""

from .. import interface
from ..interface import (
    Manifold,
    Normals,
    anchor_normals,
    bending,
    factorise,
    inverse_retract,
    inverse_transport,
    inverse_transport_adjoint,
    nearest,
    newton_product,
    precondition,
    project,
    restrict,
    retract,
    spread,
    transport,
)
from ..linalg.window import Window, enter, leave
from ..runtime.calls import inline
from ..runtime.structs import Matrix, Vector


class Product(Manifold):
    own: Manifold
    rest: Manifold
    is_last: bool
    window: Window
    ends: Window  # a transport's eta and y


@interface.project.register
def project_each(link: Product, x: Matrix, v: Matrix, out: Matrix) -> None:
    w = link.window
    enter(w, x, v, out)
    project(link.own, w.x, w.v, w.out)
    leave(w, out)
    if not link.is_last:
        project(link.rest, x, v, out)


@interface.nearest.register
def nearest_each(link: Product, x: Matrix, v: Matrix, out: Matrix) -> bool:
    w = link.window
    enter(w, x, v, out)
    found = nearest(link.own, w.x, w.v, w.out)
    leave(w, out)
    found = found and (link.is_last or nearest(link.rest, x, v, out))
    link.cancellation = max(link.own.cancellation, link.rest.cancellation)
    return found


@interface.retract.register
def retract_each(link: Product, x: Matrix, eta: Matrix, out: Matrix) -> bool:
    w = link.window
    enter(w, x, eta, out)
    found = retract(link.own, w.x, w.v, w.out)
    leave(w, out)
    return found and (link.is_last or retract(link.rest, x, eta, out))


@interface.inverse_retract.register
def inverse_retract_each(link: Product, x: Matrix, y: Matrix, out: Matrix) -> bool:
    w = link.window
    enter(w, x, y, out)
    found = inverse_retract(link.own, w.x, w.v, w.out)
    leave(w, out)
    return found and (link.is_last or inverse_retract(link.rest, x, y, out))


@inline
def _enter_both(link: Product, x: Matrix, eta: Matrix, y: Matrix, v: Matrix, out: Matrix) -> Window:
    enter(link.ends, eta, y, out)
    enter(link.window, x, v, out)
    return link.window


@interface.transport.register
def transport_each(
    link: Product, x: Matrix, eta: Matrix, y: Matrix, v: Matrix, out: Matrix
) -> bool:
    w = _enter_both(link, x, eta, y, v, out)
    found = transport(link.own, w.x, link.ends.x, link.ends.v, w.v, w.out)
    leave(w, out)
    return found and (link.is_last or transport(link.rest, x, eta, y, v, out))


@interface.inverse_transport.register
def inverse_transport_each(
    link: Product, x: Matrix, eta: Matrix, y: Matrix, v: Matrix, out: Matrix
) -> bool:
    w = _enter_both(link, x, eta, y, v, out)
    found = inverse_transport(link.own, w.x, link.ends.x, link.ends.v, w.v, w.out)
    leave(w, out)
    return found and (link.is_last or inverse_transport(link.rest, x, eta, y, v, out))


@interface.inverse_transport_adjoint.register
def inverse_transport_adjoint_each(
    link: Product, x: Matrix, eta: Matrix, y: Matrix, v: Matrix, out: Matrix
) -> bool:
    w = _enter_both(link, x, eta, y, v, out)
    found = inverse_transport_adjoint(link.own, w.x, link.ends.x, link.ends.v, w.v, w.out)
    leave(w, out)
    return found and (link.is_last or inverse_transport_adjoint(link.rest, x, eta, y, v, out))


class ProductNormals(Normals):
    """This factor's multipliers, and then those of the rest. None of them is soft."""

    own: Normals
    rest: Normals
    is_last: bool
    window: Window


@interface.anchor_normals.register
def anchor_each(
    link: ProductNormals, x: Matrix, gradient: Matrix, step: float, out: Vector
) -> None:
    w, k = link.window, link.own.size
    enter(w, x, gradient, x)
    anchor_normals(link.own, w.x, w.v, step, out[:k])
    if not link.is_last:
        anchor_normals(link.rest, x, gradient, step, out[k:])


@interface.spread.register
def spread_each(
    link: ProductNormals, x: Matrix, theta: Vector, scale: float, v: Matrix, out: Matrix
) -> None:
    w, k = link.window, link.own.size
    enter(w, x, v, out)
    spread(link.own, w.x, theta[:k], scale, w.v, w.out)
    leave(w, out)
    if not link.is_last:
        spread(link.rest, x, theta[k:], scale, v, out)


@interface.restrict.register
def restrict_each(link: ProductNormals, x: Matrix, v: Matrix, theta: Vector, out: Vector) -> float:
    w, k = link.window, link.own.size
    enter(w, x, v, x)
    restrict(link.own, w.x, w.v, theta[:k], out[:k])
    return 0.0 if link.is_last else restrict(link.rest, x, v, theta[k:], out[k:])


@interface.factorise.register
def factorise_each(
    link: ProductNormals, x: Matrix, diagonal: Matrix, scales: Vector, damping: float
) -> None:
    w = link.window
    enter(w, x, diagonal, x)
    factorise(link.own, w.x, w.v, scales[w.first : w.first + w.count], damping)
    if not link.is_last:
        factorise(link.rest, x, diagonal, scales, damping)


@interface.newton_product.register
def newton_product_each(link: ProductNormals, theta: Vector, out: Vector) -> None:
    k = link.own.size
    newton_product(link.own, theta[:k], out[:k])
    if not link.is_last:
        newton_product(link.rest, theta[k:], out[k:])


@interface.precondition.register
def precondition_each(link: ProductNormals, residual: Vector, out: Vector) -> None:
    k = link.own.size
    precondition(link.own, residual[:k], out[:k])
    if not link.is_last:
        precondition(link.rest, residual[k:], out[k:])


@interface.bending.register
def bending_each(
    link: ProductNormals, theta: Vector, shift: float, shared: bool, out: Vector
) -> None:
    w, k = link.window, link.own.size
    bending(link.own, theta[:k], shift, shared, out[w.first : w.first + w.count])
    if not link.is_last:
        bending(link.rest, theta[k:], shift, shared, out)
