"""A rough l1 shrinkage of one vector, within the orthogonal complement of some others.

With P the projection there, the z in its range that minimises |z - g|^2 / 2 + sum lam |z| is
P (g - u), for the u with |u| <= lam that makes that shortest. Coordinate descent finds u. Only the
entries at which z is zero move, so most sweeps read a part of the basis.
"""

from ..linalg.blocks import load_strip
from ..runtime.calls import check_signals, internal, kernel
from ..runtime.simd import LANES, STRIP, fma, load, splat, store, total
from ..runtime.structs import Matrix, Struct, Vector

_RELAXATION = 1.3
_MOST_ROUNDS, _MOST_SWEEPS = 10, 30  # over all entries, and in each round over the free ones
_NO_ROOM = 1e-10  # a variable with less of itself in the complement is zero anyway


class Complement(Struct):
    basis: Matrix  # Q, a padded row for each variable, with orthonormal or zero columns
    width: int  # the columns beyond these, a whole number of strips, are zero
    room: Vector  # the diagonal of P = I - Q Q'
    u: Vector
    theta: Matrix  # one row, Q' (g - u)
    argument: Vector  # g - Q theta, whose soft threshold is z


@internal
def _add_row(c: Complement, factor: float, i: int) -> None:
    basis, theta, weight = c.basis, c.theta, splat(factor)
    for k in range(0, c.width, LANES):
        store(theta, 0, k, fma(weight, load(basis, i, k), load(theta, 0, k)))


@internal
def _sweep(c: Complement, g: Vector, lam: Vector, is_whole: bool) -> tuple[float, float]:
    """Returns about the fall in |z|^2, and if it `is_whole` about |z|^2."""
    basis, theta, u, fall, squares = c.basis, c.theta, c.u, 0.0, 0.0
    for i in range(len(g)):
        if is_whole or abs(u[i]) < lam[i]:
            s0 = s1 = s2 = s3 = splat(0.0)
            for k in range(0, c.width, STRIP):
                (a0, a1, a2, a3), (b0, b1, b2, b3) = (
                    load_strip(basis, i, k),
                    load_strip(theta, 0, k),
                )
                s0, s1, s2, s3 = fma(a0, b0, s0), fma(a1, b1, s1), fma(a2, b2, s2), fma(a3, b3, s3)
            c.argument[i] = v = g[i] - total((s0 + s1) + (s2 + s3))
            z, room = v - u[i], max(c.room[i], _NO_ROOM)
            new = min(max(u[i] + _RELAXATION * z / room, -lam[i]), lam[i])
            if new != u[i]:
                _add_row(c, u[i] - new, i)
                fall += (new - u[i]) * z
            u[i], squares = new, squares + z * z
    return fall, squares


@kernel
def shrink_roughly(c: Complement, g: Vector, lam: Vector, tol: float) -> None:
    """From the given u, until a sweep gains less than `tol` of |z|^2."""
    for k in range(0, c.width, LANES):
        store(c.theta, 0, k, splat(0.0))
    for i in range(len(g)):
        _add_row(c, g[i] - c.u[i], i)
    for _ in range(_MOST_ROUNDS):
        fall, squares = _sweep(c, g, lam, True)
        if fall <= tol * squares:
            return
        check_signals()
        for _ in range(_MOST_SWEEPS):
            if _sweep(c, g, lam, False)[0] <= max(0.5 * tol * squares, 0.01 * fall):
                break
