"""The search for one component: a race between many starts, and a local search from the winners."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base import checks
from ..._base.checks import Array
from ..._data import Operator, as_matrix, columns_of
from ..._solvers import Settings
from ...kernels.counts import moves
from ...kernels.counts.exhaustive import support_above
from ...kernels.counts.loadings import polish
from ...kernels.counts.state import SHORTLIST, Search, find_images
from ...kernels.runtime.calls import link
from ...kernels.runtime.simd import aligned_zeros, padded
from .seeds import Places, cluster_members, random_groups, ranked
from .solution import Component

Mask = NDArray[np.bool_]

_BATCH = 16
_POOL = 40  # candidates, which are kept from one component to the next
_FIRST_SEEDS, _SEEDS = 16, 4  # new ones of each kind, for the first component and each later one
_CARRIED = 4  # earlier candidates that join them
_FIRST_HEATS, _HEATS = (32, 12, 4), (12, 4)  # how many take each further power step
_FINALISTS = 2
_LOCAL_STEPS = 30
_TOL = 1e-11
_DUST = 1e-13
_NOISE = 1e-12  # of the variance that a score would have if nothing cancelled
_ORTHOGONAL = 1e-11
_EXHAUSTIVE_ORDER, _EXHAUSTIVE_SUPPORTS = 64, 400_000


def _new_state(operator: Operator, variances: Array, p: int, most: int) -> Search:
    n, width, pool = operator.n, padded(operator.n), _POOL + 1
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
    link(find_images, state)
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
        self._operator, self._limit, self._is_alone = operator, settings.max_iter, p == 1
        self._rng = np.random.default_rng(settings.seed)
        self._state = _new_state(operator, variances, p, most)
        self._state.positive = positive
        self._clusters: Places = np.zeros(0, np.int64)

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
        state.others[~self.unused] = 0.0
        self.unused = np.ones(self.n, bool)
        for j, other in enumerate(others):
            state.others[other.used, j] = other.nonzeros
            self.unused[other.used] = False
        if not self.positive:  # positive components are orthogonal only if they share nothing
            state.constraints = len(others)
            state.used = np.flatnonzero(~self.unused).astype(np.int32)

    def _begin(self, count: int, allowed: Mask | None) -> None:
        self._state.count = count
        mask = self._state.allowed[0, : self.n]
        mask[:] = True if allowed is None else allowed
        if self.positive:
            mask *= self.unused

    def _place(self, rows: Places, supports: Any, loadings: Any) -> Places:
        state, size = self._state, supports.shape[-1]
        state.supports[rows, :size], state.loadings[rows, :size] = supports, loadings
        state.sizes[rows] = size
        return rows

    def _best(self, rows: Places, count: int) -> Places:
        """Up to `count` of the rows, of which no two are the same. The fullest come first."""
        state = self._state
        rows = rows[ranked(state.values[rows])]
        if not self.positive:
            rows = rows[np.argsort(-state.sizes[rows], kind="stable")]
        kept: dict[bytes, int] = {}
        for row, size in zip(rows.tolist(), state.sizes[rows].tolist(), strict=True):
            if size and len(kept) < count:
                kept.setdefault(state.supports[row, :size].tobytes(), row)
        return np.array(list(kept.values()), np.int64)

    def _power_step(self, rows: Places) -> Places:
        for first in range(0, len(rows), _BATCH):
            moves.power_step(self._state, rows[first : first + _BATCH], 2)
        return rows

    def _race(self) -> Places:
        """Power steps from many starts, of which fewer go on after each. Returns the finalists."""
        state = self._state
        allowed = np.flatnonzero(state.allowed[0])
        variances = np.maximum(state.remaining[allowed], 1e-14)
        known = np.flatnonzero(state.sizes[1:]) + 1
        moves.appraise(state, known)
        known = known[ranked(state.values[known])]
        spare = np.concatenate([np.flatnonzero(state.sizes[1:] == 0) + 1, known[::-1]])

        count = _SEEDS if len(known) else _FIRST_SEEDS
        groups = allowed[random_groups(self._rng, variances, count, state.count)]
        rows = self._place(spare[: len(groups)], groups, groups.shape[1] ** -0.5)
        if not len(known):
            self._power_step(rows)
            self._clusters = cluster_members(state.images[: len(rows), : self.n], state.variances)
        # The unused variable of most variance is the best for a count of 1, and always feasible.
        singles = np.empty(min(count, len(self._clusters) + 1), np.int64)
        singles[0] = allowed[(variances * self.unused[allowed]).astype(np.float32).argmax()]
        singles[1:] = self._clusters[: len(singles) - 1]
        self._clusters = np.concatenate([self._clusters[len(singles) - 1 :], singles[1:]])
        more = self._place(spare[len(rows) :][: len(singles)], singles[:, None], 1.0)
        rows = np.concatenate([rows, more, known[:_CARRIED]])
        self._power_step(rows if len(known) else more)
        for count in _HEATS if len(known) else _FIRST_HEATS:
            rows = self._power_step(self._best(rows, count))
        return self._best(rows, _FINALISTS)

    def _climb(self, rows: Places) -> Places:
        """A local search from each of the rows. Returns the best, if there is any."""
        for row in rows:
            polish(self._state, row, moves.ROUGH_TOL, moves.ROUGH_STEPS)
        moving = rows.copy()
        for _ in range(_LOCAL_STEPS):
            if not len(moving):
                break
            moving = moving[: moves.local_step(self._state, moving)]
        return self._best(rows, 1) if len(rows) > 1 else rows

    def _prove(self, best: Places) -> None:
        """Replace the candidate by a better one for as long as any support holds one."""
        state, n = self._state, self.n
        matrix = as_matrix(self._operator) / self.unit
        schur, support = np.zeros((state.count * n, n)), np.zeros(state.count, np.int32)
        polish(state, best[0], _TOL, 1000)
        value = state.values[best[0]]
        while True:
            schur[:n] = (value := value * (1.0 + 1e-10)) * np.eye(n) - matrix
            if not len(found := support[: support_above(schur, support)]):
                return
            values, vectors = np.linalg.eigh(matrix[np.ix_(found, found)])
            self._climb(self._place(best, found, vectors[:, -1]))
            value = max(value, values[-1], state.values[best[0]])

    def _finished(self, best: Places) -> Component | None:
        if not len(best):
            return None
        state, row = self._state, best[0]
        polish(state, row, self.tol, self._limit)
        size = state.sizes[row]
        support, x = state.supports[row, :size], state.loadings[row, :size]
        # Nearly dependent constraints can leave rounding error in place of a vector.
        if not (size and np.abs(x @ state.others[support]).max() < _ORTHOGONAL):
            state.sizes[row] = 0
            return None
        x[~(is_used := np.abs(x) > _DUST)] = 0.0
        find_images(state, best, 0)
        image, noise = state.images[0].copy(), _NOISE * float(x * x @ state.variances[support])
        return Component(support.copy(), support[is_used], x[is_used], image, noise, state.residual)

    def find(self, count: int, allowed: Mask | None = None) -> Component | None:
        """The best component that a search comes across, on the `allowed` variables."""
        self._begin(count, allowed)
        if not self._state.allowed.any():
            return None
        best = self._climb(self._race())
        is_small = self._is_alone and self.n <= _EXHAUSTIVE_ORDER and not self.positive
        if is_small and math.comb(self.n + 1, count) <= _EXHAUSTIVE_SUPPORTS:
            self._prove(best)
        return self._finished(best) or self._single()

    def _single(self) -> Component | None:
        free = np.flatnonzero(self._state.allowed[0, : self.n] * self.unused)
        if not len(free):
            return None
        best = free[ranked(self._state.remaining[free])[:1]]
        return self._finished(self._place(np.array([1]), best, 1.0))

    def revise(self, component: Component, count: int) -> Component | None:
        """The best that a local search finds from a component that is feasible."""
        self._begin(count, None)
        rows = self._place(np.array([_POOL]), component.used, component.nonzeros)
        return self._finished(self._climb(rows))
