"""Components that have been found, and the variance that they explain together."""

import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ...kernels.counts.solution import Components, beats, regress
from ...kernels.runtime.simd import aligned_zeros, padded
from .ranking import Places, ranked


class Component(NamedTuple):
    support: NDArray[np.int32]
    loadings: Array  # the best one may happen to be zero
    residual: float = 0.0

    @property
    def used(self) -> NDArray[np.int32]:
        return self.support.compress(self.loadings != 0.0)

    @property
    def leaders(self) -> NDArray[np.int32]:
        """The support, by falling size of the loadings."""
        return self.support[ranked(np.abs(self.loadings))]


def in_order_of_kinds(products: Array, kinds: list[int]) -> tuple[Places, Array]:
    """`adjusted_variance`, where only scores of one kind may change places."""
    order, squares = np.empty(len(kinds), np.int64), 1e-12 * products.diagonal()
    regress(products.copy(), np.array(kinds, np.int64), order, squares)
    return order, squares


class Solution(Components):
    """Room for a component of each kind, which a `Searcher` fills."""

    def __init__(self, kinds: Places, n: int) -> None:
        p = len(kinds)
        super().__init__(kinds=kinds.astype(np.int64), products=np.zeros((p, p)))
        self.x, self.images = aligned_zeros(2 * p, padded(n)).reshape(2, p, -1)
        self.noise, self.residuals, self.squares = np.zeros((3, p))
        self.sizes, self.order = np.zeros((2, p), np.int64)
        self.steps: list[tuple[float, float, float]] = []

    def note_step(self) -> None:
        self.steps.append((self.explained, self.residuals.max(), time.perf_counter()))

    def beats(self, other: "Solution | None", positive: bool) -> bool:
        return other is None or beats(self, other, bool(positive))
