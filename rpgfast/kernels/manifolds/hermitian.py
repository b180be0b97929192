"""The normal spaces X M of the complex Stiefel manifold, for Hermitian M, and their Newton system.

The multipliers are a real p-by-p matrix: the real part of M on and above the diagonal, and its
imaginary part below. Column j meets only its own 2 p - 1 of them, through the block U'J_j U of
U = [X, i X], which is a sum over the column's support. J has a 2-by-2 block for each entry, and
arrives as a diagonal that may be `marked`.
"""

import math

from .. import interface
from ..interface import Normals
from ..linalg.blocks import combine, gram
from ..linalg.complexes import block_of, double, real_product
from ..linalg.small import cholesky, cholesky_solve, clear
from ..runtime.calls import inline, kernel
from ..runtime.simd import LANES, load, magnitude, narrowed, store
from ..runtime.structs import Indices, Matrix, Vector

_ROOT_HALF = math.sqrt(0.5)
_LIGHT = 0.05  # entries of J below this count only on the system's diagonal


class HermitianNormals(Normals):
    basis: Matrix  # U
    newton: Matrix  # the factored system, if p is small; as a preconditioner it gets damping
    reciprocals: Vector  # of its diagonal
    # Scratch.
    weights: Matrix  # (p, 2 p)
    block: Matrix  # (2 p, 2 p)
    light: Matrix  # a point
    gathered: Matrix  # like U
    rows: Indices  # as long as a column


@inline
def _slot(j: int, c: int, p: int) -> tuple[int, float]:
    """The multiplier for column j's multiple of U_c, and its weight in an orthonormal basis."""
    a = c if c < p else c - p
    low, high = min(a, j), max(a, j)
    if c < p:
        return low * p + high, 1.0 if a == j else _ROOT_HALF
    return high * p + low, _ROOT_HALF * ((a > j) - (a < j))


@interface.spread.register
def spread(
    normals: HermitianNormals, x: Matrix, theta: Vector, scale: float, v: Matrix, out: Matrix
) -> None:
    for j in range(len(x)):
        for c in range(2 * len(x)):
            index, weight = _slot(j, c, len(x))
            normals.weights[j, c] = weight * theta[index]
    combine(normals.weights, normals.basis, scale, v, out)


@interface.restrict.register
def restrict(normals: HermitianNormals, x: Matrix, v: Matrix, theta: Vector, out: Vector) -> float:
    gram(v, normals.basis, normals.weights)
    clear(out)
    for j in range(len(x)):
        for c in range(2 * len(x)):
            index, weight = _slot(j, c, len(x))
            out[index] += weight * normals.weights[j, c]
    return 0.0


@interface.anchor_normals.register
def anchor(
    normals: HermitianNormals, x: Matrix, gradient: Matrix, step: float, out: Vector
) -> None:
    double(x, normals.basis)
    restrict(normals, x, gradient, out, out)


@kernel
def _gather_block(normals: HermitianNormals, diagonal: Matrix, j: int) -> None:
    """Column j's block from its heavy entries, which leave `light`."""
    basis, rows, count = normals.basis, normals.rows, 0
    for k in range(0, diagonal.shape[1], 2):
        rows[count] = k
        count += abs(diagonal[j, k]) + abs(diagonal[j, k + 1]) > _LIGHT
    gathered = narrowed(normals.gathered, -(-2 * count // LANES) * LANES)
    for i in range(count):
        k = rows[i]
        normals.light[j, k] = normals.light[j, k + 1] = 0.0
        first, second, coupling = block_of(diagonal[j, k], diagonal[j, k + 1])
        # The rows of its Cholesky factor.
        along = math.sqrt(first)
        across = coupling / along if along > 0.0 else 0.0
        rest = math.sqrt(max(second - across**2, 0.0))
        for c in range(len(basis)):
            gathered[c, 2 * i] = along * basis[c, k] + across * basis[c, k + 1]
            gathered[c, 2 * i + 1] = rest * basis[c, k + 1]
    for c in range(len(basis)):
        for i in range(2 * count, gathered.shape[1]):
            gathered[c, i] = 0.0
    gram(gathered, gathered, normals.block)


@kernel
def _assemble(normals: HermitianNormals, diagonal: Matrix, scales: Vector) -> None:
    p, newton = len(scales), normals.newton
    for i in range(len(newton)):
        clear(newton[i])
    for j in range(p):
        _gather_block(normals, diagonal, j)
        for c in range(2 * p):
            row, weight = _slot(j, c, p)
            for d in range(2 * p):
                column, other = _slot(j, d, p)
                newton[row, column] += scales[j] * weight * other * normals.block[c, d]


@interface.factorise.register
def factorise(
    normals: HermitianNormals, x: Matrix, diagonal: Matrix, scales: Vector, damping: float
) -> None:
    p, shares, squares = len(x), normals.weights, normals.gathered[: len(x)]
    for j in range(p):
        for k in range(0, x.shape[1], LANES):
            store(normals.light, j, k, magnitude(load(diagonal, j, k)))
    if len(normals.newton):
        _assemble(normals, diagonal, scales)
    for j in range(p):
        for k in range(0, x.shape[1], LANES):
            store(squares, j, k, real_product(load(x, j, k), load(x, j, k)))
    gram(normals.light, squares, shares)
    for a in range(p):
        for j in range(p):
            entry = 0.25 * (scales[j] * shares[j, a] + scales[a] * shares[a, j]) + damping
            normals.reciprocals[a * p + j] = 1.0 / entry
            if len(normals.newton):
                normals.newton[a * p + j, a * p + j] += entry
    if len(normals.newton):
        cholesky(normals.newton)


@interface.precondition.register
def precondition(normals: HermitianNormals, residual: Vector, out: Vector) -> None:
    if len(normals.newton):
        cholesky_solve(normals.newton, residual, out)
        return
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
