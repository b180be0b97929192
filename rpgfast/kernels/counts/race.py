"""A race between many starts, of which fewer go on after each step, and the winners' climb."""

import math

import numpy as np

from ..linalg.small import inner
from ..runtime.calls import inline, internal, kernel
from ..runtime.structs import Offsets
from .clusters import find_clusters, start_in_clusters
from .loadings import polish
from .moves import ROUGH_STEPS, ROUGH_TOL, local_step, power_step
from .state import BARRED, Search, residual_product, uniform
from .support import largest

POOL = 40  # candidates, which are kept from one component to the next
_CARRIED = 4  # of those, how many enter the next race
_FIRST_SEEDS, _SEEDS = 16, 6  # new starts of each kind, for the first race and each later one
_GROUP = 4
MOST_DRAWN = _GROUP * _FIRST_SEEDS
_HEATS = 16, 8, 4  # how many take each further power step
_FINALISTS = 2
_LOCAL_STEPS = 30
_THOROUGH_WORK = 10**6  # in a power step from every variable, if C were at hand


@inline
def _merit(s: Search, c: int, by_size: bool) -> tuple[int, float]:
    """Single precision keeps rounding from deciding between equals."""
    return s.sizes[c] if by_size else min(s.sizes[c], 1), float(np.float32(s.values[c]))


@internal
def _sort(s: Search, rows: Offsets, by_size: bool) -> None:
    """The best first, and the empty last."""
    for last in range(1, len(rows)):
        c, place = rows[last], last
        while place and _merit(s, rows[place - 1], by_size) < _merit(s, c, by_size):
            rows[place] = rows[place - 1]
            place -= 1
        rows[place] = c


@internal
def best_of(s: Search, rows: Offsets, most: int) -> int:
    """Bring up to `most` with different supports to the front. Returns how many."""
    _sort(s, rows, not s.positive)
    kept = 0
    for place in range(len(rows)):
        c = rows[place]
        is_new = s.sizes[c] > 0 and kept < most
        for other in rows[: kept if is_new else 0]:
            a = 0
            while a < s.sizes[c] and s.supports[c, a] == s.supports[other, a]:
                a += 1
            is_new = is_new and (a < s.sizes[c] or a != s.sizes[other])
        if is_new:
            rows[place], rows[kept] = rows[kept], c
            kept += 1
    return kept


@internal
def _carry_over(s: Search) -> None:
    """Order the pool: the best candidates for today's R, and then the others from the worst."""
    pool, s.carried = s.pool[:POOL], 0
    for c in pool:
        if s.sizes[c]:
            support, x = s.supports[c][: s.sizes[c]], s.loadings[c][: s.sizes[c]]
            residual_product(s, support, x, support, s.work[0])
            s.values[c], s.carried = inner(x, s.work[0]), min(s.carried + 1, _CARRIED)
    _sort(s, pool, False)
    for t in range((POOL - s.carried) // 2):
        pool[s.carried + t], pool[POOL - 1 - t] = pool[POOL - 1 - t], pool[s.carried + t]


@internal
def _draw_groups(s: Search, rows: Offsets) -> int:
    """Start up to so many rows from groups of variables, drawn by their variance. Returns how many.

    The power method from a group's sum follows its most promising member, so it tries several for
    the price of one.
    """
    worth, allowed, free = s.worth[0], s.allowed[0], 0
    for i in range(len(s.remaining)):
        # The root keeps a rare tiny draw from making `largest` bisect for long.
        key = math.sqrt(max(s.remaining[i], 1e-14) / uniform(s))
        worth[i], free = key if allowed[i] else BARRED, free + (allowed[i] > 0.0)
    groups = min(len(rows), free)
    size = min(_GROUP, s.count, free // groups)
    largest(s.worth, groups * size, s.drawn)
    for g in range(groups):
        s.sizes[rows[g]] = size
        for a in range(size):
            s.supports[rows[g], a], s.loadings[rows[g], a] = s.drawn[g + a * groups], size**-0.5
    return groups


@internal
def _start_alone(s: Search, c: int) -> None:
    """From the unused variable of most variance: the best for a count of 1, and always feasible."""
    worth, allowed = s.worth[0], s.allowed[0]
    for i in range(len(s.remaining)):
        worth[i] = max(s.remaining[i], 1e-14) if allowed[i] else BARRED
    for i in s.used:
        worth[i] = min(worth[i], 0.0)
    largest(s.worth, 1, s.supports[c])
    s.sizes[c], s.loadings[c, 0] = 1, 1.0


@kernel
def climb(s: Search, rows: Offsets) -> int:
    """A local search from each of the rows. Returns the best, or -1 if all are empty."""
    for c in rows:
        polish(s, c, ROUGH_TOL, ROUGH_STEPS)
    moving = len(rows)
    for _ in range(_LOCAL_STEPS):
        if moving:
            moving = local_step(s, rows[:moving])
    return rows[0] if best_of(s, rows, 1) else -1


@internal
def _start_everywhere(s: Search) -> None:
    """Fill the pool with the best of what power steps and a climb make of every variable."""
    n, batch, kept = len(s.remaining), len(s.images), 0
    for first in range(0, n, batch):
        rows = s.pool[kept : kept + min(batch, n - first)]
        for b in range(len(rows)):
            s.sizes[rows[b]], s.supports[rows[b], 0], s.loadings[rows[b], 0] = 1, first + b, 1.0
        for _ in range(3):
            power_step(s, rows)
        kept = best_of(s, s.pool[: kept + len(rows)], POOL - batch)
    climb(s, s.pool[: min(kept, batch // 2)])


@internal
def _heats(s: Search) -> int:
    """Returns how many at the front of the pool are left."""
    _carry_over(s)
    seeds, stepped = _SEEDS if s.carried else _FIRST_SEEDS, 0
    groups = _draw_groups(s, s.pool[s.carried : s.carried + seeds])
    if not s.carried:
        power_step(s, s.pool[:groups])
        find_clusters(s, groups)
        stepped = groups
    alone, left = s.carried + groups, s.carried + groups + seeds
    _start_alone(s, s.pool[alone])
    start_in_clusters(s, s.pool[alone + 1 : left])
    power_step(s, s.pool[stepped:left])
    for heat in range(1 if s.carried else 0, len(_HEATS)):
        left = best_of(s, s.pool[:left], _HEATS[heat])
        power_step(s, s.pool[:left])
    return left


@kernel
def race(s: Search, rounds: int) -> int:
    """The best of each round enter the next. Returns the winner, or -1 if none is feasible."""
    n, is_first, left = len(s.remaining), True, 0
    for size in s.sizes:
        is_first = is_first and size == 0
    if is_first and n * n <= _THOROUGH_WORK // s.count:
        _start_everywhere(s)
    for _ in range(rounds):
        left = _heats(s)
    return climb(s, s.pool[: best_of(s, s.pool[:left], _FINALISTS)])
