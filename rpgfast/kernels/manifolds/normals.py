"""Normal spaces in coordinates: the unknowns of the proximal subproblem's dual."""

import math

from .. import interface
from ..interface import Manifold, Normals, project
from ..linalg.blocks import add, combine, gram, row_add, row_dot, row_product
from ..linalg.small import blend, cholesky, cholesky_solve
from ..runtime.calls import inline, kernel
from ..runtime.simd import square
from ..runtime.structs import Matrix, Vector

_ROOT_HALF = math.sqrt(0.5)
SMALL_BLOCKS = 3


class MatrixNormals(Normals):
    """N theta = U M + X diag(nu): a symmetric M if `paired`, then nu if `unit`.

    Stiefel: paired, with U = X. Oblique: unit, and each column has an equation of its own.
    Euclidean: neither. A covariance fit adds to `unit` its linearised misfit sym(U'eta) as soft
    constraints, with U = C X / |C|; the prox then takes a Gauss-Newton step in the stiff
    directions. There column j uses U_j - overlap_j X_j, as U_j is almost parallel to X_j.
    """

    paired: bool
    unit: bool
    basis: Matrix  # U
    fit_weights: Matrix  # the gradient is then U fit_weights
    stiffness: float
    compliance: float
    overlap: Vector
    newton: Matrix  # the factored Newton matrix if `paired` and `exact`
    reciprocals: Vector  # otherwise, those of its diagonal
    masked: Matrix  # a point
    small: Matrix


@inline
def _pair(i: int, j: int) -> tuple[int, float]:
    """Index of the multiplier that sets M_ij, and its weight in an orthonormal basis."""
    high = max(i, j)
    return high * (high + 1) // 2 + min(i, j), 1.0 if i == j else _ROOT_HALF


@kernel
def _to_matrix(theta: Vector, out: Matrix) -> None:
    for i in range(out.shape[0]):
        for j in range(i + 1):
            index, weight = _pair(i, j)
            out[i, j] = out[j, i] = weight * theta[index]


@kernel
def _from_matrix(m: Matrix, out: Vector) -> None:
    for i in range(m.shape[0]):
        for j in range(i):
            out[_pair(i, j)[0]] = _ROOT_HALF * (m[i, j] + m[j, i])
        out[_pair(i, i)[0]] = m[i, i]


@inline
def _own_coefficient(normals: MatrixNormals, theta: Vector, j: int) -> float:
    """The multiple of X_j that `unit` puts in column j."""
    nu = float(theta[normals.soft + j])
    return nu - normals.overlap[j] * theta[_pair(j, j)[0]] if normals.soft else nu


@interface.spread.register
def spread(
    normals: MatrixNormals,
    x: Matrix,
    theta: Vector,
    keep: float,
    scale: float,
    v: Matrix,
    out: Matrix,
) -> None:
    if normals.paired:
        m = square(normals.small, 0)
        _to_matrix(theta, m)
        if not normals.unit:
            for j in range(x.shape[0]):
                m[j, j] += keep
        combine(m, normals.basis, scale, v, out)
        if not normals.unit:
            return
        scale, v = 1.0, out
    for j in range(x.shape[0]):
        own = _own_coefficient(normals, theta, j) if normals.unit else 0.0
        row_add(keep + own, x, scale, v, j, out)


@interface.restrict.register
def restrict(normals: MatrixNormals, x: Matrix, v: Matrix, theta: Vector, out: Vector) -> float:
    if normals.paired:
        m = square(normals.small, 0)
        gram(v, normals.basis, m)
        _from_matrix(m, out)
    if normals.unit:
        for j in range(x.shape[0]):
            out[normals.soft + j] = row_dot(x, v, j)
            if normals.soft:
                out[_pair(j, j)[0]] -= normals.overlap[j] * out[normals.soft + j]
    squares = 0.0
    for i in range(normals.soft):
        out[i] += normals.compliance * theta[i]
        squares += theta[i] ** 2
    return normals.compliance * squares


@interface.anchor_normals.register
def anchor(normals: MatrixNormals, x: Matrix, gradient: Matrix, step: float, out: Vector) -> None:
    if not normals.soft:
        normals.basis = x
        restrict(normals, x, gradient, out, out)
        return
    normals.compliance = 1.0 / (step * normals.stiffness)
    _from_matrix(normals.fit_weights, out)
    for j in range(x.shape[0]):
        normals.overlap[j] = row_dot(x, normals.basis, j)
        out[normals.soft + j] = normals.overlap[j] * normals.fit_weights[j, j]


@kernel
def _add_column(normals: MatrixNormals, x: Matrix, diagonal: Matrix, j: int) -> None:
    """Add column j's block U' diag(diagonal_j) U to the Newton matrix, or to its diagonal."""
    p, newton, entries = x.shape[0], normals.newton, normals.reciprocals
    block, cross = square(normals.small, 0), square(normals.small, 1)[j]
    if normals.exact:
        basis = normals.basis
        for a in range(p):
            row_product(diagonal, j, basis, a, normals.masked)
        gram(normals.masked, basis, block)
    else:
        for a in range(p):
            block[a, a] = normals.small[2 * p + j, a]
    if normals.soft:
        overlap = normals.overlap[j]
        for a in range(p):
            block[a, j] -= overlap * cross[a]
            block[j, a] -= overlap * cross[a]
        block[j, j] += overlap**2 * entries[normals.soft + j]
        cross[j] -= overlap * entries[normals.soft + j]
    for a in range(p):
        row, weight = _pair(a, j)
        entries[row] += weight**2 * max(block[a, a], 0.0)
        if normals.exact:
            for b in range(a):
                column, other = _pair(b, j)
                newton[row, column] = weight * other * block[a, b]
            if normals.soft:
                newton[normals.soft + j, row] = weight * cross[a]


