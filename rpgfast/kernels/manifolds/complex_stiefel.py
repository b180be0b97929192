"""The complex Stiefel manifold X^H X = I.

X is a point exactly when [X, i X] is one of the real Stiefel manifold, and the polar retraction
and its transports keep that pattern. So each operation is the real one, on doubled arguments.
"""

from .. import interface
from ..interface import (
    Manifold,
    inverse_retract,
    inverse_transport,
    inverse_transport_adjoint,
    nearest,
    project,
    retract,
    transport,
)
from ..linalg.blocks import copy
from ..linalg.complexes import double
from ..runtime.calls import inline
from ..runtime.structs import Matrix


class ComplexStiefel(Manifold):
    real: Manifold  # with twice the columns
    x: Matrix  # doubled points
    v: Matrix
    eta: Matrix
    y: Matrix
    out: Matrix


@inline
def _halve(manifold: ComplexStiefel, found: bool, out: Matrix) -> bool:
    copy(manifold.out[: len(out)], out)
    return found


@inline
def _double_pair(m: ComplexStiefel, x: Matrix, v: Matrix) -> None:
    double(x, m.x)
    double(v, m.v)


@inline
def _double_all(m: ComplexStiefel, x: Matrix, eta: Matrix, y: Matrix, v: Matrix) -> None:
    _double_pair(m, x, v)
    double(eta, m.eta)
    double(y, m.y)


@interface.project.register
def complex_project(m: ComplexStiefel, x: Matrix, v: Matrix, out: Matrix) -> None:
    _double_pair(m, x, v)
    project(m.real, m.x, m.v, m.out)
    _halve(m, True, out)


@interface.nearest.register
def complex_nearest(m: ComplexStiefel, x: Matrix, v: Matrix, out: Matrix) -> bool:
    _double_pair(m, x, v)
    return _halve(m, nearest(m.real, m.x, m.v, m.out), out)


@interface.retract.register
def complex_retract(m: ComplexStiefel, x: Matrix, eta: Matrix, out: Matrix) -> bool:
    _double_pair(m, x, eta)
    return _halve(m, retract(m.real, m.x, m.v, m.out), out)


@interface.inverse_retract.register
def complex_inverse_retract(m: ComplexStiefel, x: Matrix, y: Matrix, out: Matrix) -> bool:
    _double_pair(m, x, y)
    return _halve(m, inverse_retract(m.real, m.x, m.v, m.out), out)


@interface.transport.register
def complex_transport(
    m: ComplexStiefel, x: Matrix, eta: Matrix, y: Matrix, v: Matrix, out: Matrix
) -> bool:
    _double_all(m, x, eta, y, v)
    return _halve(m, transport(m.real, m.x, m.eta, m.y, m.v, m.out), out)


@interface.inverse_transport.register
def complex_inverse_transport(
    m: ComplexStiefel, x: Matrix, eta: Matrix, y: Matrix, v: Matrix, out: Matrix
) -> bool:
    _double_all(m, x, eta, y, v)
    return _halve(m, inverse_transport(m.real, m.x, m.eta, m.y, m.v, m.out), out)


@interface.inverse_transport_adjoint.register
def complex_inverse_transport_adjoint(
    m: ComplexStiefel, x: Matrix, eta: Matrix, y: Matrix, v: Matrix, out: Matrix
) -> bool:
    _double_all(m, x, eta, y, v)
    return _halve(m, inverse_transport_adjoint(m.real, m.x, m.eta, m.y, m.v, m.out), out)
