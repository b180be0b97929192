"""The normal spaces of Stiefel, with products that skip the zeros of X.

The Newton system's diagonal entry for M_aj is the share of column a that lies on the support of
column j, plus the converse. Where columns overlap, the system is within a small factor of that
diagonal, so rough solves need nothing else.
"""

import numpy as np

from .. import interface
from ..linalg.small import inner
from ..linalg.strips import (
    Occupancy,
    Occupied,
    accumulate,
    add_products,
    find_occupancy,
    list_at,
    listed,
    take_sums,
)
from ..runtime.calls import inline, internal
from ..runtime.simd import square
from ..runtime.structs import Indices, Matrix, Vector
from ..runtime.wide import Wide, load_wide
from .normals import MatrixNormals, from_matrix

_DAMPING = 0.015  # shares below this belong to columns that hardly meet, and are not trusted
_LONGEST = 2.0  # step of Jacobi's method


class StiefelNormals(MatrixNormals):
    occupancy: Occupancy  # of X
    everything: Occupancy
    scratch: Occupancy
    sums: Matrix  # p by p vectors, which are zero between products
    multipliers: Matrix  # scratch: M, with a spare column
    strip: Matrix  # scratch, with a spare row
    inverse_diagonal: Vector
    # compressed_system.py
    is_compressed: bool
    starts: Indices
    columns: Indices
    values: Vector
    weights: Vector


@internal
def take_multipliers(normals: StiefelNormals, out: Vector) -> None:
    """The symmetric part of the products in `sums`."""
    take_sums(normals.sums, square(normals.small, 0))
    from_matrix(square(normals.small, 0), out)


@interface.restrict.register
def restrict(normals: StiefelNormals, x: Matrix, v: Matrix, theta: Vector, out: Vector) -> float:
    rows = 0, x.shape[1]
    add_products((v, normals.everything), (x, normals.occupancy), rows, False, normals.sums)
    take_multipliers(normals, out)
    return 0.0


@interface.anchor_normals.register
def anchor(normals: StiefelNormals, x: Matrix, gradient: Matrix, step: float, out: Vector) -> None:
    normals.basis = x
    find_occupancy(x, normals.occupancy)
    restrict(normals, x, gradient, out, out)


@internal
def violation(normals: StiefelNormals, x: Occupied, out: Vector) -> None:
    """c = (X'X - I) / 2, whose derivative is N'."""
    m = square(normals.small, 0)
    add_products(x, x, (0, x[0].shape[1]), True, normals.sums)
    take_sums(normals.sums, m)
    for i in range(len(m)):
        for j in range(i):
            m[j, i] = 0.0
        m[i, i] = 0.5 * (m[i, i] - 1.0)
    from_matrix(m, out)


@inline
def add_shares(normals: StiefelNormals, j: int, mask: Wide, x: Matrix, k: int) -> None:
    """Accumulate the squares of X where column j's `mask` is 1, on the strip at row k."""
    used, sums, at = normals.occupancy, normals.sums, list_at(k, len(x))
    for place in range(listed(used, at, 0)):
        a = listed(used, at, place + 1)
        accumulate(mask * load_wide(x, a, k), load_wide(x, a, k), sums, j, a)


@internal
def set_diagonal(normals: StiefelNormals, scales: Vector) -> None:
    """From the `shares`, for columns whose steps have these scales."""
    shares, index = normals.shares, 0
    for j in range(len(scales)):
        for a in range(j + 1):
            entry = 0.5 * (scales[j] * shares[j, a] + scales[a] * shares[a, j])
            normals.inverse_diagonal[index + a] = 1.0 / (entry + _DAMPING)
        index += j + 1


@internal
def jacobi_step(normals: StiefelNormals, residual: Vector, out: Vector) -> float:
    """Divide by the diagonal. Returns the decrement <residual, out>."""
    inverse = normals.inverse_diagonal
    for i in range(np.uint64(len(out))):
        out[i] = inverse[i] * residual[i]
    return inner(residual, out)


@inline
def best_length(length: float, decrement: float, left: float) -> float:
    """The length that would have been best for a step that left this much of its decrement.

    As in Barzilai and Borwein's method, the next step takes it.
    """
    return min(length * decrement / max(decrement - left, 1e-300), _LONGEST)
