"""The scikit-learn estimator."""

import inspect
import warnings
from typing import Any, Self

import numpy as np
import scipy.linalg
import scipy.sparse

from .._base import checks
from .._base.checks import Array
from .._base.optional import require
from .._base.public import public
from .._problems import L1, oblique_model, pca_problem, stiefel_model
from .._solvers import MAX_ITER, Settings, check_settings
from . import standardise
from .sparsity import Fit, Fitter
from .variance import with_standard_signs

require("sklearn", "sklearn", "rpgfast.SparsePCA")

from sklearn.base import (  # noqa: E402
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.exceptions import ConvergenceWarning  # noqa: E402
from sklearn.utils.validation import check_array, check_is_fitted, validate_data  # noqa: E402

_MODELS = {"stiefel": stiefel_model, "oblique": oblique_model}


@public
class SparsePCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Principal components that each use few variables.

    Args:
        n_components: At most the number of columns that are not constant.
        alpha: Sparsity, free of the data's units and sample count. Loadings below about `alpha`
            times a component's largest become zero: 0 is PCA, and 1 leaves very few.
        n_nonzero: At most this many non-zero loadings in total. It replaces `alpha`.
        model: "stiefel" for orthonormal components, "oblique" for nearly uncorrelated scores.
        scale: Divide each column by its standard deviation.
        refit: Fit the non-zero loadings again without the penalty, which undoes its shrinkage.
            "auto" does so with `n_nonzero` only.
        covariance: `fit` and `score` take a covariance or correlation matrix, not samples.
        tol: Stationarity to reach, relative to the problem's Lipschitz constant.
        max_iter: The most iterations, for each solve.
        n_starts: Keep the best of this many starts. The first is the principal axes.
        random_state: Seeds the other starts.
        history: Record `history_`, for `rpgfast.plot.convergence`.

    Attributes:
        components_: (n_components, n_features), unit rows with exact zeros, in decreasing order
            of `explained_variance_`. Each row's largest loading is positive.
        explained_variance_: The variance of each score that the earlier scores do not predict.
        explained_variance_ratio_: That, as a share of the total variance.
        mean_: What is taken from each column. Zero for a covariance matrix.
        scale_: What each column is then divided by.
        n_iter_: Iterations, summed over all solves.
        history_: The `History` of the solve that gave the components, or None.
    """

    def __init__(
        self,
        n_components: int = 2,
        alpha: float = 0.2,
        n_nonzero: int | None = None,
        model: str = "stiefel",
        scale: bool = False,
        *,
        refit: bool | str = "auto",
        covariance: bool = False,
        tol: float | None = None,
        max_iter: int = MAX_ITER,
        n_starts: int = 1,
        random_state: Any = 0,
        history: bool = False,
    ) -> None:
        self.n_components = n_components
        self.alpha = alpha
        self.n_nonzero = n_nonzero
        self.model = model
        self.scale = scale
        self.refit = refit
        self.covariance = covariance
        self.tol = tol
        self.max_iter = max_iter
        self.n_starts = n_starts
        self.random_state = random_state
        self.history = history

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the parameters that were added since."""
        parameters = inspect.signature(SparsePCA).parameters
        super().__setstate__({name: item.default for name, item in parameters.items()} | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    @property
    def refits(self) -> bool:
        return self.n_nonzero is not None if self.refit == "auto" else bool(self.refit)

    def checked_settings(self) -> Settings:
        p = checks.integer(self.n_components, "n_components", 1)
        checks.number(self.alpha, "alpha", 0.0)
        if self.n_nonzero is not None and checks.integer(self.n_nonzero, "n_nonzero", 1) < p:
            raise ValueError(
                f"n_nonzero counts the loadings of all components together, so it must be at "
                f"least n_components={p}, not {self.n_nonzero}"
            )
        if not isinstance(self.model, str) or self.model not in _MODELS:
            raise ValueError(f"model must be 'stiefel' or 'oblique', not {self.model!r}")
        if not isinstance(self.refit, bool | np.bool_) and self.refit != "auto":
            raise ValueError(f"refit must be True, False or 'auto', not {self.refit!r}")
        for name in ("scale", "covariance"):
            checks.flag(getattr(self, name), name)
        return check_settings(
            tol=self.tol,
            max_iter=self.max_iter,
            n_starts=self.n_starts,
            random_state=self.random_state,
            history=self.history,
        )

    def _validated(self, X: Any, *, reset: bool, min_samples: int = 1) -> Any:
        if np.ma.isMaskedArray(X):  # scikit-learn would drop the mask and use what it hides
            raise TypeError("X is a masked array; fill or drop its masked entries first")
        # Its checks are slow beside a small solve, so an array that would pass them skips them.
        plain = (
            type(X) is np.ndarray
            and X.dtype == np.float64
            and X.ndim == 2
            and X.shape[0] >= min_samples
            and X.shape[1] > 0
            and bool(np.isfinite(X).all())
        )
        if plain and reset and not hasattr(self, "feature_names_in_"):
            self.n_features_in_ = X.shape[1]
            return X
        return validate_data(
            self,
            X,
            reset=reset,
            skip_check_array=plain,
            accept_sparse="csr",
            dtype=[np.float64, np.float32],
            ensure_min_samples=min_samples,
        )

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the components of X, (n_samples, n_features), dense or sparse. `y` is ignored."""
        settings = self.checked_settings()
        X = self._validated(X, reset=True, min_samples=1 if self.covariance else 2)
        prepare = standardise.from_covariance if self.covariance else standardise.from_samples
        data = prepare(X, self.scale)
        if self.n_components > (usable := data.matrix.shape[1]):
            raise ValueError(
                f"n_components={self.n_components} is more than the {usable} feature(s) "
                f"that are not constant (n_features={X.shape[1]})"
            )
        problem = pca_problem(
            _MODELS[self.model],
            data.matrix,
            self.n_components,
            L1(0.0),
            center=scipy.sparse.issparse(X) and not self.covariance,
            covariance=self.covariance,
        )
        fitter = Fitter(problem, settings)
        fit = self._loadings(fitter)

        self.components_ = np.zeros((self.n_components, X.shape[1]))
        self.components_[:, data.varying] = with_standard_signs(fit.x.T[fit.order])
        self.explained_variance_ = fit.squares / data.divisor
        self.explained_variance_ratio_ = self.explained_variance_ / data.total
        self.mean_, self.scale_ = data.mean, data.scale
        self.n_iter_, self.history_ = fitter.iterations, fit.result.history
        if not fit.result.success:
            message = f"SparsePCA did not converge. {fit.result.message}"
            if not self.scale:
                message += " If the columns' scales differ widely, standardising them helps."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def _loadings(self, fitter: Fitter) -> Fit:
        if self.n_nonzero is not None:
            return fitter.at_most(self.n_nonzero, self.refits)
        fit = fitter.penalised(float(self.alpha))
        return fitter.refit(fit) if self.refits else fit

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """Fit to the samples X, and return their scores."""
        if self.covariance:
            raise ValueError(
                "a covariance matrix has no scores: fit it, then transform centred samples"
            )
        return self.fit(X).transform(X)

    def _project(self, X: Any, directions: Array) -> Array:
        """The standardised X times `directions`."""
        weights = directions / self.scale_[:, None]
        if scipy.sparse.issparse(X):
            return np.asarray(X @ weights - self.mean_ @ weights)
        return np.asarray((X - self.mean_) @ weights)

    def transform(self, X: Any) -> Array:
        """The scores of the samples X: `(X - mean_) / scale_ @ components_.T`."""
        check_is_fitted(self, "components_")
        return self._project(self._validated(X, reset=False), self.components_.T)

    def inverse_transform(self, X: Any) -> Array:
        """The points in the components' span that have the scores X, in the data's own units."""
        check_is_fitted(self, "components_")
        scores = check_array(X, dtype=np.float64)
        if scores.shape[1] != len(self.components_):
            raise ValueError(
                f"X has {scores.shape[1]} columns, and there are {len(self.components_)} components"
            )
        return np.asarray(scores @ np.linalg.pinv(self.components_.T) * self.scale_ + self.mean_)

    def score(self, X: Any, y: Any = None) -> float:
        """The share of the standardised X's sum of squares that lies in the components' span."""
        check_is_fitted(self, "components_")
        X, basis = self._validated(X, reset=False), scipy.linalg.orth(self.components_.T)
        if self.covariance:
            if X.shape[0] != X.shape[1]:
                raise ValueError(f"X must be a square covariance matrix, not of shape {X.shape}")
            weights = basis / self.scale_[:, None]
            kept, squares = np.sum(weights * (X @ weights)), X.diagonal()
        else:
            kept = np.sum(self._project(X, basis) ** 2)
            squares = standardise.squares_about(X, self.mean_)
        total = float(np.sum(squares / self.scale_**2))
        return float(kept) / total if total else 1.0
