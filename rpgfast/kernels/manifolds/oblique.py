"""Unit-norm columns: a product of spheres, with the exponential map as the retraction."""

import math

from .. import interface
from ..interface import Manifold
from ..linalg.blocks import row_add, row_dot, row_scale
from ..runtime.calls import inline, kernel
from ..runtime.structs import Matrix


class Oblique(Manifold):
    pass


@inline
def sinc(angle: float) -> float:
    return math.sin(angle) / angle if angle > 1e-8 else 1.0


@kernel
def _normalise(v: Matrix, j: int, out: Matrix) -> bool:
    norm = math.sqrt(row_dot(v, v, j))
    if not 0.0 < norm < math.inf:
        return False
    row_scale(1.0 / norm, v, j, out)
    return True


@interface.nearest.register
def normalise(manifold: Oblique, x: Matrix, v: Matrix, out: Matrix) -> bool:
    """v / |v|"""
    found = True
    for j in range(v.shape[0]):
        found &= _normalise(v, j, out)
    return found


@interface.project.register
def project(manifold: Oblique, x: Matrix, v: Matrix, out: Matrix) -> None:
    """v - <x, v> x"""
    for j in range(x.shape[0]):
        row_add(1.0, v, -row_dot(x, v, j), x, j, out)


@interface.retract.register
def exponential(manifold: Oblique, x: Matrix, eta: Matrix, out: Matrix) -> bool:
    """x cos|eta| + eta sin|eta| / |eta|, normalised so that rounding cannot build up."""
    found = True
    for j in range(x.shape[0]):
        angle = math.sqrt(row_dot(eta, eta, j))
        row_add(math.cos(angle), x, sinc(angle), eta, j, out)
        found &= _normalise(out, j, out)
    return found


@interface.inverse_retract.register
def logarithm(manifold: Oblique, x: Matrix, y: Matrix, out: Matrix) -> bool:
    """(y - x cos a) a / sin a, where a is the angle between x and y."""
    for j in range(x.shape[0]):
        cosine = row_dot(x, y, j)
        row_add(1.0, y, -cosine, x, j, out)
        sine = math.sqrt(row_dot(out, out, j))
        if sine > 1e-8:
            row_add(math.atan2(sine, cosine) / sine, out, 0.0, out, j, out)
        elif not cosine > 0.0:
            return False
    return True


@kernel
def _transport(x: Matrix, eta: Matrix, v: Matrix, inverse: bool, out: Matrix) -> bool:
    """From x to y: the part of v along eta turns with the geodesic, and the rest is scaled."""
    for j in range(x.shape[0]):
        angle = math.sqrt(row_dot(eta, eta, j))
        if inverse and not angle < math.pi:
            return False
        scale = 1.0 / sinc(angle) if inverse else sinc(angle)
        along = row_dot(eta, v, j)
        turn = along * (math.cos(angle) - scale) / angle**2 if angle > 1e-8 else 0.0
        row_add(scale, v, turn, eta, j, out)
        row_add(1.0, out, -along * sinc(angle), x, j, out)
    return True


@interface.transport.register
def transport(manifold: Oblique, x: Matrix, eta: Matrix, y: Matrix, v: Matrix, out: Matrix) -> bool:
    """The differential of the exponential map, which scales by sin|eta| / |eta| across eta."""
    return _transport(x, eta, v, False, out)


@interface.inverse_transport_adjoint.register
def inverse_transport_adjoint(
    manifold: Oblique, x: Matrix, eta: Matrix, y: Matrix, v: Matrix, out: Matrix
) -> bool:
    """The same map with the reciprocal scale."""
    return _transport(x, eta, v, True, out)


@interface.inverse_transport.register
def inverse_transport(
    manifold: Oblique, x: Matrix, eta: Matrix, y: Matrix, v: Matrix, out: Matrix
) -> bool:
    """Turns the part of v along the geodesic back to eta, and divides the rest by the scale."""
    for j in range(x.shape[0]):
        angle = math.sqrt(row_dot(eta, eta, j))
        if not angle < math.pi:
            return False
        scale, cosine = 1.0 / sinc(angle), math.cos(angle)
        along = cosine * row_dot(eta, v, j) - angle * math.sin(angle) * row_dot(x, v, j)
        turn = along * (1.0 - scale * cosine) / angle**2 if angle > 1e-8 else 0.0
        row_add(scale, v, turn, eta, j, out)
        row_add(1.0, out, along, x, j, out)
    return True
