"""The Newton system N'J N of `MatrixNormals`, for a diagonal J.

Column j meets only the multipliers M_aj, through the p-by-p block U'J_j U. The blocks hold p^3
numbers where the system has p^4 / 4, and a sparse column's block is a sum over its support alone.
"""

import math

import numpy as np

from .. import interface
from ..linalg.blocks import gram, row_dot, row_product
from ..linalg.small import blend, cholesky, cholesky_solve, clear, inner
from ..runtime.calls import inline, kernel
from ..runtime.simd import LANES, block, fma, load, narrowed, splat, square, store
from ..runtime.structs import Matrix, Vector
from .normals import MatrixNormals, from_matrix, pair, to_matrix

LIGHT = 0.05  # entries of J below this count only on the system's diagonal


@kernel
def _symmetric_gram(u: Matrix, v: Matrix, out: Matrix) -> None:
    """`gram` where its result is symmetric, for about half the work."""
    for first in range(0, len(u), 4):
        gram(u[first : first + 4], v[: first + 4], out[first : first + 4])
    for a in range(len(u)):
        for b in range(a):
            out[b, a] = out[a, b]


@kernel
def _gather_block(normals: MatrixNormals, diagonal: Matrix, j: int, out: Matrix) -> bool:
    """U'J_j U from the rows that matter. False if they are too many for that to pay."""
    basis, rows, weights, count = normals.basis, normals.rows, diagonal[j], np.uint64(0)
    for k in range(np.uint64(len(weights))):
        rows[count] = k
        count += np.uint64(weights[k] > LIGHT)
    if np.int64(count) * (len(basis) + 16) > len(weights) * len(basis):
        return False
    width = -(-np.int64(count) // LANES) * LANES
    gathered = narrowed(normals.masked, width)
    for i in range(count):
        row = np.uint64(rows[i])
        root = 1.0 if weights[row] == 1.0 else math.sqrt(weights[row])
        for a in range(np.uint64(len(basis))):
            gathered[a, i] = root * basis[a, row]
    for a in range(len(basis)):
        for i in range(np.int64(count), width):
            gathered[a, i] = 0.0
    _symmetric_gram(gathered, gathered, out)
    return True


@kernel
def _assemble_blocks(normals: MatrixNormals, diagonal: Matrix, scales: Vector) -> None:
    basis, p = normals.basis, len(scales)
    for j in range(p):
        own = block(normals.blocks, j, p)
        if p < 6 or not _gather_block(normals, diagonal, j, own):
            for a in range(p):
                row_product(diagonal, j, basis, a, normals.masked)
            _symmetric_gram(normals.masked, basis, own)
        for a in range(p):
            own[a, a] = normals.shares[j, a]
            blend(scales[j], own[a], 0.0, own[a], own[a])


@kernel
def _remove_overlap(normals: MatrixNormals, j: int, scale: float, own: float) -> None:
    """Turn U_j into U_j - overlap_j X_j in column j's block. `own` is X_j'J_j X_j."""
    p, cross, overlap = len(normals.shares), normals.crosses[j], normals.overlap[j]
    share = max(normals.shares[j, j] - overlap * (2.0 * cross[j] - overlap * own), 0.0)
    normals.shares[j, j] = share
    if normals.assembled:
        matrix = block(normals.blocks, j, p)
        for a in range(p):
            matrix[a, j] = matrix[j, a] = matrix[a, j] - scale * overlap * cross[a]
        matrix[j, j] = scale * share
    cross[j] -= overlap * own
    blend(scale, cross, 0.0, cross, cross)


@kernel
def _factor_system(normals: MatrixNormals, entries: Vector) -> None:
    """Spread the blocks over the whole system, whose diagonal is `entries`, and factor it."""
    p, newton = len(normals.shares), normals.newton
    for i in range(len(newton)):
        clear(newton[i])
        newton[i, i] = entries[i]
    for j in range(p):
        own = block(normals.blocks, j, p)
        for a in range(p):
            row, weight = pair(a, j)
            for b in range(a):
                column, other = pair(b, j)
                newton[row, column] = weight * other * own[a, b]
            if normals.soft:
                newton[normals.soft + j, row] = weight * normals.crosses[j, a]
    cholesky(newton)


@interface.factorise.register
def factorise(
    normals: MatrixNormals, x: Matrix, diagonal: Matrix, scales: Vector, damping: float
) -> None:
    p, soft, masked = len(x), normals.soft, normals.masked
    shifts, entries = normals.shifts, normals.reciprocals
    for i in range(normals.size):
        shifts[i] = normals.compliance if i < soft else damping
    if normals.paired:
        for j in range(p):
            row_product(normals.basis, j, normals.basis, j, masked)
        gram(diagonal, masked, normals.shares)
        if normals.assembled:
            _assemble_blocks(normals, diagonal, scales)
    if normals.unit:
        for j in range(p):
            row_product(diagonal, j, x, j, masked)
        if soft:
            gram(masked, normals.basis, normals.crosses)
        for j in range(p):
            own = row_dot(masked, x, j)
            shifts[soft + j] += scales[j] * own
            if soft:
                _remove_overlap(normals, j, scales[j], own)
    blend(1.0, shifts, 0.0, shifts, entries)
    for j in range(len(normals.shares)):
        for a in range(p):
            row, weight = pair(a, j)
            entries[row] += weight**2 * scales[j] * normals.shares[j, a]
    if len(normals.newton):
        _factor_system(normals, entries)
    for i in range(normals.size):
        entries[i] = 1.0 / entries[i]


@inline
def _block_product(weights: Matrix, own: Matrix, j: int, out: Matrix) -> None:
    """out[j] = weights[j] own"""
    p = len(own)
    for k in range(0, own.shape[1], LANES):
        even = odd = splat(0.0)
        for a in range(0, p - 1, 2):
            even = fma(splat(weights[j, a]), load(own, a, k), even)
            odd = fma(splat(weights[j, a + 1]), load(own, a + 1, k), odd)
        if p % 2:
            even = fma(splat(weights[j, p - 1]), load(own, p - 1, k), even)
        store(out, j, k, even + odd)


@interface.newton_product.register
def newton_product(normals: MatrixNormals, theta: Vector, out: Vector) -> None:
    p, soft, products = len(normals.shares), normals.soft, normals.products
    clear(out)
    if normals.paired:
        m = square(normals.small, 0)
        to_matrix(theta, m)
        for j in range(p):
            _block_product(m, block(normals.blocks, j, p), j, products)
            if soft:
                row = products[j, :p]
                blend(1.0, row, theta[soft + j], normals.crosses[j], row)
                out[soft + j] = inner(normals.crosses[j], m[j])
        from_matrix(products, out)
    shifts = normals.shifts
    for i in range(np.uint64(len(out))):
        out[i] += shifts[i] * theta[i]


@interface.precondition.register
def precondition(normals: MatrixNormals, residual: Vector, out: Vector) -> None:
    if len(normals.newton):
        cholesky_solve(normals.newton, residual, out)
    else:
        reciprocals = normals.reciprocals
        for i in range(np.uint64(len(out))):
            out[i] = reciprocals[i] * residual[i]
