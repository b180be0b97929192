"""Dense algebra on small unpadded arrays, where a LAPACK call would cost more than the work."""

import math

import numpy as np

from ..runtime.calls import inline, kernel
from ..runtime.structs import Matrix, Vector


@inline
def _subtract(factor: float, a: Vector, first: int, last: int, out: Vector) -> None:
    # Unsigned indices cannot wrap around, which lets the loop be vectorised.
    for i in range(np.uint64(first), np.uint64(last)):
        out[i] -= factor * a[i]


@kernel
def multiply(a: Matrix, b: Matrix, out: Matrix) -> None:
    """out = a b, all p-by-p."""
    p = a.shape[0]
    for i in range(p):
        if p >= 16:  # rows are long enough for vectors
            clear(out[i])
            for k in range(p):
                _subtract(-a[i, k], b[k], 0, p, out[i])
            continue
        for j in range(p):
            entry = 0.0
            for k in range(p):
                entry += a[i, k] * b[k, j]
            out[i, j] = entry


@kernel
def mix(alpha: float, a: Matrix, beta: float, b: Matrix, shift: float, out: Matrix) -> None:
    """out = alpha a + beta b' + shift I. Either input may be `out`."""
    for i in range(a.shape[0]):
        for j in range(i):
            out[i, j], out[j, i] = (
                alpha * a[i, j] + beta * b[j, i],
                alpha * a[j, i] + beta * b[i, j],
            )
        out[i, i] = alpha * a[i, i] + beta * b[i, i] + shift


@kernel
def distance_from_identity(a: Matrix, scale: float) -> float:
    """|a - scale I|_F"""
    squares = 0.0
    for i in range(a.shape[0]):
        for j in range(a.shape[0]):
            squares += (a[i, j] - (scale if i == j else 0.0)) ** 2
    return math.sqrt(squares)


@kernel
def cholesky(a: Matrix) -> None:
    """Factor the lower triangle as L D L' in place, storing 1 / D on the diagonal.

    The upper triangle gets D L'. Pivots lost to rounding are raised, so solves stay finite.
    """
    size = a.shape[0]
    for i in range(size):
        for j in range(i):
            a[j, i] = a[i, j]
    for i in range(size):
        row = a[i]
        floor = 1e-15 * row[i] + 1e-300
        for k in range(i):
            above = a[k]
            factor = above[i] * above[k]
            row[k] = factor
            _subtract(factor, above, i, size, row)
        row[i] = 1.0 / max(row[i], floor)


@kernel
def cholesky_solve(factor: Matrix, b: Vector, out: Vector) -> None:
    """Solve with the result of `cholesky`."""
    size = factor.shape[0]
    for i in range(size):
        out[i] = b[i]
    for i in range(size):
        out[i] *= factor[i, i]
        _subtract(out[i], factor[i], i + 1, size, out)
    for i in range(size - 1, 0, -1):
        _subtract(out[i], factor[i], 0, i, out)


@kernel
def inner(a: Vector, b: Vector) -> float:
    """<a, b>"""
    s0 = s1 = s2 = s3 = 0.0
    whole = len(a) - len(a) % 4
    for i in range(np.uint64(0), np.uint64(whole), np.uint64(4)):
        s0 += a[i] * b[i]
        s1 += a[i + np.uint64(1)] * b[i + np.uint64(1)]
        s2 += a[i + np.uint64(2)] * b[i + np.uint64(2)]
        s3 += a[i + np.uint64(3)] * b[i + np.uint64(3)]
    for k in range(whole, len(a)):
        s0 += a[k] * b[k]
    return (s0 + s1) + (s2 + s3)


@kernel
def blend(alpha: float, a: Vector, beta: float, b: Vector, out: Vector) -> None:
    """out = alpha a + beta b. Either input may be `out`."""
    for i in range(len(a)):
        out[i] = alpha * a[i] + beta * b[i]


@inline
def clear(a: Vector) -> None:
    for i in range(len(a)):
        a[i] = 0.0
