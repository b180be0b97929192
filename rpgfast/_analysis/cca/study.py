"""Two views, and their pairs at any sparsity."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..._solvers import Settings
from .classical import classical_weights
from .penalised import Pairs, Sparsity, penalised_pairs
from .pilots import Folded, Pair, folded, pilots
from .views import View


class Study:
    """It keeps the pilots, which take most of the time and serve every sparsity."""

    def __init__(
        self, views: list[View], ridge: float | None, relax: bool, settings: Settings
    ) -> None:
        self.views, self.ridge, self.relax, self.settings = views, ridge, relax, settings
        self.samples = views[0].samples
        self._pilots: dict[tuple[bool, ...], tuple[list[Pair], Iterator[Pair]]] = {}

    @functools.cached_property
    def _folded(self) -> Folded:
        return folded(self.views)

    def _is_sparse(self, sparsities: Sequence[Sparsity]) -> tuple[bool, ...]:
        return tuple(s.is_sparse(len(v.rows)) for s, v in zip(sparsities, self.views, strict=True))

    def route(self, sparsities: Sequence[Sparsity]) -> str:
        return "alternating" if any(self._is_sparse(sparsities)) else "classical"

    def pilots(self, p: int, is_sparse: tuple[bool, ...] = (True, True)) -> list[Pair]:
        if is_sparse not in self._pilots:
            self._pilots[is_sparse] = [], pilots(self._folded, self.samples, self.ridge, is_sparse)
        known, more = self._pilots[is_sparse]
        known += itertools.islice(more, max(p - len(known), 0))
        return known[:p]

    def pairs(self, p: int, sparsities: Sequence[Sparsity]) -> Pairs:
        """The first p pairs, which do not depend on how many follow."""
        is_sparse = self._is_sparse(sparsities)
        if any(is_sparse):
            first = self.pilots(p, is_sparse)
            return penalised_pairs(
                self._folded.views, self.samples, first, sparsities, self.relax, self.settings
            )
        default = [len(view.rows) / self.samples for view in self.views]
        ridges = np.array(default if self.ridge is None else [self.ridge] * 2)
        weights = classical_weights(self.views, p, ridges)
        return Pairs(weights, np.repeat(ridges[:, None], p, axis=1), 1, 0.0)
