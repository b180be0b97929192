"""The search for one component: a race between many starts, and a local search from the winners."""

import math

import numpy as np
from numpy.typing import NDArray

from ..._base import checks
from ..._base.checks import Array
from ..._data import Operator, as_matrix, columns_of
from ..._solvers import Settings
from ...kernels.counts import race
from ...kernels.counts.exhaustive import support_above
from ...kernels.counts.loadings import finish
from ...kernels.counts.state import BARRED, SHORTLIST, Search
from ...kernels.runtime.calls import link
from ...kernels.runtime.simd import aligned_zeros, padded
from .seeds import cluster_members, ranked
from .solution import Component

Mask = NDArray[np.bool_]

_BATCH = 16
_SLOW_PASS = 10**7  # multiplications
_TOL = 1e-11
_NOISE = 1e-12  # of the variance that a score would have if nothing cancelled
_THOROUGH_WORK = 10**6  # in a power step from every variable, if C were at hand
_EXHAUSTIVE_ORDER, _EXHAUSTIVE_SUPPORTS = 64, 400_000


def _new_state(operator: Operator, variances: Array, p: int, most: int) -> Search:
    n, width, pool = operator.n, padded(operator.n), race.POOL + 1
    most = max(min(most, n), SHORTLIST)
    rank = min(p, most) + 1
    floats = (5 * p + 3 * _BATCH) * width + (2 * pool + rank) * most
    checks.check_memory(floats, f"a search for {p} components of {n} variables")
    columns = columns_of(operator, _BATCH)
    columns.scale = 1.0 / variances.max()
    state = Search(
        columns=columns,
        variances=variances * columns.scale,
        remaining=np.zeros(n),
        explained=aligned_zeros(p, width),
        others=np.zeros((n, p)),
        allowed=aligned_zeros(1, width),
        supports=np.zeros((pool, most), np.int32),
        loadings=np.zeros((pool, most)),
        sizes=np.zeros(pool, np.int64),
        values=np.zeros(pool),
        pool=np.arange(1, pool, dtype=np.int64),
        drawn=np.zeros(race.MOST_DRAWN, np.int32),
        is_slow=operator.cost > _SLOW_PASS,
        images=aligned_zeros(_BATCH, width),
        overlaps=np.zeros((_BATCH, p)),
        worth=aligned_zeros(2, width),
        basis=np.zeros((rank, most)),
        transform=np.zeros((rank, p)),
        touched=np.zeros(p),
        work=np.zeros((4, most)),
        shortlists=np.zeros((2, SHORTLIST), np.int32),
        estimates=np.zeros((SHORTLIST, SHORTLIST)),
    )
    state.worth[:] = BARRED
    link(finish, state)
    return state


