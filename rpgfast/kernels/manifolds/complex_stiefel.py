"""The complex Stiefel manifold X^H X = I.

X is a point exactly when [X, i X] is one of the real Stiefel manifold, and the polar retraction
and its transports keep that pattern. So each operation is the real one, on doubled arguments.
"""

import math

from .. import interface
from ..interface import (
    Manifold,
    Normals,
    inverse_retract,
    inverse_transport,
    inverse_transport_adjoint,
    nearest,
    project,
    retract,
    transport,
)
from ..linalg.blocks import combine, copy, gram
from ..linalg.complexes import double, real_product
from ..runtime.calls import inline
from ..runtime.simd import LANES, load, store
from ..runtime.structs import Matrix, Vector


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


class HermitianNormals(Normals):
    """N theta = X M, with M = sym(T) + i skew(T) for the p-by-p matrix T in theta."""

    basis: Matrix  # [X, i X]
    weights: Matrix  # scratch, (p, 2 p)
    squares: Matrix  # scratch: a point
    reciprocals: Vector  # of the Newton system's diagonal


@interface.spread.register
def spread(
    normals: HermitianNormals, x: Matrix, theta: Vector, scale: float, v: Matrix, out: Matrix
) -> None:
    p, weights = len(x), normals.weights
    for j in range(p):
        for a in range(p):
            weights[j, a] = 0.5 * (theta[a * p + j] + theta[j * p + a])
            weights[j, p + a] = 0.5 * (theta[a * p + j] - theta[j * p + a])
    combine(weights, normals.basis, scale, v, out)


@interface.restrict.register
def restrict(normals: HermitianNormals, x: Matrix, v: Matrix, theta: Vector, out: Vector) -> float:
    p, g = len(x), normals.weights
    gram(v, normals.basis, g)
    for a in range(p):
        for j in range(p):
            out[a * p + j] = 0.5 * (g[j, a] + g[a, j] + g[j, p + a] - g[a, p + j])
    return 0.0


@interface.anchor_normals.register
def anchor(
    normals: HermitianNormals, x: Matrix, gradient: Matrix, step: float, out: Vector
) -> None:
    double(x, normals.basis)
    restrict(normals, x, gradient, out, out)


@interface.factorise.register
def factorise(
    normals: HermitianNormals, x: Matrix, diagonal: Matrix, scales: Vector, damping: float
) -> None:
    p, shares = len(x), normals.weights
    for j in range(p):
        for k in range(0, x.shape[1], LANES):
            store(normals.squares, j, k, real_product(load(x, j, k), load(x, j, k)))
    gram(diagonal, normals.squares, shares)
    for a in range(p):
        for j in range(p):
            entry = 0.25 * (scales[j] * shares[j, a] + scales[a] * shares[a, j])
            normals.reciprocals[a * p + j] = 1.0 / (entry + damping)


@interface.precondition.register
def precondition(normals: HermitianNormals, residual: Vector, out: Vector) -> None:
    for i in range(len(out)):
        out[i] = normals.reciprocals[i] * residual[i]


@interface.bending.register
def bending(
    normals: HermitianNormals, theta: Vector, shift: float, shared: bool, out: Vector
) -> None:
    """The constraints add -M. A column takes its own entry, and the norm of its others."""
    p = len(out)
    for j in range(p):
        others = 0.0
        for a in range(p):
            others += 0.5 * (a != j) * (theta[a * p + j] ** 2 + theta[j * p + a] ** 2)
        out[j] = max(out[j], shift - theta[j * p + j] + math.sqrt(others))
