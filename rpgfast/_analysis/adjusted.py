"""How `alpha` becomes loadings under the adjusted model."""

from typing import Any

import numpy as np

from .._base.checks import Array
from .._problems import L1, Problem, adjusted_model, numerical_rank, operator_problem
from .._solvers import Settings
from .sparsity import Fit, Fitter

_LEAST_IMPORTANCE = 0.3
_ROUGH_TOL, _ROUGH_ITERATIONS = 1e-2, 100  # for the solve that only sets the weights
_KNEE = 0.1  # a loading at this share of its component's largest has half the weight
_RESCUES = 3


def _importance(variances: Array) -> Array:
    """A plain sum of deviations lets a weak component gain by spoiling a strong one. The sum of
    variances would not, but is far worse conditioned. These weights lie half way."""
    return np.asarray(np.maximum((variances / variances[0]) ** 0.25, _LEAST_IMPORTANCE))


def _relative(x: Array) -> Array:
    size = np.abs(x)
    return np.asarray(size / size.max(axis=0))


def _completed(x: Array, p: int) -> Array:
    """x and further orthonormal columns, on the p variables that x uses least."""
    rank = x.shape[1]
    rows = np.argsort(-np.einsum("ij,ij->i", x, x), kind="stable")[-p:]
    extra = np.zeros((len(x), p - rank))
    extra[rows] = np.linalg.qr(x[rows], mode="complete")[0][:, rank:]
    return np.hstack([x, extra])


class AdjustedFitter(Fitter):
    """Components beyond the rank have nothing to explain, so they are added after the solve."""

    def new_problem(self) -> Problem:
        variances, axes = self.spectrum
        rank = numerical_rank(variances)
        variances = variances[:rank]
        parts = adjusted_model(self.operator, variances, _importance(variances))
        return operator_problem(parts, L1(0.0), np.ascontiguousarray(axes[:, :rank]))

    def lam(self, alpha: float) -> Array:
        """At a principal axis v of deviation s, the gradient is importance s v."""
        axes = self.problem.default_start(0)
        variances = self.spectrum[0][: axes.shape[1]]
        pull = _importance(variances) * np.sqrt(variances) * np.abs(axes).max(axis=0)
        return np.asarray(alpha * pull)

    def _rough(self, alpha: float) -> tuple[Array, Array]:
        """Loadings that are near a minimum, and the weight of each component."""
        lam, axes = self.lam(alpha), _relative(self.problem.default_start(0))
        tol = max(_ROUGH_TOL * float(lam.min()) * np.sqrt(axes.size), 1e-7 * self.lipschitz)
        limit = min(self.settings.max_iter, _ROUGH_ITERATIONS)
        settings = self.settings._replace(tol=tol, max_iter=limit, history=False)
        ease = 2.0 * alpha / (alpha + axes)
        for _ in range(_RESCUES + 1):
            x = self.run(lam * ease, settings).x
            collapsed = np.count_nonzero(x, axis=0) == 1
            if collapsed.any():
                collapsed &= np.count_nonzero(axes > min(2.0 * alpha, 1.0), axis=0) > 1
            if not collapsed.any():
                break
            lam = np.where(collapsed, lam / 3.0, lam)
        return x, lam

    def penalised(self, alpha: float) -> Fit:
        """A rough solve shows which loadings are large, and the second one spares those."""
        if alpha == 0.0:
            return super().penalised(alpha)
        x, lam = self._rough(alpha)
        lam = lam / (1.0 + _relative(x) / _KNEE)
        return self.solve(alpha, lam, self.settings._replace(x0=x, n_starts=1))

    def solve(self, alpha: float, lam: Any, settings: Settings) -> Fit:
        result = self.run(lam, settings)
        return self.measured(result.x, result, alpha)

    def completed(self, fit: Fit) -> Fit:
        if fit.x.shape[1] == self.p:
            return fit
        return self.measured(_completed(fit.x, self.p), fit.result, fit.alpha)
