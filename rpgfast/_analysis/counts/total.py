"""Sharing a total of non-zero loadings between the components."""

import itertools
from collections.abc import Iterator

import numpy as np

from ..._base.checks import Array
from .component import Searcher
from .ranking import Places, ranked
from .sequence import with_counts
from .solution import Solution

_TRIALS = 10  # ways to share that are searched
_PATIENCE = 4  # of those in a row that may gain next to nothing
_FEW_VARIABLES = 64  # with more, components seldom get in each other's way
_MOVES, _FEW_COMPONENTS = 600, 6  # of annealing for each component; fewer settle sooner
_FEW_LOADINGS = 25  # with more, a move costs more and there are fewer
_CROWDED_TRIALS = 30  # while none has met the total


def _even(total: int, p: int) -> Places:
    return total // p + (np.arange(p) < total % p)


def _steep(total: int, p: int, n: int) -> Places:
    """As many for the first as can be, then for the second, and so on."""
    return 1 + np.clip(total - p - (n - 1) * np.arange(p), 0, n - 1)


def _nested(total: int, p: int, n: int) -> Places:
    """The counts nearest to even that one block of nested supports can hold, if it can."""
    counts = np.minimum(np.arange(p + 1, 1, -1), p)
    level = next((k for k in range(n) if np.maximum(counts, k + 1).sum() > total), n)
    counts = np.maximum(counts, level)
    counts[np.flatnonzero(counts == counts.min())[: max(total - counts.sum(), 0)]] += 1
    return counts


def _in_blocks(total: int, p: int) -> Iterator[Places]:
    """Counts that need only p variables: one square block of nested supports, pairs and singles."""
    for size in (0, *range(3, p + 1)):
        for pairs in range((p - size) // 2 + 1):
            small = np.repeat([2, 1], [2 * pairs, p - size - 2 * pairs])
            if (size + 3) * size // 2 - (size > 0) <= (rest := total - small.sum()) <= size * size:
                yield np.concatenate([_nested(rest, size, size), small]) if size else small


def _margins(searcher: Searcher, solution: Solution) -> Array:
    """For each place, what its first, second, ... variable adds to the variance.

    That is estimated in the plane of the component and the variable.
    """
    covariances = searcher.pose(solution, solution.order)
    margins, remaining = np.empty(covariances.shape), searcher.variances
    for place, j in enumerate(solution.order):
        x, value, row = solution.x[j, : searcher.n], solution.squares[place], covariances[place]
        half, squares = 0.5 * (value - remaining), x * x
        pull = np.maximum(row, 0.0) if searcher.positive else row
        gains = np.sqrt(half * half + value * pull * pull) - half
        if searcher.positive:
            gains *= searcher.unused
        gains = np.where(x != 0.0, 2.0 * half * squares / (1.0 + 1e-12 - squares), gains)
        margins[place], remaining = -np.sort(-gains), remaining - row * row
    margins[:, 0] = np.inf
    return margins


def _proposals(searcher: Searcher, solution: Solution, total: int) -> Iterator[Places]:
    """Counts that may do better: by the margins, part of the way there, and by single transfers."""
    margins, sizes = _margins(searcher, solution), solution.sizes[solution.order]
    p, n = margins.shape
    width = min(n, total - p + 1)
    wanted = np.bincount(ranked(margins[:, :width].ravel())[:total] // width, minlength=p)
    yield wanted
    for share in 0.5, 0.25:
        yield np.diff(np.floor(np.cumsum(sizes + share * (wanted - sizes)) + 0.5), prepend=0.0)
    gains = np.where(sizes < n, margins[np.arange(p), np.minimum(sizes, n - 1)], -np.inf)
    if (short := total - sizes.sum()) > 0:
        yield _nested(total, p, n)
        yield from itertools.islice(_in_blocks(total, p), 2)
        for taker in ranked(gains):
            yield sizes + short * (np.arange(p) == taker)
    profits = gains - margins[np.arange(p), sizes - 1][:, None]
    for giver, taker in zip(*np.divmod(ranked(profits.ravel()), p), strict=True):
        yield sizes + (short + 1) * (np.arange(p) == taker) - (np.arange(p) == giver)


def topped_up(searcher: Searcher, solution: Solution, total: int) -> Solution:
    """Give the loadings that a solution has left of the total to where they add most."""
    margins, sizes = _margins(searcher, solution), solution.sizes.copy()
    margins[np.arange(searcher.n) < sizes[solution.order, None]] = -np.inf
    takers = ranked(margins.ravel())[: total - sizes.sum()] // searcher.n
    sizes[solution.order] += np.bincount(takers, minlength=len(sizes))
    searcher.revisit(solution, sizes)
    return solution


def with_total(searcher: Searcher, total: int, p: int, rival: Solution | None) -> Solution:
    """A local search over the counts, for p <= total <= n p. It goes on from a better `rival`."""
    tried: set[tuple[int, ...]] = set()
    best: Solution | None = None
    last_gain = 0
    proposals: Iterator[Places] = iter(())
    starts = [_even(total, p), _steep(total, p, searcher.n)]
    while (proposal := starts.pop() if starts else next(proposals, None)) is not None:
        counts = [int(count) for count in proposal]
        if tuple(counts) in tried or min(counts) < 1 or max(counts) > searcher.n:
            continue
        if sum(counts) > total:
            continue
        tried.add(tuple(counts))
        solution = with_counts(searcher, counts, np.zeros(p, np.int64))
        if best is None or solution.explained > 1.001 * best.explained:
            last_gain = len(tried)
        if best is None or solution.beats(best, searcher.positive):
            best, proposals = solution, _proposals(searcher, solution, total)
        is_met = searcher.positive or best.sizes.sum() == total
        if len(tried) >= (min(_TRIALS, last_gain + _PATIENCE) if is_met else _CROWDED_TRIALS):
            break
    assert best is not None
    searcher.revisit(best, best.sizes)
    best = rival if rival and rival.beats(best, searcher.positive) else best
    if p > 1 and searcher.n <= _FEW_VARIABLES:
        effort = min(p / _FEW_COMPONENTS, 1.0) * min(_FEW_LOADINGS / total, 1.0)
        searcher.anneal(best, total, int(_MOVES * p * effort))
        searcher.revisit(best, best.sizes)
    return best
