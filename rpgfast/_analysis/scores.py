"""Projects samples on fitted directions, a block at a time."""

from typing import Any, NamedTuple

import numpy as np

from .. import _data
from .._base.checks import Array
from .missing import FactorModel
from .standardise import check_entries, filled_sparse, squares_about


class Projection(NamedTuple):
    """(X - mean) / scale @ directions. With a `model`, NaN in X is filled first."""

    mean: Array
    scale: Array
    directions: Array
    model: FactorModel | None

    def centred(self, block: Any) -> Array:
        check_entries(block, allow_nan=self.model is not None)
        block = block if self.model is None else self.model.fill(block)
        return np.asarray(np.subtract(block, self.mean, dtype=np.float64))

    def _complete_sparse(self, x: Any) -> Any:
        check_entries(x.data, allow_nan=self.model is not None)
        return x if self.model is None else filled_sparse(x, self.model.fill)

    def _of_sparse(self, x: Any) -> Array:
        weights = self.directions / self.scale[:, None]
        scores = np.vstack([block @ weights for _, block in _data.sparse_blocks(x)])
        return np.asarray(scores - self.mean @ weights)

    def _of_block(self, block: Any) -> Array:
        return self.centred(block) @ (self.directions / self.scale[:, None])

    def scores(self, x: Any) -> Any:
        if _data.kind_of(x) == "sparse":
            return self._of_sparse(self._complete_sparse(x))
        return _data.map_rows(self._of_block, self.directions.shape[1], x)

    def _squares_of_block(self, block: Any, weights: Array | None) -> Array:
        z = self.centred(block) / self.scale
        if weights is not None:
            z *= np.sqrt(weights)[:, None]
        return np.array([np.sum((z @ self.directions) ** 2), np.vdot(z, z)])

    def squares(self, x: Any, weights: Any) -> Array:
        """The sums of squares of the scores, and of the standardised x."""
        if _data.kind_of(x) != "sparse":
            return _data.reduce_rows(self._squares_of_block, np.add, x, weights)
        x = self._complete_sparse(_data.canonical_sparse(x, "X"))
        total = np.sum(squares_about(x, self.mean, weights) / self.scale**2)
        kept = np.sum(self._of_sparse(x) ** 2, axis=1)
        return np.array([kept.sum() if weights is None else weights @ kept, total])