class Searcher:
    """Finds components of C / `unit`, one at a time: `pose` the problem, then `find` or `revise`.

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
        self.unused: Mask = np.ones(self.n, bool)
        self._loaded = np.zeros(0, np.intp)  # the places of ~unused, which index faster
        self._operator, self._limit, self._is_alone = operator, settings.max_iter, p == 1
        self.rng = np.random.default_rng(settings.seed)
        self._state = _new_state(operator, variances, p, most)
        self._state.positive = positive

    @property
    def iterations(self) -> int:
        return self._state.iterations

    @property
    def variances(self) -> Array:
        return self._state.variances

    def forget(self) -> None:
        """Drop the candidates, so that the next search is a new start."""
        self._state.sizes[:] = 0

    def pose(self, others: list[Component], explained: Array) -> None:
        """Look for a component beside `others`, in C less explained' explained."""
        state = self._state
        state.deflated, state.remaining[:] = len(others), state.variances
        if others:
            state.explained[: len(others)] = explained
            state.remaining -= np.einsum("ij,ij->j", explained, explained)[: self.n]
        loadings = state.others
        loadings[self._loaded] = 0.0
        unused = self.unused = np.ones(self.n, bool)
        for j, other in enumerate(others):
            used = other.used.astype(np.intp)  # NumPy is slow to index with any other type
            loadings[:, j][used], unused[used] = other.nonzeros, False
        self._loaded = (~unused).nonzero()[0]
        if not self.positive:  # positive components are orthogonal only if they share nothing
            state.constraints = len(others)
            state.used = self._loaded.astype(np.int32)

    def _begin(self, count: int, allowed: Mask | None) -> None:
        self._state.count = count
        mask = self._state.allowed[0, : self.n]
        mask[:] = True if allowed is None else allowed
        if self.positive:
            mask *= self.unused

    def _place(self, support: NDArray[np.integer], loadings: Array | float) -> int:
        state, row, size = self._state, race.POOL, len(support)
        state.supports[row, :size], state.loadings[row, :size] = support, loadings
        state.sizes[row] = size
        return row

    def _race(self) -> int:
        state = self._state
        if not state.sizes.any() and self.n * self.n * state.count <= _THOROUGH_WORK:
            race.start_everywhere(state)
            state.clusters, state.turn = self.rng.permutation(self.n).astype(np.int64), 0
        lined_up = race.line_up(state, self.rng.standard_exponential(self.n))
        if not state.carried:
            state.clusters = cluster_members(state.images[:lined_up, : self.n], state.variances)
            state.turn = 0
        return race.race(state, lined_up)

    def _climbed(self, support: NDArray[np.integer], loadings: Array) -> Component | None:
        row = np.array([self._place(support, loadings)], np.int64)
        return self._finished(race.climb(self._state, row))

    def _proven(self, best: Component) -> Component:
        """Replace the component by a better one for as long as any support holds one."""
        count, n, value = self._state.count, self.n, 0.0
        matrix = as_matrix(self._operator) / self.unit
        schur, support = np.zeros((count * n, n)), np.zeros(count, np.int32)
        while True:
            value = max(value, float(best.image[best.used] @ best.nonzeros)) * (1.0 + 1e-10)
            schur[:n] = value * np.eye(n) - matrix
            if not len(found := support[: support_above(schur, support)]):
                return best
            values, vectors = np.linalg.eigh(matrix[np.ix_(found, found)])
            best, value = self._climbed(found, vectors[:, -1]) or best, max(value, values[-1])

    def _finished(self, row: int) -> Component | None:
        if row < 0:
            return None
        state = self._state
        if not (gross := finish(state, np.array([row], np.int64), self.tol, self._limit)) > 0.0:
            state.sizes[row] = 0
            return None
        support = state.supports[row, : state.sizes[row]].copy()
        x = state.loadings[row, : len(support)]
        is_used, image = x != 0.0, state.images[0].copy()
        return Component(
            support, support[is_used], x[is_used], image, _NOISE * gross, state.residual
        )

    def _single(self) -> Component | None:
        free = np.flatnonzero(self._state.allowed[0, : self.n] * self.unused)
        if not len(free):
            return None
        return self._finished(self._place(free[ranked(self._state.remaining[free])[:1]], 1.0))

    def find(self, count: int, allowed: Mask | None = None) -> Component | None:
        """The best component that a search comes across, on the `allowed` variables."""
        self._begin(count, allowed)
        if not self._state.allowed.any():
            return None
        best = self._finished(self._race()) or self._single()
        is_small = self._is_alone and self.n <= _EXHAUSTIVE_ORDER and not self.positive
        if best and is_small and math.comb(self.n + 1, count) <= _EXHAUSTIVE_SUPPORTS:
            return self._proven(best)
        return best

    def revise(self, component: Component, count: int) -> Component | None:
        """The best that a local search finds from a component that is feasible."""
        self._begin(count, None)
        return self._climbed(component.used, component.nonzeros)

    def adopt(self, support: NDArray[np.integer], loadings: Array) -> Component:
        """Loadings that a solver has found, as they are."""
        x, support = np.zeros((1, self.n)), support.astype(np.int32)
        x[0, support] = loadings
        image = np.zeros(padded(self.n))
        image[: self.n] = self._operator.rows_product(x)[0] / self.unit
        noise = _NOISE * float(loadings**2 @ self.variances[support])
        return Component(support, support, loadings, image, noise, 0.0)