@interface.factorise.register
def factorise(normals: MatrixNormals, x: Matrix, diagonal: Matrix, damping: float) -> None:
    p, masked, entries, newton = x.shape[0], normals.masked, normals.reciprocals, normals.newton
    for i in range(normals.size):
        entries[i] = normals.compliance if i < normals.soft else 0.0
        for j in range(newton.shape[1]):
            newton[i, j] = 0.0
    if normals.unit:
        for j in range(p):
            row_product(diagonal, j, x, j, masked)
            entries[normals.soft + j] += row_dot(masked, x, j)
    if normals.paired:
        basis = normals.basis
        if normals.soft:
            gram(masked, basis, square(normals.small, 1))
        if not normals.exact:
            for j in range(p):
                row_product(basis, j, basis, j, masked)
            gram(diagonal, masked, square(normals.small, 2))
        for j in range(p):
            _add_column(normals, x, diagonal, j)
    for i in range(normals.soft, normals.size):
        entries[i] += damping
    for i in range(newton.shape[0]):
        newton[i, i] = entries[i]
    cholesky(newton)
    for i in range(normals.size):
        entries[i] = 1.0 / entries[i]


@interface.precondition.register
def precondition(normals: MatrixNormals, residual: Vector, out: Vector) -> None:
    if normals.newton.shape[0]:
        cholesky_solve(normals.newton, residual, out)
    else:
        for i in range(normals.size):
            out[i] = normals.reciprocals[i] * residual[i]


@interface.bending.register
def bending(normals: MatrixNormals, theta: Vector) -> float:
    """The largest eigenvalue of -M or -diag(nu); for M, from a few steps of the power method."""
    p = normals.small.shape[1]
    largest = -math.inf
    if normals.unit:
        for j in range(p):
            largest = max(largest, -_own_coefficient(normals, theta, j))
        return largest
    if not normals.paired:
        return 0.0
    m, vector, image = square(normals.small, 0), normals.small[p], normals.small[2 * p]
    _to_matrix(theta, m)
    shift, first = math.inf, 0
    for j in range(p):
        shift = min(shift, -m[j, j])
        if -m[j, j] > largest:
            largest, first = -m[j, j], j
    for j in range(p):
        vector[j] = j == first
    for _ in range(4):
        quotient = squares = 0.0
        for i in range(p):
            entry = -shift * vector[i]
            for j in range(p):
                entry -= m[i, j] * vector[j]
            image[i] = entry
            quotient += entry * vector[i]
            squares += entry**2
        if not squares > 0.0:
            break
        largest = max(largest, shift + 0.5 * (quotient + math.sqrt(squares)))
        blend(1.0 / math.sqrt(squares), image, 0.0, image, vector)
    return largest


class ProjectedNormals(Normals):
    """For a manifold known only by its tangent projection P: N = I - P, on whole points."""

    manifold: Manifold
    normal: Matrix
    flat: Vector  # the memory of `normal`
    tangent: Matrix


@interface.spread.register
def spread_projected(
    normals: ProjectedNormals,
    x: Matrix,
    theta: Vector,
    keep: float,
    scale: float,
    v: Matrix,
    out: Matrix,
) -> None:
    blend(1.0, theta, 0.0, theta, normals.flat)
    project(normals.manifold, x, normals.normal, normals.tangent)
    add(1.0, normals.normal, -1.0, normals.tangent, out)
    add(1.0, out, keep, x, out)
    add(1.0, out, scale, v, out)


@interface.restrict.register
def restrict_projected(
    normals: ProjectedNormals, x: Matrix, v: Matrix, theta: Vector, out: Vector
) -> float:
    project(normals.manifold, x, v, normals.tangent)
    add(1.0, v, -1.0, normals.tangent, normals.normal)
    blend(1.0, normals.flat, 0.0, normals.flat, out)
    return 0.0


@interface.anchor_normals.register
def anchor_projected(
    normals: ProjectedNormals, x: Matrix, gradient: Matrix, step: float, out: Vector
) -> None:
    restrict_projected(normals, x, gradient, out, out)


@interface.factorise.register
def factorise_projected(
    normals: ProjectedNormals, x: Matrix, diagonal: Matrix, damping: float
) -> None:
    """The preconditioner is the identity, so there is nothing to prepare."""


@interface.precondition.register
def precondition_projected(normals: ProjectedNormals, residual: Vector, out: Vector) -> None:
    blend(1.0, residual, 0.0, residual, out)


@interface.bending.register
def bending_projected(normals: ProjectedNormals, theta: Vector) -> float:
    """Unknown; the method learns it from failed steps."""
    return 0.0
