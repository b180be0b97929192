"""Positive components that take a large share of the variables.

They cannot share any, so one that is found first leaves the others little. A solve for all of them
at once divides the variables better, and is then cut down to the counts.
"""

import numpy as np

from ..._base.checks import Array
from .component import Searcher
from .seeds import Places, ranked
from .sequence import revisited
from .solution import Solution

CROWDED = 0.25  # the share of the variables from which this is worth its time
_ROUNDS = 3


def _shares(variances: Array, x: Array, total: int) -> Places:
    """How many of the `total` loadings that carry most variance each column has."""
    worth = np.where(x > 0.0, x * x * variances, -1.0)
    worth[x.argmax(axis=0), np.arange(len(variances))] = np.inf
    kept = ranked(worth.ravel())[: min(total, np.count_nonzero(x))]
    return np.bincount(kept % len(variances), minlength=len(variances))


def cut_down(searcher: Searcher, variances: Array, x: Array, counts: int | list[int]) -> Solution:
    """From non-negative orthonormal columns x, and the variance that each explains."""
    if isinstance(counts, int):
        sizes = _shares(variances / variances.max(), x, counts)
        kinds = np.zeros(len(sizes), np.int64)
    else:
        sizes = kinds = np.minimum(counts, searcher.n)
        # The largest count goes to the column with most variables.
        x = x[:, ranked(np.count_nonzero(x, axis=0))[np.argsort(ranked(sizes))]]
    components = []
    for column, size in zip(x.T, sizes, strict=True):
        used = np.sort(ranked(column)[: min(size, np.count_nonzero(column))])
        components.append(searcher.adopt(used, column[used] / np.linalg.norm(column[used])))
    solution = Solution(components, kinds)
    for _ in range(_ROUNDS):
        solution = revisited(searcher, solution, sizes.tolist())
    return solution
