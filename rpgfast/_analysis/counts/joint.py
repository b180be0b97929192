"""Starts from a solve for all components at once.

A component that is found before the others takes variance that they would explain better, and if
it is positive, their variables too. Revisiting one at a time wins that back only slowly.
"""

import numpy as np

from ..._base.checks import Array
from ..adjusted import AdjustedFitter
from ..weights import by_worth
from .component import Searcher
from .seeds import ranked
from .sequence import revisited
from .solution import Solution
from .total import topped_up

# Loadings, as a share of the variables, below which the search alone is as good.
_CROWDED, _CROWDED_IF_POSITIVE = 0.5, 0.25
_ROUNDS = 3
_SOLVES = 5


def _cut_down(searcher: Searcher, variances: Array, x: Array, counts: int | list[int]) -> Solution:
    """From non-negative orthonormal columns x, and the variance that each explains."""
    if isinstance(counts, int):
        kept = by_worth(x, variances)[: min(counts, np.count_nonzero(x))]
        sizes = np.bincount(kept % len(variances), minlength=len(variances))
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


def from_joint_solve(
    searcher: Searcher, fitter: AdjustedFitter, counts: int | list[int]
) -> Solution | None:
    """None where it is not worth its time, or the rank is below the number of components."""
    p, total = fitter.p, counts if isinstance(counts, int) else sum(counts)
    if p == 1 or total < (_CROWDED_IF_POSITIVE if searcher.positive else _CROWDED) * searcher.n:
        return None
    if searcher.positive:
        variances, x = fitter.unpenalised
        # Columns may overlap if the solve was cut short.
        if x.shape[1] == p and np.count_nonzero(x, axis=1).max() == 1:
            return _cut_down(searcher, variances, x, counts)
    elif isinstance(counts, int) and 2 * p < total < searcher.n * p:
        within = [fit for fit in fitter.approaching(total, _SOLVES) if fit.nonzeros <= total]
        fit = fitter.refit(within[-1]) if within else None
        if fit and fit.x.shape[1] == p and fit.result.success:
            components = [searcher.adopt(np.flatnonzero(x), x[x != 0]) for x in fit.x.T]
            return topped_up(searcher, Solution(components, np.zeros(p, np.int64)), total)
    return None
