"""The problem for one component, and the candidates for it.

Maximise x'R x over unit x with `count` non-zeros and E'x = 0. The columns of E are the other
components, and R = C - V'V is what their scores leave of the covariance.
"""

from typing import Annotated

import numpy as np
from numba import types
from numpy.typing import NDArray

from ..linalg.blocks import combine
from ..runtime.calls import check_signals, inline, internal
from ..runtime.structs import Indices, Matrix, Offsets, Struct, Vector
from .columns import Columns, finish_products, partial_product, queue_product

Supports = Annotated[NDArray[np.int32], types.int32[:, ::1]]

TRIAL = 0  # the candidate that holds a move until it is accepted
SHORTLIST = 6  # the variables on each side that are considered for an exchange
BARRED = -1.0  # the worth of a variable that may not be chosen
MODULUS = 2**31 - 1


class Search(Struct):
    columns: Columns
    count: int
    positive: bool
    tol: float  # for the loadings of a finished component, and the most steps to reach it
    limit: int
    seed: int
    variances: Vector  # the diagonal of C
    remaining: Vector  # that of R
    explained: Matrix  # V, a padded row for each of the `deflated` components
    deflated: int
    others: Matrix  # E, (n, p), of which the first `constraints` columns count
    constraints: int
    used: Indices  # the variables in which E is not zero, at the front of `listed`
    listed: Indices
    unused: Vector  # 1 for the other variables, and else 0
    allowed: Matrix  # one padded row: 1 for a variable that may be chosen, and else 0

    supports: Supports  # a row for each candidate, in rising order
    loadings: Matrix
    sizes: Offsets
    values: Vector  # x'R x, or a lower bound on it

    pool: Offsets  # all candidates but `TRIAL`; the last is for a start that is given
    carried: int  # how many at its front come from an earlier race
    masses: Matrix  # one padded row: the variance of each cluster that has not been tried
    members: Indices  # a variable from each
    drawn: Indices

    is_rough: bool  # `images` only choose variables, so they may be in single precision
    is_slow: bool  # a pass over the data takes long enough to look at Ctrl-C
    iterations: int
    residual: float  # of the latest eigenvector, beyond rounding error and relative to its value

    images: Matrix  # R x for a batch of candidates
    overlaps: Matrix  # V x for those
    worth: Matrix  # a padded row of how much each variable is wanted, and one to save it in
    basis: Matrix  # orthonormal rows Q = T E[support]', of which the first `rank` count
    transform: Matrix  # T
    rank: int
    latest: Indices  # that support, whose size is `spanned`, or -1 once E has changed
    spanned: int
    touched: Vector  # for each column of E, its length on the support
    work: Matrix  # vectors on the support
    shortlists: Supports
    estimates: Matrix
    products: Matrix  # (p, p)
    counts: Offsets  # p


@internal
def uniform(s: Search) -> float:
    """A random number in (0, 1), by Lehmer's generator."""
    s.seed = s.seed * 48271 % MODULUS
    return s.seed / MODULUS


@inline
def below(s: Search, bound: int) -> int:
    """A random integer from 0 to `bound` - 1."""
    return int(uniform(s) * bound)


@internal
def residual_product(s: Search, support: Indices, x: Vector, targets: Indices, out: Vector) -> None:
    """out = (R x)[targets]"""
    partial_product(s.columns, support, x, targets, out)
    for j in range(s.deflated):
        row, overlap = s.explained[j], 0.0
        for a in range(len(support)):
            overlap += row[support[a]] * x[a]
        for a in range(len(targets)):
            out[a] -= overlap * row[targets[a]]


@internal
def find_images(s: Search, candidates: Offsets) -> None:
    """images[b] = R x for the b-th of the candidates."""
    images, explained, deflated = s.images[: len(candidates)], s.explained, s.deflated
    for b in range(len(candidates)):
        c = candidates[b]
        support, x = s.supports[c][: s.sizes[c]], s.loadings[c]
        queue_product(s.columns, support, x, images, b)
        for j in range(deflated):
            overlap = 0.0
            for a in range(len(support)):
                overlap += explained[j, support[a]] * x[a]
            s.overlaps[b, j] = -overlap
    # One or two standardised variables tie exactly, and single precision would choose among them.
    finish_products(s.columns, images, s.is_rough and s.count > 2)
    if s.is_slow:
        check_signals()
    if deflated:
        combine(s.overlaps, explained[:deflated], 1.0, images, images)
