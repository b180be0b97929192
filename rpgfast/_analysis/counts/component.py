"""The compiled search: a race between many starts for one component, and moves of several."""

import math

import numpy as np
from numpy.typing import NDArray

from ..._base import checks
from ..._base.checks import Array
from ..._data import Operator, as_matrix, columns_of
from ..._solvers import Settings
from ...kernels.counts import exchange, race
from ...kernels.counts.clusters import BITS
from ...kernels.counts.exhaustive import support_above
from ...kernels.counts.loadings import finish
from ...kernels.counts.solution import measure, pose, put
from ...kernels.counts.state import BARRED, MODULUS, SHORTLIST, Search
from ...kernels.runtime.calls import link
from ...kernels.runtime.simd import aligned_zeros, padded
from .ranking import Places, ranked
from .solution import Component, Solution

Mask = NDArray[np.bool_]

_BATCH = 16
_SLOW_PASS = 10**7  # multiplications
_TOL = 1e-11
_MOST_REVISITED = 128  # a round of revisits costs p^3 n
_EXHAUSTIVE_ORDER, _EXHAUSTIVE_SUPPORTS = 64, 400_000


def _new_state(operator: Operator, variances: Array, p: int, most: int) -> Search:
    n, width, pool = operator.n, padded(operator.n), race.POOL + 2
    most = max(min(most, n), SHORTLIST)
    rank = min(p, most) + 1
    floats = (10 * p + 3 * _BATCH) * width + (2 * pool + rank) * most
    checks.check_memory(floats, f"a search for {p} components of {n} variables")
    columns = columns_of(operator, _BATCH)
    columns.scale = 1.0 / variances.max()
    state = Search(
        columns=columns,
        variances=variances * columns.scale,
        remaining=np.zeros(n),
        explained=aligned_zeros(p, width),
        others=np.zeros((n, p)),
        listed=np.zeros(n + 1, np.int32),
        unused=np.ones(n),
        allowed=aligned_zeros(1, width),
        supports=np.zeros((pool, most), np.int32),
        loadings=np.zeros((pool, most)),
        sizes=np.zeros(pool, np.int64),
        values=np.zeros(pool),
        pool=np.arange(1, pool, dtype=np.int64),
        drawn=np.zeros(race.MOST_DRAWN, np.int32),
        masses=aligned_zeros(1, padded(1 << BITS)),
        members=np.zeros(1 << BITS, np.int32),
        is_slow=operator.cost > _SLOW_PASS,
        images=aligned_zeros(_BATCH, width),
        overlaps=np.zeros((_BATCH, p)),
        worth=aligned_zeros(2, width),
        basis=np.zeros((rank, most)),
        transform=np.zeros((rank, p)),
        latest=np.zeros(most, np.int32),
        touched=np.zeros(p),
        work=np.zeros((4, most)),
        shortlists=np.zeros((2, SHORTLIST), np.int32),
        estimates=np.zeros((SHORTLIST, SHORTLIST)),
        products=np.zeros((p, p)),
        counts=np.zeros(p, np.int64),
    )
    state.worth[:] = state.masses[:] = BARRED
    link(put, state)
    return state


