"""Components that have been found, and the variance that they explain together."""

import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ...kernels.counts.variance import regress
from .seeds import Places


class Component(NamedTuple):
    support: NDArray[np.int32]  # the variables that are free to have a loading
    used: NDArray[np.int32]  # those that do: all, unless the best loading happens to be zero
    nonzeros: Array
    image: Array  # C x, as a padded row
    noise: float  # a bound on the rounding error of its variance
    residual: float  # how far the loadings are from the best on their support


def _regressed(products: Array, kinds: Places, noise: Array) -> tuple[Places, Array, Array]:
    p = len(kinds)
    order, squares, mixtures = np.empty(p, np.int64), noise.copy(), np.eye(p)
    regress(products.copy(), kinds.astype(np.int64), order, squares, mixtures)
    return order, squares, mixtures[order]


def in_order_of_kinds(products: Array, kinds: list[int]) -> tuple[Places, Array]:
    """`adjusted_variance`, where only scores of one kind may change places."""
    return _regressed(products, np.array(kinds), 1e-12 * products.diagonal())[:2]


class Solution:
    """All p components. Those of one kind take their places in order of adjusted variance."""

    def __init__(
        self, components: list[Component], kinds: Places, before: "Solution | None" = None
    ) -> None:
        """`before` is the solution that this one was made from."""
        self.components, self.kinds = components, kinds
        self.images = np.array([component.image for component in components])
        self._products = np.array([self.images.take(c.used, 1) @ c.nonzeros for c in components])
        self._noise = np.array([component.noise for component in components])
        self.order, self.squares, self._mixtures = _regressed(self._products, kinds, self._noise)
        self.explained = float(self.squares.sum())
        self.sizes = np.array([len(component.support) for component in components])
        self.residual = max(component.residual for component in components)
        step = self.explained, self.residual, time.perf_counter()
        self.steps: list[tuple[float, float, float]] = [*(before.steps if before else ()), step]

    def covariances(self) -> Array:
        """For each place, the variables' covariances with the standardised news in its score."""
        return np.asarray(self._mixtures @ self.images)

    def around(self, j: int) -> tuple[list[Component], Array]:
        """The other components, and the rows V for which x'(C - V'V) x models the total in x_j.

        An earlier score takes all that it predicts from score j. A later one loses a share of its
        own variance instead, so it counts in proportion to that.
        """
        place = self.order.tolist().index(j)
        rest = self.order[self.order != j]
        _, squares, mixtures = _regressed(
            self._products.take(rest, 0).take(rest, 1), np.arange(len(rest)), self._noise[rest]
        )
        if (own := self.squares[place]) > 0.0:
            mixtures[place:] *= np.sqrt(np.minimum(squares[place:], own) / own)[:, None]
        return [self.components[i] for i in rest], mixtures @ self.images.take(rest, 0)

    def replaced(self, j: int, component: Component) -> "Solution":
        components = [*self.components[:j], component, *self.components[j + 1 :]]
        return Solution(components, self.kinds, self)

    def beats(self, other: "Solution | None", positive: bool) -> bool:
        """Meeting the counts comes first, except that positive loadings cannot be had at will."""
        if other is None:
            return True
        if not positive and self.sizes.sum() != other.sizes.sum():
            return bool(self.sizes.sum() > other.sizes.sum())
        return self.explained > other.explained * (1.0 + 1e-9)
