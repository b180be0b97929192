"""Components with a count for each, found one after another."""

from collections.abc import Iterator

import numpy as np

from ..._base.checks import Array
from .component import Mask, Searcher
from .packing import blocks_of, variables_needed
from .ranking import Places
from .solution import Component, Solution

_HOSTS = 3  # earlier supports that are tried for a component that finds no room


class _Growing:
    """The components so far. The searcher is kept posed for the next."""

    def __init__(self, searcher: Searcher, kinds: Places) -> None:
        self.found: list[Component] = []
        self._searcher, self._solution = searcher, Solution(kinds, searcher.n)
        searcher.pose(self._solution, self._solution.order[:0])

    def add(self, j: int, new: Component) -> None:
        self.found.append(new)
        self._searcher.put(self._solution, j, new)
        self._searcher.pose(self._solution, np.array([j], np.int64), anew=False)

    def solution(self) -> Solution:
        return self._searcher.measured(self._solution)


def _mask(n: int, variables: np.ndarray) -> Mask:
    mask = np.zeros(n, bool)
    mask[variables] = True
    return mask


def _size(component: Component | None) -> int:
    return 0 if component is None else len(component.support)


def _next(
    searcher: Searcher, count: int, earlier: list[Component], new: int, rounds: int
) -> Component | None:
    """A component that takes at most `new` of the variables that are still unused."""
    best, unused = searcher.find(count, rounds=rounds), searcher.unused
    if best is not None and np.count_nonzero(unused[best.used]) > new:
        kept = best.leaders[unused[best.leaders]][:new]
        best = searcher.find(count, ~unused | _mask(searcher.n, kept))
    if _size(best) < count and not searcher.positive and earlier:
        # There is most likely room within a support that few components load on.
        loads = np.bincount(np.concatenate([other.used for other in earlier]))
        hosts = [other.used for other in earlier if len(other.used) > max(_size(best), 1)]
        for host in sorted(hosts, key=lambda host: loads[host].mean())[:_HOSTS]:
            other = searcher.find(count, _mask(searcher.n, host))
            if _size(best := max(best, other, key=_size)) == count:
                break
    return best


def _in_turn(
    searcher: Searcher, counts: list[int], turns: list[int], kinds: Places, sparing: bool
) -> Solution | None:
    """Each is the best beside those before it. None if one finds no room at all.

    If `sparing`, each leaves variables for the later ones that are too small to share any.
    """
    growing = _Growing(searcher, kinds)
    for turn, j in enumerate(turns):
        count, new = counts[j], int(np.count_nonzero(searcher.unused))
        if searcher.positive:
            count = min(count, new - (len(turns) - turn - 1))
        elif sparing:
            small = [counts[i] for t, i in enumerate(turns) if t > turn and counts[i] <= t]
            needed = variables_needed(small)
            if count <= turn:  # a small one can host the next
                needed = min(needed, variables_needed([*small, count]) - count)
            new = max(new - needed, 0 if turn else count)
        # What one race misses, the next component's may find. The last has no such help.
        component = _next(searcher, count, growing.found, new, 1 + (j == turns[-1]))
        if component is None:
            return None
        growing.add(j, component)
    return growing.solution()


def _in_blocks(searcher: Searcher, counts: list[int], kinds: Places) -> Solution | None:
    """With nested supports in separate blocks, which leaves room for every component."""
    growing, free = _Growing(searcher, kinds), np.ones(searcher.n, bool)
    for block in blocks_of(counts):
        later = len(counts) - len(growing.found) - len(block)
        whole = searcher.find(min(counts[block[0]], int(free.sum()) - later), free)
        if whole is None:
            return None
        leaders = whole.leaders
        spare = np.flatnonzero(free & ~_mask(searcher.n, leaders))
        variables = np.concatenate([leaders, spare])[: min(counts[block[0]], free.sum() - later)]
        for j in reversed(block):
            support = variables[: counts[j]]
            if (component := searcher.find(len(support), _mask(searcher.n, support))) is None:
                return None
            growing.add(j, component)
        free[variables] = False
    return growing.solution()


def _attempts(searcher: Searcher, counts: list[int], kinds: Places) -> Iterator[Solution | None]:
    """From the way that explains most, to the one that is surest to find room."""
    turns = list(range(len(counts)))
    yield _in_turn(searcher, counts, turns, kinds, False)
    if not searcher.positive:
        yield _in_turn(searcher, counts, turns, kinds, True)
        if (rising := sorted(turns, key=counts.__getitem__)) != turns:
            yield _in_turn(searcher, counts, rising, kinds, False)
        yield _in_blocks(searcher, counts, kinds)
        yield _in_turn(searcher, [1] * len(counts), turns, kinds, False)


def with_counts(searcher: Searcher, counts: list[int], kinds: Places) -> Solution:
    """Before any revisit. No count may be above n. Components of one kind may change places."""
    best = None
    for solution in filter(None, _attempts(searcher, counts, kinds)):
        best = solution if solution.beats(best, searcher.positive) else best
        if solution.sizes.sum() == sum(counts):
            break
    assert best is not None  # single variables always find room
    return best


def on_supports(searcher: Searcher, rows: Array) -> Solution | None:
    """Each in turn within the variables of its row, or near them if those leave no room."""
    growing = _Growing(searcher, np.zeros(len(rows), np.int64))
    for j, row in enumerate(rows):
        count = max(int(np.count_nonzero(row)), 1)
        if not (component := searcher.find(count, row != 0) or searcher.find(count)):
            return None
        growing.add(j, component)
    return growing.solution()
