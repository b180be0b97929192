"""Chooses each component's variables by how clearly they covary with its other variables.

A search for most variance also rewards a variable for its own noise, and so prefers noisy ones.
Here the data is split as scores times patterns plus a noise of variance psi_i in each variable. A
variable's pull is its pattern less what its own noise adds through the score, and its evidence is
that pull over its standard error.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from .._base.checks import Array
from .standardise import Standardised

Places = NDArray[np.intp]

_LOST = 1e-13  # of the largest variance
_LEAST_NOISE = 0.01  # of a variable; one that makes up a score would else be evidence for all
_MOST_LEVERAGE = 0.5  # that of two equal variables; beyond it the residual says little of the noise


class Parts(NamedTuple):
    """A = (A filters') patterns + residual."""

    filters: Array
    patterns: Array
    pulls: Array
    noise: Array
    evidence: Array  # z-scores; negative for a variable that may not be chosen

    def order(self, j: int) -> Places:
        """The variables that component j may use, the clearest first."""
        order = np.argsort(-self.evidence[j].astype(np.float32), kind="stable")
        return order[: max(np.count_nonzero(self.evidence[j] >= 0.0), 1)]


def power_of(products: Array, exponent: float) -> Array:
    """A negative power of a semidefinite matrix, without the directions lost to rounding."""
    values, vectors = np.linalg.eigh(products)
    kept = values > _LOST * max(values[-1:].sum(), 0.0)
    return np.asarray((vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T)


def noise_share(filters: Array, patterns: Array) -> Array:
    """How much of each variable's noise is left in the residual: one less its leverage."""
    return np.asarray(1.0 - np.clip(np.sum(filters * patterns, axis=0), 0.0, _MOST_LEVERAGE))


class Selector(NamedTuple):
    product: Callable[[Array], Array]  # rows C
    diagonal: Array
    overlapping: bool  # the scores are made orthonormal, and else the patterns come by regression
    positive: bool
    samples: float  # how many independent ones the data is worth

    @classmethod
    def of(cls, data: Standardised, overlapping: bool, positive: bool) -> "Selector":
        return cls(data.operator.rows_product, data.diagonal, overlapping, positive, data.weight)

    def noise(self, left: Array, filters: Array, patterns: Array) -> Array:
        """The variables' noise, from the variances `left` by some scores. The estimates are drawn
        together as far as their sampling error explains their spread (James and Stein)."""
        least = _LEAST_NOISE * self.diagonal / self.diagonal.max() + _LOST
        logs = np.log(np.maximum(left, least) / noise_share(filters, patterns))
        own = max(1.0 - 2.0 / self.samples / (logs.var() + 1e-100), 0.0)
        return np.asarray(np.exp(own * logs + (1.0 - own) * logs.mean()))

    def images(self, rows: Array) -> Array:
        """rows C, for C scaled to a largest variance of 1."""
        return np.asarray(self.product(rows) / self.diagonal.max())

    def parts(self, rows: Array, echoes: Array | float = 0.0) -> Parts:
        """If the rows were fitted to this data, a variable's noise also returns through the other
        loadings. `echoes` say how strongly, for scores of unit variance (Onsager's term)."""
        images = self.images(rows)
        mixture = power_of(products := images @ rows.T, -0.5 if self.overlapping else -1.0)
        patterns, duals = mixture @ images, mixture @ rows
        filters = duals if self.overlapping else rows
        explained = np.einsum("ji,ji->i", patterns, patterns if self.overlapping else images)
        noise = self.noise(self.diagonal / self.diagonal.max() - explained, filters, patterns)
        echoes = echoes / np.sqrt(np.maximum(products.diagonal(), _LOST))[:, None]
        pulls = patterns - noise * duals / (1.0 - np.minimum(echoes, _MOST_LEVERAGE))
        # A score with no variance left keeps its variables.
        is_spent = (products.diagonal() <= 0.0) | ~(np.abs(pulls).max(axis=1) > _LOST)
        pulls[is_spent] = rows[is_spent]
        evidence = (pulls if self.positive else np.abs(pulls)) * np.sqrt(self.samples / noise)
        if not self.overlapping:
            evidence /= np.sqrt(np.maximum(mixture.diagonal(), _LOST))[:, None]
        if self.positive and not self.overlapping:  # orthogonal ones cannot share a variable
            claims = evidence.astype(np.float32)  # so that rounding does not choose
            owners = claims.argmax(axis=0)
            components, firsts = linear_sum_assignment(claims, maximize=True)
            owners[firsts] = components  # so that none is left without
            evidence[owners != np.arange(len(rows))[:, None]] = -np.inf
        return Parts(filters, patterns, pulls, noise, evidence)

    def reselected(self, rows: Array, counts: Sequence[int], steps: int) -> Array:
        """The last rows, one for each count, move to their clearest variables and their pulls."""
        rows = rows.copy()
        for _ in range(steps):
            parts = self.parts(rows)
            for j, count in enumerate(counts, len(rows) - len(counts)):
                chosen, rows[j] = parts.order(j)[:count], 0.0
                rows[j, chosen] = parts.pulls[j, chosen]
                if not self.overlapping:
                    rows[j] /= np.linalg.norm(rows[j]) or 1.0
        return rows

    def standard_patterns(self, rows: Array) -> tuple[Array, Array]:
        """The filters of orthonormal scores with the same span, and their patterns."""
        images = self.images(rows) if len(rows) else rows
        mixture = power_of(images @ rows.T, -0.5)
        return mixture @ rows, mixture @ images
