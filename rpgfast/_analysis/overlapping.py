"""How `alpha` or counts become loadings under the overlapping model."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._base.checks import Array
from .._data import leading
from .._problems import Problem, operator_problem
from .._problems.models.overlapping import overlapping_model
from .._results import Result
from .counts import Counts, in_order_of_kinds, ranked
from .rotation import simple_structure
from .selection import power_of
from .sparsity import Fit, Fitter
from .weights import by_worth, spared

_FAINTEST = 1e-5  # of the first variance: the scores' products square it, and then lose it
_MOST_ALPHA = 0.95  # at 1 a whole column vanishes
_RESELECTIONS = 10


def _largest(sizes: Array, count: int) -> Any:
    mask = np.zeros(len(sizes), bool)
    mask[ranked(sizes)[:count]] = True
    return mask


class OverlappingFitter(Fitter):
    """Components too faint for the solve are their principal axes' largest loadings."""

    _stiefel = False

    @property
    def spectrum(self) -> tuple[Array, Array]:
        return leading(self.operator, self.p, rough=True)

    def new_problem(self) -> Problem:
        variances, axes = self.spectrum
        variances = variances[variances > _FAINTEST * variances[0]]
        patterns = (axes[:, : len(variances)] * np.sqrt(variances / variances[0])).T
        start = self._allowed(simple_structure(patterns).T)
        return operator_problem(overlapping_model(self.operator, variances), self.penalty, start)

    def _allowed(self, x: Array) -> Array:
        return np.ascontiguousarray(np.maximum(x, 0.0) if self.positive else x)

    def lam(self, alpha: float) -> Any:
        """The gradient at zero is the column's pattern, and so about the start."""
        return min(alpha, _MOST_ALPHA) * self.sizes(self.problem.default_start(0)).max(axis=0)

    def _nonempty(self, x: Array) -> Array:
        """A column that the penalty took whole keeps the largest loadings of its start."""
        sizes = self.sizes(start := self.problem.default_start(0))
        return np.where(x.any(axis=0), x, start * (sizes == sizes.max(axis=0)))

    def measured(self, x: Array, result: Result, alpha: float) -> Fit:
        if x.shape[1] == self.problem.shape[1]:
            x = self._nonempty(x)
        return super().measured(x / np.linalg.norm(x, axis=0), result, alpha)

    def penalised(self, alpha: float) -> Fit:
        """The first solve finds the turn, and the second spares the loadings that it left large."""
        x = self._nonempty(self.run(self.lam(alpha), self.settings._replace(history=False)).x)
        settings = self.settings._replace(x0=x, n_starts=1)
        return self.solve(alpha, self.lam(alpha) * spared(self.sizes(x)), settings)

    def _on_support(self, support: Any, start: Array, alpha: float) -> Fit:
        """Columns start at the length that their scores' deviations ask for."""
        start = start / np.linalg.norm(start, axis=0)
        squares = self.problem.smooth.score_products(start).diagonal() / self.spectrum[0][0]
        start = np.ascontiguousarray(start * np.sqrt(np.maximum(squares, _FAINTEST)))
        return super()._on_support(support, start, alpha)

    def _with_faint(self, fit: Fit, kept: Any) -> Fit:
        """`kept(sizes, j)` masks the variables of faint component j."""
        x = fit.x
        for j in range(x.shape[1], self.p):
            axis = self._allowed(self.spectrum[1][:, j])
            x = np.column_stack([x, axis * kept(self.sizes(axis[:, None])[:, 0], j)])
        return fit if x is fit.x else self.measured(x, fit.result, fit.alpha)

    def completed(self, fit: Fit, p: int, alpha: float, refit: bool) -> Fit:
        return self._with_faint(fit, lambda sizes, j: sizes >= min(alpha, 1.0) * sizes.max())

    def on_supports(self, rows: Array, counts: list[int]) -> Fit:
        """The best loadings on the variables of the first rows. `counts` are for all."""
        x = self._nonempty(self._allowed(rows[: self.problem.shape[1]].T))
        fit = self._on_support(x != 0, x, 0.0)
        return self._with_faint(fit, lambda s, j: _largest(s, counts[j]))

    def with_counts(self, counts: Counts) -> Fit:
        start = self.problem.default_start(0)
        (n, rank), faint = start.shape, self.p - start.shape[1]
        if isinstance(counts, int):
            kept = by_worth(start, np.ones(rank))[: counts - faint]
            sizes, rows = (
                [*np.bincount(kept % rank, minlength=rank).tolist(), *[1] * faint],
                start.T,
            )
        else:  # each count goes to the column that makes most of it
            sizes = [min(count, n) for count in counts]
            held = np.cumsum(-np.sort(-(start**2), axis=0), axis=0)[np.subtract(sizes[:rank], 1)]
            rows = start.T[linear_sum_assignment(held, maximize=True)[1]]
        for _ in range(_RESELECTIONS):  # the model's own step, with a cut in place of the penalty
            pulls = (
                power_of(
                    (images := self.operator.rows_product(rows) / self.spectrum[0][0]) @ rows.T,
                    -0.5,
                )
                @ images
            )
            pulls = np.where(pulls.any(axis=1, keepdims=True), self._allowed(pulls), rows)
            rows = np.array(
                [row * _largest(abs(row), k) for row, k in zip(pulls, sizes[:rank], strict=True)]
            )
        fit = self.on_supports(rows, sizes)
        if isinstance(counts, int):
            return fit
        order, squares = in_order_of_kinds(self.operator.rows_product(fit.x.T) @ fit.x, sizes)
        return fit._replace(order=order, squares=squares)
