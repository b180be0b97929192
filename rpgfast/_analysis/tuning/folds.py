"""One split of the samples: what is learnt from its training rows, and judged on the others.

Loadings w are judged by their gain on a held-out sample t, (t.w)^2 - sum_i (t_i w_i)^2. That is
the covariance between distinct variables, so its mean is zero on independent noise of any scale.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ... import _data
from ..._base.checks import Array
from ..._data import leading
from ..missing import FactorModel
from ..scores import Projection
from ..selection import Places, Selector, noise_share
from ..standardise import Standardised
from .scouting import Hubs, Remainder

Learn = Callable[[Any, Any], tuple[Standardised, FactorModel | None]]

_MOST_HELD_OUT = 1000  # samples of a fold; they are held dense, and more would change little
_MOST_HUBS = 2048  # variables whose correlations are held, in 16 MB


class Gains(NamedTuple):
    """A row for each held-out sample, and a column for each count."""

    values: Array
    chance: Array  # the variance of a value if each variable's sign were random


def _prefix_sums(terms: Array, sizes: Places) -> Array:
    """Each row's sums of its first `sizes` terms, which rise and may exceed its length."""
    ends, which = np.unique(np.minimum(sizes, terms.shape[1]), return_inverse=True)
    pieces = np.add.reduceat(terms[:, : ends[-1]], np.r_[0, ends[:-1]], axis=1)
    return np.asarray(pieces.cumsum(axis=1)[:, which])


class Fold:
    """Rows have an entry for every column of x, even those that are constant in training."""

    def __init__(
        self, x: Any, weights: Any, train: Places, test: Places, learn: Learn, like: Selector
    ) -> None:
        """Held-out samples are divided by the root of the largest entry of `like.diagonal`."""
        rows = x[train] if len(train) >= x.shape[1] else _data.gathered(x[train], "X")
        data, model = learn(rows, None if weights is None else weights[train])
        test = test[:: -(-len(test) // _MOST_HELD_OUT)]
        self.data, self.test = data, test
        self.selector = like._replace(
            product=self._product, diagonal=self.widened(data.diagonal), samples=data.weight
        )
        held_out = _data.gathered(x[test], "X")
        held_out = held_out.toarray() if _data.kind_of(held_out) == "sparse" else held_out
        self._seen = None if model is None else ~np.isnan(held_out)
        centred = Projection(data.mean, data.scale, np.empty(0), model).centred(held_out)
        self.samples = centred * (data.varying / data.scale / np.sqrt(like.diagonal.max()))
        self._hubs = Hubs(data, _MOST_HUBS)

    def widened(self, rows: Array) -> Array:
        wide = np.zeros((*rows.shape[:-1], len(self.data.varying)))
        wide[..., self.data.varying] = rows
        return wide

    def _product(self, rows: Array) -> Array:
        if self.data.operator.n == rows.shape[1]:
            return self.data.operator.rows_product(rows)
        return self.widened(self.data.operator.rows_product(rows[:, self.data.varying]))

    def _residual(self, filters: Array, patterns: Array, columns: Any) -> tuple[Array, Array]:
        """What these scores leave of the held-out samples, and its squares with the noise that the
        scores took put back. An imputed entry is no evidence, so it counts as zero."""
        left = self.samples[:, columns] - self.samples @ filters.T @ patterns[:, columns]
        if self._seen is not None:
            left *= self._seen[:, columns]
        return left, left**2 / noise_share(filters, patterns)[columns]

    def split(self, rows: Array, columns: slice) -> tuple[Array, Array]:
        """The held-out samples' scores, and what those leave of some columns."""
        parts = self.selector.parts(rows)
        left = self._residual(parts.filters, parts.patterns, columns)[0]
        return self.samples @ parts.filters.T, left

    def gains(
        self, filters: Array, patterns: Array, order: Places, row: Array, sizes: Places
    ) -> Array:
        """Of the row's first `sizes` variables in `order`, beside the given scores."""
        (left, own), row = self._residual(filters, patterns, order), row[None, order]
        gains = _prefix_sums(left * row, sizes) ** 2 - _prefix_sums(own * row**2, sizes)
        return np.asarray(gains / np.maximum(_prefix_sums(row**2, sizes), 1e-100))

    def _principal(self, count: int) -> tuple[Array, Array]:
        """At least `count` principal variances and axes, if there are so many."""
        operator = self.data.operator
        count = min(8 << math.ceil(math.log2(max(count / 8, 1))), operator.n)  # so few are cached
        variances, axes = leading(operator, count, rough=True)
        return variances / self.data.diagonal.max(), self.widened(axes.T)

    def scan(self, earlier: Array, counts: Places) -> tuple[Array, Gains]:
        """Candidates for the component after `earlier`, and their gains: one for each count, from
        each start in turn."""
        left = Remainder(self.selector, earlier)
        variances, axes = self._principal(len(earlier) + 2)
        taken = left.patterns @ axes.T
        axis = np.linalg.eigh(np.diag(variances) - taken.T @ taken)[1][:, -1] @ axes
        starts = np.repeat([axis, *self._hubs.starts(left.patterns)], len(counts), axis=0)
        rows = left.thresholded(starts, np.resize(counts, len(starts)))
        residual, own = self._residual(left.filters, left.patterns, slice(None))
        diagonal = own @ (squares := rows.T**2)
        chance = 2.0 * np.maximum(diagonal**2 - own**2 @ squares**2, 0.0)
        return rows, Gains((residual @ rows.T) ** 2 - diagonal, chance)
