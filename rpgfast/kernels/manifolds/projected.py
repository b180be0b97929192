"""The normal spaces of a manifold that is known only by its tangent projection P.

Multipliers are whole points, and N = I - P. Calls of P are the cost, so they are spared: residuals
are normal, and so is all that the prox builds from them, which leaves N nothing to do to it.
"""

from .. import interface
from ..interface import (
    Manifold,
    Normals,
    anchor_normals,
    bending,
    factorise,
    precondition,
    project,
    restrict,
    spread,
)
from ..linalg.blocks import add, copy
from ..linalg.small import blend
from ..runtime.structs import Matrix, Vector

_MOST_TRUSTED = 10  # residuals, after which the rounding that they bring is projected away


class ProjectedNormals(Normals):
    manifold: Manifold
    tangent: Matrix
    doubt: int  # residuals since the multipliers were projected
    # On a part of Stiefel, the Newton system is worst on Stiefel's own normals, where it is known.
    known: Normals
    small: Matrix  # two of its vectors
    x: Matrix


@interface.anchor_normals.register
def anchor(
    normals: ProjectedNormals, x: Matrix, gradient: Matrix, step: float, out: Vector
) -> None:
    copy(gradient, out.reshape(x.shape))
    normals.doubt, normals.x = _MOST_TRUSTED, x
    if normals.known.size:
        anchor_normals(normals.known, x, gradient, step, normals.small[0])


@interface.spread.register
def spread_normal(
    normals: ProjectedNormals, x: Matrix, theta: Vector, scale: float, v: Matrix, out: Matrix
) -> None:
    """May replace theta by N theta. A scale of 0 marks a Newton direction, which is normal."""
    normal = theta.reshape(x.shape)
    if scale != 0.0 and normals.doubt >= _MOST_TRUSTED:
        project(normals.manifold, x, normal, normals.tangent)
        add(1.0, normal, -1.0, normals.tangent, normal)
        normals.doubt = 0
    add(1.0, normal, scale, v, out)


@interface.restrict.register
def normal_part(
    normals: ProjectedNormals, x: Matrix, v: Matrix, theta: Vector, out: Vector
) -> float:
    project(normals.manifold, x, v, normals.tangent)
    add(1.0, v, -1.0, normals.tangent, out.reshape(x.shape))
    normals.doubt += 1
    return 0.0


@interface.factorise.register
def factorise_known(
    normals: ProjectedNormals, x: Matrix, diagonal: Matrix, scales: Vector, damping: float
) -> None:
    if normals.known.size:
        factorise(normals.known, x, diagonal, scales, damping)


@interface.precondition.register
def precondition_known(normals: ProjectedNormals, residual: Vector, out: Vector) -> None:
    """The identity, but on the known normals."""
    known, x, part, solved = normals.known, normals.x, normals.small[0], normals.small[1]
    if not known.size:
        copy(residual.reshape(x.shape), out.reshape(x.shape))
        return
    restrict(known, x, residual.reshape(x.shape), part, part)
    precondition(known, part, solved)
    blend(1.0, solved, -1.0, part, solved)
    spread(known, x, solved, 1.0, residual.reshape(x.shape), out.reshape(x.shape))


@interface.bending.register
def known_bending(
    normals: ProjectedNormals, theta: Vector, shift: float, shared: bool, out: Vector
) -> None:
    """The method learns the share of any other constraints from failed steps."""
    for j in range(len(out)):
        out[j] = max(out[j], shift)
    if normals.known.size:
        x, part = normals.x, normals.small[0]
        restrict(normals.known, x, theta.reshape(x.shape), part, part)
        bending(normals.known, part, shift, shared, out)
