"""Starts from a solve for all components at once.

A component that is found before the others takes variance that they would explain better, and if
it is positive, their variables too. Revisiting one at a time wins that back only slowly.
"""

import numpy as np

from ..._base.checks import Array
from ..._data import Operator
from ..._solvers import Settings
from ..adjusted import AdjustedFitter
from ..weights import by_worth
from .component import Searcher
from .ranking import Places, ranked
from .solution import Component, Solution
from .total import topped_up

# Loadings, as a share of the variables, below which the search alone is as good.
_CROWDED, _CROWDED_IF_POSITIVE = 0.5, 0.25
_ROOM = 2  # the same in a component's loadings for each other one; with fewer a solve is slow
_ROUNDS = 3
_ORTHONORMAL = 1e-11
_SOLVES, _ITERATIONS = 5, 300  # for a start, so an ill-conditioned one is not worth finishing


def _adopted(searcher: Searcher, rows: Array, kinds: Places) -> Solution:
    solution = Solution(kinds, searcher.n)
    for j, row in enumerate(rows):
        used = np.flatnonzero(row).astype(np.int32)
        searcher.put(solution, j, Component(used, row[used] / np.linalg.norm(row)))
    return searcher.measured(solution)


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
    rows = x.T.copy()
    for row, size in zip(rows, sizes, strict=True):
        row[ranked(row)[size:]] = 0.0
    solution = _adopted(searcher, rows, kinds)
    for _ in range(_ROUNDS):
        searcher.revisit(solution, sizes)
    return solution


def from_joint_solve(
    searcher: Searcher, operator: Operator, p: int, counts: int | list[int], settings: Settings
) -> Solution | None:
    """None where it is not worth its time, or the rank is below the number of components."""
    total, positive = counts if isinstance(counts, int) else sum(counts), searcher.positive
    if p == 1 or total < (_CROWDED_IF_POSITIVE if positive else _CROWDED) * searcher.n:
        return None
    limit = settings.max_iter if positive else min(settings.max_iter, _ITERATIONS)
    fitter = AdjustedFitter(operator, p, settings._replace(n_starts=1, max_iter=limit), positive)
    if positive:
        variances, x = fitter.unpenalised
        # Columns may overlap if the solve was cut short.
        if x.shape[1] == p and np.count_nonzero(x, axis=1).max() == 1:
            return _cut_down(searcher, variances, x, counts)
    elif isinstance(counts, int) and _ROOM * p * p < total < searcher.n * p:
        within = [fit for fit in fitter.approaching(total, _SOLVES) if fit.nonzeros <= total]
        x = fitter.refit(within[-1]).x if within else np.empty((0, 0))
        if x.shape[1] == p and np.abs(x.T @ x - np.eye(p)).max() < _ORTHONORMAL:
            return topped_up(searcher, _adopted(searcher, x.T, np.zeros(p, np.int64)), total)
    return None