class Searcher:
    """Finds components of C / `unit`, one at a time: `pose` the problem, `find`, and `put`.

    Its effort depends on sizes alone, so samples and their covariance give the same answer.
    """

    def __init__(
        self,
        operator: Operator,
        variances: Array,
        p: int,
        most: int,
        positive: bool,
        settings: Settings,
    ) -> None:
        """`variances` is the diagonal of C, and `most` the largest count that will be asked for."""
        self.n, self.positive, self.unit = operator.n, positive, float(variances.max())
        self.tol = _TOL if settings.tol is None else settings.tol
        self._operator, self._is_alone = operator, p == 1
        state = self._state = _new_state(operator, variances, p, most)
        state.positive, state.tol, state.limit = positive, self.tol, settings.max_iter
        state.seed = pow(7, 1000 + settings.seed, MODULUS)  # so that near seeds differ at once

    @property
    def iterations(self) -> int:
        return self._state.iterations

    @property
    def variances(self) -> Array:
        return self._state.variances

    @property
    def unused(self) -> Mask:
        return np.asarray(self._state.unused > 0.0)

    def forget(self) -> None:
        """Drop the candidates, so that the next search is a new start."""
        self._state.sizes[:] = 0

    def pose(self, solution: Solution, members: Places, anew: bool = True) -> Array:
        """Look for a component beside these. Returns each variable's covariances with the
        standardised news in their scores."""
        pose(self._state, solution, members, anew)
        return self._state.explained[:, : self.n]

    def put(self, solution: Solution, j: int, new: Component) -> None:
        put(self._state, solution, j, *new)

    def measured(self, solution: Solution) -> Solution:
        measure(self._state, solution)
        solution.note_step()
        return solution

    def _place(self, support: NDArray[np.integer], loadings: Array | float) -> int:
        state, row, size = self._state, race.POOL + 1, len(support)
        state.supports[row, :size], state.loadings[row, :size] = support, loadings
        state.sizes[row] = size
        return row

    def _climbed(self, support: NDArray[np.integer], loadings: Array) -> Component | None:
        row = np.array([self._place(support, loadings)], np.int64)
        return self._finished(race.climb(self._state, row))

    def _proven(self, best: Component) -> Component:
        """Replace the component by a better one for as long as any support holds one."""
        count, n, value = self._state.count, self.n, 0.0
        matrix = as_matrix(self._operator) / self.unit
        schur, support = np.zeros((count * n, n)), np.zeros(count, np.int32)
        while True:
            reached = best.loadings @ matrix[np.ix_(best.support, best.support)] @ best.loadings
            value = max(value, float(reached)) * (1.0 + 1e-10)
            schur[:n] = value * np.eye(n) - matrix
            if not len(found := support[: support_above(schur, support)]):
                return best
            values, vectors = np.linalg.eigh(matrix[np.ix_(found, found)])
            best, value = self._climbed(found, vectors[:, -1]) or best, max(value, values[-1])

    def _finished(self, row: int) -> Component | None:
        state = self._state
        if row < 0 or not finish(state, row):
            return None
        part = row, slice(state.sizes[row])
        return Component(state.supports[part].copy(), state.loadings[part].copy(), state.residual)

    def _single(self) -> Component | None:
        free = np.flatnonzero(self._state.allowed[0, : self.n] * self.unused)
        if not len(free):
            return None
        return self._finished(self._place(free[ranked(self._state.remaining[free])[:1]], 1.0))

    def find(self, count: int, allowed: Mask | None = None, rounds: int = 1) -> Component | None:
        """The best component that a race comes across, on the `allowed` variables."""
        self._state.count, mask = count, self._state.allowed[0, : self.n]
        mask[:] = self._state.unused if self.positive else 1.0
        if allowed is not None:
            mask *= allowed
        if not mask.any():
            return None
        best = self._finished(race.race(self._state, rounds)) or self._single()
        is_small = self._is_alone and self.n <= _EXHAUSTIVE_ORDER and not self.positive
        if best and is_small and math.comb(self.n + 1, count) <= _EXHAUSTIVE_SUPPORTS:
            return self._proven(best)
        return best

    def revisit(self, solution: Solution, counts: Places) -> None:
        """Each component climbs again beside the others, to this count."""
        if 1 < len(counts) <= _MOST_REVISITED:
            trial, turns = Solution(solution.kinds, self.n), solution.order.copy()
            exchange.revisit(self._state, solution, trial, turns, counts.astype(np.int64))
            solution.note_step()

    def anneal(self, solution: Solution, total: int, moves: int) -> None:
        """Share the total anew, by so many rebuilds of a few components."""
        walker, trial = (Solution(solution.kinds, self.n) for _ in range(2))
        exchange.anneal(self._state, solution, walker, trial, solution.order.copy(), total, moves)
        solution.note_step()
