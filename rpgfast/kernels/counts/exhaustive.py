"""A test of every support, for few variables."""

from ..runtime.calls import kernel
from ..runtime.structs import Indices, Matrix


@kernel
def support_above(schur: Matrix, support: Indices) -> int:
    """Find a `support`, or a front part of it, on which M is not positive definite.

    Returns its size, or 0 if there is none. With M = value I - C, it has more variance than
    `value`. `schur` stacks an n-by-n block for each place of the support, and the first is M.
    Supports that begin alike share their elimination, so each costs only a few operations.
    """
    n, count, depth = schur.shape[1], len(support), 0
    support[0] = -1
    while depth >= 0:
        support[depth] += 1
        i, top = support[depth], depth * n
        if i > n - count + depth:
            depth -= 1
        elif schur[top + i, i] <= 0.0:
            return depth + 1
        elif depth + 1 < count:
            for a in range(i + 1, n):
                factor = schur[top + i, a] / schur[top + i, i]
                for b in range(a, n if depth + 2 < count else a + 1):
                    schur[top + n + a, b] = schur[top + a, b] - factor * schur[top + i, b]
            depth += 1
            support[depth] = i
    return 0
