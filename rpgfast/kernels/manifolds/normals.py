"""Normal spaces in coordinates: the unknowns of the proximal subproblem's dual."""

import math

from .. import interface
from ..interface import Normals
from ..linalg.blocks import combine, gram, row_add, row_dot
from ..linalg.small import blend, inner
from ..runtime.calls import inline, internal, kernel
from ..runtime.simd import square
from ..runtime.structs import Indices, Matrix, Vector

_ROOT_HALF = math.sqrt(0.5)
_BOLDNESS = 0.7  # few steps point along the multipliers' worst direction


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
    small: Matrix  # scratch: two p-by-p blocks and two rows
    # The Newton system, with J_j the diagonal of column j: see `newton_system.py`.
    blocks: Matrix  # if `assembled`, each U'J_j U, in p padded rows
    shares: Matrix  # row j is the diagonal of U'J_j U, before it is scaled
    crosses: Matrix  # row j is U'J_j X_j, if there are soft constraints
    shifts: Vector  # what the blocks leave out of the system's diagonal
    newton: Matrix  # the factored system, if `paired` and `exact`
    reciprocals: Vector  # of its diagonal
    products: Matrix  # scratch: p padded rows
    masked: Matrix  # scratch: a point
    rows: Indices  # scratch, as long as a column


@inline
def pair(i: int, j: int) -> tuple[int, float]:
    """Index of the multiplier that sets M_ij, and its weight in an orthonormal basis."""
    high = max(i, j)
    return high * (high + 1) // 2 + min(i, j), 1.0 if i == j else _ROOT_HALF


@internal
def to_matrix(theta: Vector, out: Matrix) -> None:
    index = 0
    for i in range(out.shape[0]):
        for j in range(i):
            out[i, j] = out[j, i] = _ROOT_HALF * theta[index + j]
        out[i, i] = theta[index + i]
        index += i + 1


@internal
def from_matrix(m: Matrix, out: Vector) -> None:
    index = 0
    for i in range(m.shape[0]):
        for j in range(i):
            out[index + j] = _ROOT_HALF * (m[i, j] + m[j, i])
        out[index + i] = m[i, i]
        index += i + 1


@inline
def _own_coefficient(normals: MatrixNormals, theta: Vector, j: int) -> float:
    """The multiple of X_j that `unit` puts in column j."""
    nu = float(theta[normals.soft + j])
    return nu - normals.overlap[j] * theta[pair(j, j)[0]] if normals.soft else nu


@interface.spread.register
def spread(
    normals: MatrixNormals, x: Matrix, theta: Vector, scale: float, v: Matrix, out: Matrix
) -> None:
    if normals.paired:
        m = square(normals.small, 0)
        to_matrix(theta, m)
        combine(m, normals.basis, scale, v, out)
        if not normals.unit:
            return
        scale, v = 1.0, out
    for j in range(x.shape[0]):
        row_add(_own_coefficient(normals, theta, j) if normals.unit else 0.0, x, scale, v, j, out)


@interface.restrict.register
def restrict(normals: MatrixNormals, x: Matrix, v: Matrix, theta: Vector, out: Vector) -> float:
    if normals.paired:
        m = square(normals.small, 0)
        gram(v, normals.basis, m)
        from_matrix(m, out)
    if normals.unit:
        for j in range(x.shape[0]):
            out[normals.soft + j] = row_dot(x, v, j)
            if normals.soft:
                out[pair(j, j)[0]] -= normals.overlap[j] * out[normals.soft + j]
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
    from_matrix(normals.fit_weights, out)
    for j in range(x.shape[0]):
        normals.overlap[j] = row_dot(x, normals.basis, j)
        out[normals.soft + j] = normals.overlap[j] * normals.fit_weights[j, j]


@kernel
def _largest_eigenvalue(m: Matrix, vector: Vector, image: Vector) -> float:
    """Of a symmetric matrix, from a few steps of the power method. Overwrites the diagonal."""
    p, first, widest, shift = len(m), 0, -math.inf, 0.0
    for j in range(p):
        shift = min(shift, m[j, j])
        # Where the diagonal is level, the row with most weight beside it is the best start.
        reach = m[j, j] + math.sqrt(max(inner(m[j], m[j]) - m[j, j] ** 2, 0.0))
        if reach > widest:
            first, widest = j, reach
    for j in range(p):
        m[j, j] -= shift
        vector[j] = j == first
    largest = 0.0
    for _ in range(5):
        for i in range(p):
            image[i] = inner(m[i], vector)
        size = math.sqrt(inner(image, image))
        if not size > 0.0:
            break
        largest = max(largest, 0.5 * (inner(image, vector) + size))
        blend(1.0 / size, image, 0.0, image, vector)
    return largest + shift


@interface.bending.register
def bending(normals: MatrixNormals, theta: Vector, shift: float, shared: bool, out: Vector) -> None:
    """The constraints add -M or -diag(nu)."""
    p, highest = len(out), 0.0
    for j in range(p):
        own = theta[pair(j, j)[0]] if normals.paired else 0.0
        own = _own_coefficient(normals, theta, j) if normals.unit else own
        out[j] = max(out[j], shift - own)
        highest = max(highest, out[j])
    if normals.unit or not normals.paired:
        return
    m, roots = square(normals.small, 0), normals.small[p]
    to_matrix(theta, m)
    for j in range(p):
        out[j] = highest if shared else out[j]
        roots[j] = 1.0 / math.sqrt(out[j])
        m[j, j] -= shift
    widest = 0.0  # Gershgorin's bound
    for i in range(p):
        reach = 0.0
        for j in range(p):
            m[i, j] *= -roots[i] * roots[j]
            reach += abs(m[i, j])
        widest = max(widest, reach)
    if _BOLDNESS * widest <= 1.0:
        return
    excess = _largest_eigenvalue(m, normals.small[2 * p], normals.small[2 * p + 1])
    blend(max(_BOLDNESS * excess, 1.0), out, 0.0, out, out)
