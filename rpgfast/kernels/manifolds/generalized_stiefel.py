"""The manifold X'B X = I, with the Euclidean metric and the polar retraction in the norm of B.

Its normal space at X is {B X S} for symmetric S. With columns stored as rows, `gram(u, v)` is U'V,
and `combine(m, u)` is U m'.
"""

import math

from .. import interface
from ..interface import Manifold, Operator, apply
from ..linalg.blocks import add, combine, combine_flushed, copy, dot, gram
from ..linalg.roots import inverse_square_root
from ..linalg.small import blend, mix
from ..linalg.sylvester import WORK_BLOCKS, solve_general, solve_symmetric
from ..runtime.calls import kernel
from ..runtime.simd import square
from ..runtime.structs import Matrix, Vector
from .normals import MatrixNormals, from_matrix
from .normals import bending as unit_bending

SMALL_BLOCKS = 3 + WORK_BLOCKS


class GeneralizedStiefel(Manifold):
    operator: Operator  # B
    norm: float  # its largest eigenvalue
    scratch: Matrix  # a point
    image: Matrix  # B times a point
    small: Matrix  # SMALL_BLOCKS p-by-p blocks
    root_work: Matrix


@kernel
def _image(manifold: GeneralizedStiefel, x: Matrix, out: Matrix) -> None:
    """out = B X, for the point at which F is about to be judged."""
    apply(manifold.operator, 1.0, x, out)
    manifold.cancellation = manifold.norm * dot(x, x) / len(x)


@interface.nearest.register
def polar(manifold: GeneralizedStiefel, x: Matrix, v: Matrix, out: Matrix) -> bool:
    """V (V'B V)^(-1/2)"""
    s, root = square(manifold.small, 2), square(manifold.small, 3)
    for _ in range(3):
        apply(manifold.operator, 1.0, v, manifold.image)
        gram(v, manifold.image, s)
        mix(0.5, s, 0.5, s, 0.0, s)
        steps = inverse_square_root(s, manifold.root_work, root)
        if steps < 0:
            return False
        combine_flushed(root, v, out)
        if steps < 8:
            break
        # Feasibility is lost in proportion to cond(V'B V); a second pass restores it.
        v = manifold.scratch
        copy(out, v)
    return True


@interface.retract.register
def retract(manifold: GeneralizedStiefel, x: Matrix, eta: Matrix, out: Matrix) -> bool:
    """(X + eta) (I + eta'B eta)^(-1/2)"""
    add(1.0, x, 1.0, eta, manifold.scratch)
    return polar(manifold, x, manifold.scratch, out)


@interface.project.register
def project(manifold: GeneralizedStiefel, x: Matrix, v: Matrix, out: Matrix) -> None:
    """V - U S, where U = B X and (U'U) S + S (U'U) = U'V + V'U."""
    small, u = manifold.small, manifold.image
    uu, q, s = square(small, 0), square(small, 1), square(small, 2)
    _image(manifold, x, u)
    gram(u, u, uu)
    gram(u, v, q)
    mix(-1.0, q, -1.0, q, 0.0, q)
    solve_symmetric(uu, q, s)
    combine(s, u, 1.0, v, out)


@interface.inverse_retract.register
def inverse_retract(manifold: GeneralizedStiefel, x: Matrix, y: Matrix, out: Matrix) -> bool:
    """Y S - X, where (X'B Y) S + S (Y'B X) = 2 I."""
    small = manifold.small
    xy, two, s = square(small, 4), square(small, 5), square(small, 6)
    apply(manifold.operator, 1.0, y, manifold.image)
    gram(x, manifold.image, xy)
    mix(0.0, xy, 0.0, xy, 2.0, two)
    if not solve_general(xy, two, small, s):
        return False
    combine(s, y, -1.0, x, out)
    return True


class GeneralizedNormals(MatrixNormals):
    """N theta = U M, with U = B X / length, whose columns have unit norm on average."""

    manifold: GeneralizedStiefel
    length: float


@interface.anchor_normals.register
def anchor(
    normals: GeneralizedNormals, x: Matrix, gradient: Matrix, step: float, out: Vector
) -> None:
    """A gradient B X S has X'G = S."""
    u, m = normals.basis, square(normals.small, 0)
    _image(normals.manifold, x, u)
    normals.length = math.sqrt(dot(u, u) / len(x))
    add(1.0 / normals.length, u, 0.0, u, u)
    gram(gradient, x, m)
    from_matrix(m, out)
    blend(normals.length, out, 0.0, out, out)


@interface.bending.register
def bending(
    normals: GeneralizedNormals, theta: Vector, shift: float, shared: bool, out: Vector
) -> None:
    """The constraints add -b M / length, for each eigenvalue b of B. That is linear in b, so
    bounds at 0 and at the largest cover them all."""
    factor = normals.manifold.norm / normals.length
    for j in range(len(out)):
        out[j] = max(out[j], shift) / factor
    unit_bending(normals, theta, shift / factor, shared, out)
    blend(factor, out, 0.0, out, out)
