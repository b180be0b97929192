"""The normal spaces of a manifold that is known only by its tangent projection."""

from .. import interface
from ..interface import Manifold, Normals, project
from ..linalg.blocks import add
from ..linalg.small import blend
from ..runtime.structs import Matrix, Vector


class ProjectedNormals(Normals):
    """N = I - P, on whole points."""

    manifold: Manifold
    normal: Matrix
    flat: Vector  # the memory of `normal`
    tangent: Matrix


@interface.spread.register
def spread(
    normals: ProjectedNormals, x: Matrix, theta: Vector, scale: float, v: Matrix, out: Matrix
) -> None:
    blend(1.0, theta, 0.0, theta, normals.flat)
    project(normals.manifold, x, normals.normal, normals.tangent)
    add(1.0, normals.normal, -1.0, normals.tangent, out)
    add(1.0, out, scale, v, out)


@interface.restrict.register
def restrict(normals: ProjectedNormals, x: Matrix, v: Matrix, theta: Vector, out: Vector) -> float:
    project(normals.manifold, x, v, normals.tangent)
    add(1.0, v, -1.0, normals.tangent, normals.normal)
    blend(1.0, normals.flat, 0.0, normals.flat, out)
    return 0.0


@interface.anchor_normals.register
def anchor(
    normals: ProjectedNormals, x: Matrix, gradient: Matrix, step: float, out: Vector
) -> None:
    restrict(normals, x, gradient, out, out)


@interface.factorise.register
def factorise(
    normals: ProjectedNormals, x: Matrix, diagonal: Matrix, scales: Vector, damping: float
) -> None:
    """The preconditioner is the identity, so there is nothing to prepare."""


@interface.precondition.register
def precondition(normals: ProjectedNormals, residual: Vector, out: Vector) -> None:
    blend(1.0, residual, 0.0, residual, out)


@interface.bending.register
def bending(
    normals: ProjectedNormals, theta: Vector, shift: float, shared: bool, out: Vector
) -> None:
    """The constraints' share is unknown; the method learns it from failed steps."""
    for j in range(len(out)):
        out[j] = max(out[j], shift)
