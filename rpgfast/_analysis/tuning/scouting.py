"""Looks for one more component in what the earlier scores leave, at many counts at once.

A weak component is best found by the power method with soft thresholds, with each variable's own
noise taken out of the product (as in approximate message passing). A start from the
leading axis finds broad components. A small one hides from that, but its variables have a little
more variance, and are hubs: they have a few correlations that are far above chance.
"""

import numpy as np

from ..._base.checks import Array
from ..._data import submatrix
from ..counts import ranked
from ..selection import Places, Selector
from ..standardise import Standardised

_STEPS, _AT_COUNT = 7, 5  # the first steps keep four and two times the count, to escape flukes
_HUBS = 40  # variables, whose leading axis is a start
_BLOCK = 32  # rows of correlations that stay in cache
_LEAST_LEFT = 1e-3  # of a variable's variance; single precision cannot correlate less


class Hubs:
    """The correlations among the variables of most variance, less what the scores explain."""

    def __init__(self, data: Standardised, most: int) -> None:
        kept = np.sort(ranked(data.diagonal / data.diagonal.max())[:most])
        self._variables = np.flatnonzero(data.varying)[kept]
        self._deviations = np.sqrt(data.diagonal[kept] / data.diagonal.max())
        self._correlations = submatrix(data.operator, kept, data.diagonal[kept] ** -0.5)

    def starts(self, patterns: Array) -> Array:
        """The leading axes of the hubs, and of the variables with most variance left."""
        taken = (patterns[:, self._variables] / self._deviations).astype(self._correlations.dtype)
        scales = np.maximum(1.0 - np.sum(taken**2, axis=0), _LEAST_LEFT) ** -0.5
        fourths, totals = scales**4, np.empty(len(scales))
        for first in range(0, len(scales), _BLOCK):
            rows = slice(first, first + _BLOCK)
            block = np.dot(taken[:, rows].T, taken)
            block -= self._correlations[rows]
            np.fill_diagonal(block[:, rows], 0.0)
            block *= block
            totals[rows] = np.square(block, out=block) @ fourths * fourths[rows]
        merits = totals, self._deviations / scales
        return np.array([self._axis(merit, taken, scales, patterns.shape[1]) for merit in merits])

    def _axis(self, merits: Array, taken: Array, scales: Array, n: int) -> Array:
        hubs = ranked(merits)[:_HUBS]
        among = self._correlations[np.ix_(hubs, hubs)] - taken[:, hubs].T @ taken[:, hubs]
        among = among * np.outer(scales[hubs], scales[hubs]).astype(np.float64)
        np.fill_diagonal(among, 0.0)
        row = np.zeros(n)
        row[self._variables[hubs]] = np.linalg.eigh(among)[1][:, -1] / self._deviations[hubs]
        return row


class Remainder:
    """The covariance that the scores of the `earlier` rows leave."""

    def __init__(self, selector: Selector, earlier: Array) -> None:
        self._selector = selector
        self.filters, self.patterns = selector.standard_patterns(earlier)
        left = selector.diagonal / selector.diagonal.max() - np.sum(self.patterns**2, axis=0)
        self._noise = selector.noise(left, self.filters, self.patterns)

    def images(self, rows: Array) -> Array:
        return np.asarray(self._selector.images(rows) - rows @ self.patterns.T @ self.patterns)

    def thresholded(self, rows: Array, counts: Places, steps: int = _STEPS) -> Array:
        """From each row, a unit row with at most its count of variables."""
        n, positive = rows.shape[1], self._selector.positive
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        for step in range(steps):
            pulls = self.images(rows) - rows * self._noise
            # The factor's own part of the diagonal goes back, which also stops oscillation.
            pulls += np.abs(np.einsum("ij,ij->i", pulls, rows))[:, None] * rows * rows * rows
            if positive and not step:
                pulls *= np.copysign(1.0, np.sum(pulls * pulls * pulls, axis=1, keepdims=True))
            sizes = np.maximum(pulls, 0.0) if positive else np.abs(pulls)
            for size, count in zip(sizes, counts << max(steps - step - _AT_COUNT, 0), strict=True):
                size -= np.partition(size, n - count - 1)[n - count - 1] if count < n else 0.0
            pulls = np.copysign(np.maximum(sizes, 0.0), pulls)
            lengths = np.linalg.norm(pulls, axis=1, keepdims=True)
            np.divide(pulls, lengths, out=rows, where=lengths > 1e-14)  # else no variance is left
        return np.asarray(rows)
