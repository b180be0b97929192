"""Forward selection of variables, for many targets at once.

`bases` has a block of orthonormal rows for each target, of which `size` are in use. `weights` is
scratch: one row, as long as a block is high.
"""

import math

from ..runtime.calls import inline, kernel
from ..runtime.simd import block
from ..runtime.structs import Indices, Matrix
from .blocks import combine, dot, gram, row_scale

NOTHING = 1e-5  # what is left of a unit vector may be rounding error below this


@kernel
def _add_projection(basis: Matrix, v: Matrix, scale: float, weights: Matrix, out: Matrix) -> None:
    """out = the projection of the row v on an orthonormal basis + scale v"""
    if len(basis):
        gram(v, basis, weights)
    combine(weights, basis, scale, v, out)


@inline
def _normalise(row: Matrix) -> None:
    length = math.sqrt(dot(row, row))
    row_scale(1.0 / length if length > NOTHING else 0.0, row, 0, row)


@kernel
def residuals(targets: Matrix, bases: Matrix, size: int, weights: Matrix, out: Matrix) -> None:
    """Each target's projection on its basis, less the target."""
    for i in range(len(targets)):
        basis = block(bases, i, weights.shape[1])[:size]
        _add_projection(basis, targets[i : i + 1], -1.0, weights, out[i : i + 1])


@kernel
def extend(
    targets: Matrix,
    bases: Matrix,
    size: int,
    weights: Matrix,
    variables: Matrix,
    chosen: Indices,
    first: int,
    out: Matrix,
) -> None:
    """Add its chosen variable to each basis. `out` becomes the targets' projections on the rows
    from `first` on, of unit length or zero."""
    for i in range(len(targets)):
        basis, fit, k = block(bases, i, weights.shape[1]), out[i : i + 1], chosen[i]
        new = basis[size : size + 1]
        _add_projection(basis[:size], variables[k : k + 1], -1.0, weights, new)
        _normalise(new)
        _add_projection(basis[first : size + 1], targets[i : i + 1], 0.0, weights, fit)
        _normalise(fit)
