"""The inverse square root of a small matrix, which every polar retraction needs."""

import math

from ..runtime.calls import inline, kernel
from ..runtime.simd import LANES, aligned_zeros, block, fma, load, splat, store, total
from ..runtime.structs import Matrix
from .small import distance_from_identity


def root_work(p: int) -> Matrix:
    """Scratch for order p: five blocks with padded rows, of which the first stays the identity."""
    work = aligned_zeros(5 * p, -(-p // LANES) * LANES)
    work[range(p), range(p)] = 1.0
    return work


@inline
def _product(a: Matrix, b: Matrix, out: Matrix) -> None:
    """out = a b, two rows at a time."""
    for i in range(0, len(a), 2):
        other = min(i + 1, len(a) - 1)
        for k in range(0, a.shape[1], LANES):
            first = second = splat(0.0)
            for j in range(len(a)):
                first = fma(splat(a[i, j]), load(b, j, k), first)
                second = fma(splat(a[other, j]), load(b, j, k), second)
            store(out, i, k, first)
            store(out, other, k, second)


@inline
def _correction(s: Matrix, identity: Matrix, out: Matrix) -> float:
    """out = (3 I - s) / 2. Returns |s - I|_F^2."""
    squares = splat(0.0)
    for i in range(len(s)):
        for k in range(0, s.shape[1], LANES):
            error = load(s, i, k) - load(identity, i, k)
            squares = fma(error, error, squares)
            store(out, i, k, fma(splat(-0.5), error, load(identity, i, k)))
    return float(total(squares))


@kernel
def inverse_square_root(matrix: Matrix, work: Matrix, out: Matrix) -> int:
    """out = matrix^(-1/2) by the coupled Newton-Schulz iteration. `work` is from `root_work`.

    Returns the number of steps, which grows with the log of the condition number, or -1 if the
    matrix is singular.
    """
    p = len(matrix)
    identity, s, correction = block(work, 0, p), block(work, 1, p), block(work, 2, p)
    root, spare = block(work, 3, p), block(work, 4, p)
    is_near = distance_from_identity(matrix, 1.0) < 0.5
    scale = 1.0 if is_near else 1.0 / distance_from_identity(matrix, 0.0)
    for i in range(p):
        for k in range(0, work.shape[1], LANES):
            store(s, i, k, splat(0.0))  # a failure may have left NaN in the padding
            store(root, i, k, splat(math.sqrt(scale)) * load(identity, i, k))
        for j in range(p):
            s[i, j] = scale * matrix[i, j]
    for steps in range(40):
        # s is root' matrix root throughout, and tends to the identity.
        squares = _correction(s, identity, correction)
        _product(root, correction, spare)
        root, spare = spare, root
        if squares < 1e-16:
            for i in range(p):
                for j in range(p):
                    out[i, j] = root[i, j]
            return steps
        _product(s, correction, spare)
        _product(correction, spare, s)
    return -1
