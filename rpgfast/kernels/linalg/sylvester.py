"""The equation a S + S a' = q, for p-by-p `a` with its eigenvalues in the right half-plane."""

import numpy as np

from ..runtime.calls import allocating_kernel, inline, kernel
from ..runtime.simd import square
from ..runtime.structs import Matrix
from .small import distance_from_identity, mix, multiply

WORK_BLOCKS = 4


@kernel
def _residual(a: Matrix, q: Matrix, s: Matrix, out: Matrix) -> float:
    """out = q - a s - s a'. Returns its norm."""
    p = a.shape[0]
    for i in range(p):
        for j in range(p):
            entry = q[i, j]
            for k in range(p):
                entry -= a[i, k] * s[k, j] + s[i, k] * a[j, k]
            out[i, j] = entry
    return distance_from_identity(out, 0.0)


@kernel
def _is_solution(a: Matrix, q: Matrix, s: Matrix, scratch: Matrix) -> bool:
    size = distance_from_identity(a, 0.0) * distance_from_identity(s, 0.0)
    return _residual(a, q, s, scratch) <= 1e-14 * size < np.inf


@inline
def _invert(a: Matrix, out: Matrix) -> None:
    """Gauss-Jordan with pivoting, real or complex. Overwrites a; singular input gives NaN."""
    p = a.shape[0]
    for i in range(p):
        for j in range(p):
            out[i, j] = 1.0 if i == j else 0.0
    for k in range(p):
        pivot = k
        for i in range(k + 1, p):
            if abs(a[i, k]) > abs(a[pivot, k]):
                pivot = i
        scale = a[pivot, k].conjugate() * (1.0 / abs(a[pivot, k]) ** 2)
        for j in range(p):
            a[pivot, j], a[k, j] = a[k, j], a[pivot, j] * scale
            out[pivot, j], out[k, j] = out[k, j], out[pivot, j] * scale
        for i in range(p):
            factor = a[i, k]
            if i != k:
                for j in range(p):
                    a[i, j] -= factor * a[k, j]
                    out[i, j] -= factor * out[k, j]


@inline
def _congruence(v: Matrix, s: Matrix, scratch: Matrix) -> None:
    """s = v s v', real or complex, with a plain transpose."""
    p = v.shape[0]
    for source, target in ((s, scratch), (scratch, s)):
        for i in range(p):
            for j in range(p):
                entry = v[i, 0] * source[0, j]
                for k in range(1, p):
                    entry += v[i, k] * source[k, j]
                target[j, i] = entry


@allocating_kernel
def solve_symmetric(a: Matrix, q: Matrix, out: Matrix) -> bool:
    """For symmetric a = V diag(w) V': S = V [(V'q V)_ij / (w_i + w_j)] V'."""
    if not distance_from_identity(a, 0.0) < np.inf:
        return False
    p = a.shape[0]
    values, vectors = np.linalg.eigh(a)
    basis, scratch = np.empty((p, p)), np.empty((p, p))
    for i in range(p):
        for j in range(p):
            basis[i, j], out[i, j] = vectors[j, i], q[i, j]
    _congruence(basis, out, scratch)
    for i in range(p):
        for j in range(p):
            out[i, j] /= values[i] + values[j]
            basis[i, j] = vectors[i, j]
    _congruence(basis, out, scratch)
    return bool(values[0] > 0)


@allocating_kernel
def solve_by_eigenvectors(a: Matrix, q: Matrix, out: Matrix) -> bool:
    """For a = V diag(w) V^-1: S = V [(V^-1 q V^-T)_ij / (w_i + w_j)] V', in complex numbers.

    False if an eigenvalue is not in the right half-plane. Inaccurate if V is ill-conditioned.
    """
    p = a.shape[0]
    work = np.empty((4, p, p), np.complex128)
    basis, inverse, core, scratch = work[0], work[1], work[2], work[3]
    for i in range(p):
        for j in range(p):
            basis[i, j], core[i, j] = a[i, j], q[i, j]
    values, vectors = np.linalg.eig(basis)
    for i in range(p):
        if not values[i].real > 1e-12:
            return False
        for j in range(p):
            basis[i, j] = scratch[i, j] = vectors[i, j]
    _invert(scratch, inverse)
    _congruence(inverse, core, scratch)
    for i in range(p):
        for j in range(p):
            core[i, j] /= values[i] + values[j]
    _congruence(basis, core, scratch)
    for i in range(p):
        for j in range(p):
            out[i, j] = core[i, j].real
    return True


@kernel
def _solve_by_sign_iteration(a: Matrix, q: Matrix, work: Matrix, out: Matrix) -> None:
    """Roberts' iteration, which needs no eigenvectors: a tends to I and q to 2 S."""
    current, inverse = square(work, 0), square(work, 1)
    left, right = square(work, 2), square(work, 3)
    mix(1.0, a, 0.0, a, 0.0, current)
    mix(0.5, q, 0.0, q, 0.0, out)
    for _ in range(100):
        if not distance_from_identity(current, 1.0) > 1e-15:
            return
        mix(1.0, current, 0.0, current, 0.0, left)
        _invert(left, inverse)
        multiply(inverse, out, left)
        mix(0.0, inverse, 1.0, inverse, 0.0, inverse)
        multiply(left, inverse, right)
        mix(0.0, right, 1.0, right, 0.0, right)
        mix(0.5, out, 0.5, right, 0.0, out)
        mix(0.5, current, 0.5, inverse, 0.0, current)


@kernel
def solve_general(a: Matrix, q: Matrix, work: Matrix, out: Matrix) -> bool:
    """Solve for any `a`, normal or defective. False if its spectrum rules a solution out."""
    scratch = square(work, 0)
    distance = distance_from_identity(a, 1.0)
    if distance < 0.1:
        # Here eigenvectors are at their worst, and each sweep gains a factor `distance`.
        mix(0.5, q, 0.0, q, 0.0, out)
        size = distance_from_identity(q, 0.0)
        for _ in range(17):
            error = _residual(a, q, out, scratch)
            mix(0.0, scratch, 1.0, scratch, 0.0, scratch)
            mix(1.0, out, 0.5, scratch, 0.0, out)
            if error * distance <= 1e-16 * size:
                break
        return True
    if not (distance < np.inf and solve_by_eigenvectors(a, q, out)):
        return False
    if not _is_solution(a, q, out, scratch):
        _solve_by_sign_iteration(a, q, work, out)
    return distance_from_identity(out, 0.0) < np.inf
