"""All n-by-p matrices."""

from .. import interface
from ..interface import Manifold
from ..linalg.blocks import add, copy
from ..runtime.structs import Matrix


class Euclidean(Manifold):
    pass


@interface.nearest.register
def nearest(manifold: Euclidean, x: Matrix, v: Matrix, out: Matrix) -> bool:
    copy(v, out)
    return True


@interface.project.register
def project(manifold: Euclidean, x: Matrix, v: Matrix, out: Matrix) -> None:
    copy(v, out)


@interface.retract.register
def retract(manifold: Euclidean, x: Matrix, eta: Matrix, out: Matrix) -> bool:
    add(1.0, x, 1.0, eta, out)
    return True


@interface.inverse_retract.register
def inverse_retract(manifold: Euclidean, x: Matrix, y: Matrix, out: Matrix) -> bool:
    add(1.0, y, -1.0, x, out)
    return True


def identity(
    manifold: Euclidean, x: Matrix, eta: Matrix, y: Matrix, v: Matrix, out: Matrix
) -> bool:
    copy(v, out)
    return True


interface.transport.register(identity)
interface.inverse_transport.register(identity)
interface.inverse_transport_adjoint.register(identity)
