"""One view while its pairs are found: its scores so far, and regressions that avoid them."""

import numpy as np

from ..._base.checks import Array
from ...kernels.linalg.alternation import Regression
from ...kernels.linalg.selection import NOTHING
from .views import RankError, products

_FAINT = 0.1  # of the penalty: the direction of a fit shorter than this is unstable


class Side:
    def __init__(self, rows: Array, name: str) -> None:
        self.rows, self.name = rows, name
        self.earlier = np.zeros((0, rows.shape[1]))  # an orthonormal basis of the scores so far
        self.overlaps = np.zeros((len(rows), 0))  # of each variable with those

    def rest(self, scores: Array) -> Array:
        """Each row's part outside the earlier scores."""
        return scores - scores @ self.earlier.T @ self.earlier if len(self.earlier) else scores

    def outside(self, scores: Array) -> Array:
        """The unit direction of that part, or zero where it is rounding error."""
        rest = self.rest(scores)
        lengths = np.linalg.norm(rest, axis=1, keepdims=True)
        is_new = lengths > NOTHING * np.linalg.norm(scores, axis=1, keepdims=True)
        return np.asarray(rest / np.where(is_new, lengths, np.inf))

    def freshest(self) -> int:
        """For when no correlation is left: the variable that the earlier scores explain least."""
        best = int(np.sum(self.overlaps**2, axis=1).argmin())
        if not self.outside(self.rows[[best]]).any():
            raise RankError(self.name, len(self.earlier))
        return best

    def add(self, score: Array) -> None:
        """`score` is one row."""
        new = self.outside(self.outside(score))  # twice, to be orthogonal to rounding error
        self.earlier = np.vstack([self.earlier, new])
        self.overlaps = np.hstack([self.overlaps, products(new, self.rows).T])

    def regression(self, score: Array, ridge: float) -> Regression:
        """With no weights and no penalty yet. The other view starts from `score`, one row."""
        (n, width), count = self.rows.shape, len(self.earlier)
        return Regression(
            rows=self.rows,
            earlier=self.earlier,
            overlaps=self.overlaps,
            mask=np.ones((1, width)),
            ridge=ridge,
            faint=_FAINT,
            shares=np.ones(n),
            weights=np.zeros(n),
            multipliers=np.zeros(count),
            fit=np.zeros((1, width)),
            score=score.copy(),
            demand=np.zeros(n),
            used=np.zeros(n, np.int32),
            pull=np.zeros(count),
            residual=np.zeros((1, width)),
        )
