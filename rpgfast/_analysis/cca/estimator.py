"""The scikit-learn estimator."""

import warnings
from typing import Any, Self

import numpy as np

from ..._base import checks
from ..._base.checks import Array
from ..._base.optional import require
from ..._base.public import public
from ..._solvers import MAX_ITER, check_settings
from ...kernels.runtime.threads import single_threaded_blas
from ..variance import with_standard_signs
from .classical import classical_weights
from .penalised import penalised_pairs
from .views import View, standardised

require("sklearn", "sklearn", "rpgfast.SparseCCA")

from sklearn.base import (  # noqa: E402
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.exceptions import ConvergenceWarning  # noqa: E402
from sklearn.utils.validation import check_array, check_is_fitted, validate_data  # noqa: E402


def _samples(data: Any, name: str, least: int) -> Array:
    """A real matrix with at least `least` rows. The second view may be a vector."""
    if np.ma.isMaskedArray(data):  # scikit-learn would drop the mask and use what it hides
        raise TypeError(f"{name} is a masked array; fill or drop its masked entries first")
    # Its checks are slow beside a small fit, so an array that would pass them skips them.
    is_plain = type(data) is np.ndarray and data.dtype.kind == "f" and data.ndim == 2
    if not (is_plain and len(data) >= least and data.size):
        data = check_array(
            data, dtype=np.float64, ensure_2d=name == "X", ensure_min_samples=least, input_name=name
        )
    return np.asarray(data.reshape(len(data), -1))


def _correlations(a: Array, b: Array) -> Array:
    """Of each column with its partner, or 0 where one is constant."""
    a, b = a - a.mean(axis=0), b - b.mean(axis=0)
    sizes = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return np.asarray(np.sum(a * b, axis=0) / np.where(sizes > 0, sizes, 1.0))


def _scores(samples: Array, name: str, mean: Array, scale: Array, weights: Array) -> Array:
    checks.check_finite(samples, name)
    used = weights.any(axis=1)
    return np.asarray((samples[:, used] - mean[used]) / scale[used] @ weights[used])


@public
class SparseCCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Pairs of correlated scores from two views of the same samples, each from few variables.

    Within a view, the scores of the fitted samples are uncorrelated and have unit variance.

    Args:
        n_components: The number of pairs.
        alpha: Sparsity, free of the data's units. 0.1 to 0.6 is the useful range, and 0 is dense.
        ridge: Added to the diagonal of each view's correlation matrix where the pairs'
            correlations are judged. "auto" chooses it from the data. With `alpha=0`, a ridge of 0
            is classical CCA.
        relax: Lighten the penalty on the weights that a pilot fit finds far above the noise.
        tol: Stationarity to reach, in units of correlation.
        max_iter: The most iterations, for each solve.

    Attributes:
        x_weights_, y_weights_: (n_features, n_components) for each view, with exact zeros.
            They apply to standardised columns. Each pair's largest x weight is positive.
        correlations_: Of each pair on the fitted samples, in decreasing order.
        x_mean_, x_scale_, y_mean_, y_scale_: The columns' means and standard deviations.
        ridge_: (2, n_components), the ridge of each view and pair.
        n_iter_: Iterations, summed over all solves.
    """

    def __init__(
        self,
        n_components: int = 2,
        alpha: float = 0.2,
        ridge: float | str = "auto",
        *,
        relax: bool = True,
        tol: float = 1e-5,
        max_iter: int = MAX_ITER,
    ) -> None:
        self.n_components = n_components
        self.alpha = alpha
        self.ridge = ridge
        self.relax = relax
        self.tol = tol
        self.max_iter = max_iter

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.correlations_)

    def _checked_ridge(self) -> float | None:
        if not isinstance(self.ridge, str):
            return min(checks.number(self.ridge, "ridge", 0.0), 1e12)
        if self.ridge != "auto":
            raise ValueError(f"ridge must be 'auto' or a number, not {self.ridge!r}")
        return None

    def _second_view(self, y: Any, count: int, least: int) -> Array:
        if y is None:
            raise ValueError("SparseCCA requires y to be passed, but the target y is None")
        samples = _samples(y, "y", least)
        if len(samples) != count:
            raise ValueError(f"X has {count} samples and y has {len(samples)}; they must be paired")
        return samples

    def _views(self, X: Any, y: Any, p: int) -> list[View]:
        first = _samples(X, "X", 2)
        second = self._second_view(y, len(first), 2)
        validate_data(self, X, skip_check_array=True)
        views = [standardised(first, "X"), standardised(second, "y")]
        for view, name in zip(views, "Xy", strict=True):
            if p > (most := min(len(view.rows), len(first) - 1)):
                raise ValueError(
                    f"n_components={p} must be at most {most}: {name} has {len(first)} samples, "
                    f"and {len(view.rows)} feature(s) that are not constant"
                )
        return views

    def fit(self, X: Any, y: Any) -> Self:
        """Find the pairs of X, (n_samples, n_features), and y, (n_samples, n_targets)."""
        p = checks.integer(self.n_components, "n_components", 1)
        alpha, ridge = checks.number(self.alpha, "alpha", 0.0), self._checked_ridge()
        relax = checks.flag(self.relax, "relax")
        settings = check_settings(tol=checks.number(self.tol, "tol"), max_iter=self.max_iter)
        views = self._views(X, y, p)
        if alpha == 0.0:
            rows = [view.rows[:, : view.samples] for view in views]
            ridges = np.array([[len(r) / r.shape[1] if ridge is None else ridge] * p for r in rows])
            weights, self.n_iter_ = classical_weights(rows, p, ridges[:, 0]), 1
        else:
            with single_threaded_blas():
                pairs, result = penalised_pairs(views, p, alpha, ridge, relax, settings)
            weights, self.n_iter_ = [side.weights for side in pairs.sides], max(pairs.iterations, 1)
            ridges = np.array([side.ridges for side in pairs.sides])
            if not result.success:
                message = f"SparseCCA did not converge. {result.message}"
                warnings.warn(message, ConvergenceWarning, stacklevel=2)
        self._keep(views, weights, ridges)
        return self

    def _keep(self, views: list[View], weights: list[Array], ridges: Array) -> None:
        """Store the pairs in their standard order and signs."""
        u = with_standard_signs(weights[0].T).T
        correlations = np.sum((u.T @ views[0].rows) * (weights[1].T @ views[1].rows), axis=1)
        v = np.where(correlations < 0, 0.0 - weights[1], weights[1])
        order = np.argsort(-np.abs(correlations), kind="stable")
        self.correlations_, self.ridge_ = np.abs(correlations[order]), ridges[:, order]
        self.x_weights_, self.y_weights_ = (np.zeros((len(w.mean), len(order))) for w in views)
        self.x_weights_[views[0].varying] = u[:, order]
        self.y_weights_[views[1].varying] = v[:, order]
        self.x_mean_, self.y_mean_ = (view.mean for view in views)
        self.x_scale_, self.y_scale_ = (view.scale for view in views)

    def _x_scores(self, X: Any) -> Array:
        check_is_fitted(self, "x_weights_")
        samples = _samples(X, "X", 1)
        validate_data(self, X, reset=False, skip_check_array=True)
        return _scores(samples, "X", self.x_mean_, self.x_scale_, self.x_weights_)

    def _y_scores(self, y: Any, count: int) -> Array:
        samples = self._second_view(y, count, 1)
        if samples.shape[1] != len(self.y_mean_):
            raise ValueError(
                f"y has {samples.shape[1]} columns, and {len(self.y_mean_)} were fitted"
            )
        return _scores(samples, "y", self.y_mean_, self.y_scale_, self.y_weights_)

    def transform(self, X: Any, y: Any = None) -> Any:
        """The scores `(X - x_mean_) / x_scale_ @ x_weights_`, and with `y` also those of y."""
        scores = self._x_scores(X)
        return scores if y is None else (scores, self._y_scores(y, len(scores)))

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and return the scores of both views."""
        return self.fit(X, y).transform(X, y)

    def score(self, X: Any, y: Any) -> float:
        """The mean of the pairs' correlations on these samples."""
        scores = self._x_scores(X)
        return float(_correlations(scores, self._y_scores(y, len(scores))).mean())
