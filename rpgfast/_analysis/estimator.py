"""The scikit-learn estimator."""

import inspect
import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy.linalg

from .. import _data
from .._base import checks
from .._base.checks import Array
from .._base.optional import require
from .._base.public import public
from .._solvers import MAX_ITER, Settings, check_settings
from . import missing, standardise
from .counts import Counts, checked_counts
from .routes import MODELS, Request
from .scores import Projection
from .share import fewest_components
from .sparsity import Fit
from .standardise import MissingValuesError, Standardised, Treatment
from .variance import with_standard_signs

require("sklearn", "sklearn", "rpgfast.SparsePCA")

from sklearn.base import (  # noqa: E402
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.exceptions import ConvergenceWarning  # noqa: E402
from sklearn.utils.validation import check_array, check_is_fitted  # noqa: E402

from .inputs import checked_weights, validated  # noqa: E402


@public
class SparsePCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Principal components that each use few variables.

    Args:
        n_components: At most the number of columns that are not constant. None takes as many
            as there can be, and a share such as 0.8 the fewest that explain that much variance.
        alpha: Sparsity, free of the data's units and sample count. Loadings below about `alpha`
            times a component's largest become zero: 0 is PCA, and 1 leaves very few.
        n_nonzero: How many loadings are not zero: a sequence with a count for each component,
            which then keep that order, or an integer for their total. It replaces `alpha`.
        model: "adjusted" for orthonormal components that stay close to PCA's, "stiefel" for the
            sparsest basis of nearly the same span, "oblique" for nearly uncorrelated scores.
        scale: Divide each column by its standard deviation.
        positive: Allow no negative loading. Orthonormal components then share no variable.
        center: Take its mean from each column.
        missing: "error" refuses NaN. "impute" fills it from a low-rank model of the other entries.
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
        n_components_: How many components there are.
        explained_variance_: The variance of each score that the earlier scores do not predict.
        explained_variance_ratio_: That, as a share of the total variance.
        mean_: What is taken from each column. Zero for a covariance matrix, or without `center`.
        scale_: What each column is then divided by.
        route_: The name of the method that found them. None in a pickle from release 0.1.
        n_iter_: Iterations, summed over all solves.
        history_: The `History` of the solve that gave the components, or None.
    """

    def __init__(
        self,
        n_components: int | float | None = 2,
        alpha: float = 0.2,
        n_nonzero: int | Sequence[int] | None = None,
        model: str = "adjusted",
        scale: bool = False,
        *,
        positive: bool = False,
        center: bool = True,
        missing: str = "error",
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
        self.positive = positive
        self.center = center
        self.missing = missing
        self.refit = refit
        self.covariance = covariance
        self.tol = tol
        self.max_iter = max_iter
        self.n_starts = n_starts
        self.random_state = random_state
        self.history = history

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the parameters and attributes added since."""
        if "components_" in state:
            added = {"n_components_": len(state["components_"]), "_factor_model": None}
            state = added | {"route_": None} | state
        parameters = inspect.signature(SparsePCA).parameters
        super().__setstate__({name: item.default for name, item in parameters.items()} | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "impute"
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    @property
    def refits(self) -> bool:
        return self.n_nonzero is not None if self.refit == "auto" else bool(self.refit)

    @property
    def _share(self) -> float | None:
        """`n_components`, if that is a share of the variance."""
        value = self.n_components
        return float(value) if isinstance(value, float | np.floating) else None

    def _checked_count(self) -> int | None:
        """The number of components, unless that depends on the data."""
        if self._share is not None and not 0.0 < self._share < 1.0:
            raise ValueError(
                "n_components must be an integer, None, or a share between 0 and 1, "
                f"not {self.n_components!r}"
            )
        if self.n_components is None or self._share is not None:
            return None
        return checks.integer(self.n_components, "n_components", 1)

    def _checked_nonzeros(self) -> Counts | None:
        return checked_counts(self.n_nonzero, self._checked_count(), self._share is not None)

    def checked_settings(self) -> Settings:
        """Check every parameter, which needs no data."""
        checks.number(self.alpha, "alpha", 0.0)
        self._checked_nonzeros()
        if not isinstance(self.model, str) or self.model not in MODELS:
            raise ValueError(f"model must be one of {list(MODELS)}, not {self.model!r}")
        if not isinstance(self.missing, str) or self.missing not in ("error", "impute"):
            raise ValueError(f"missing must be 'error' or 'impute', not {self.missing!r}")
        if not isinstance(self.refit, bool | np.bool_) and self.refit != "auto":
            raise ValueError(f"refit must be True, False or 'auto', not {self.refit!r}")
        for name in ("scale", "covariance", "positive", "center"):
            checks.flag(getattr(self, name), name)
        return check_settings(
            tol=self.tol,
            max_iter=self.max_iter,
            n_starts=self.n_starts,
            random_state=self.random_state,
            history=self.history,
        )

    def _checked_weights(self, weights: Any, X: Any) -> Any:
        if self.covariance and weights is not None:
            raise ValueError("sample_weight applies to samples, not to a covariance matrix")
        return checked_weights(weights, X)

    def _standardised(
        self, X: Any, weights: Any
    ) -> tuple[Standardised, missing.FactorModel | None]:
        """The data as an operator, and with `missing="impute"` the model that fills its gaps."""
        X = validated(self, X, reset=True, min_samples=1 if self.covariance else 2)
        X = X if _data.is_tall(X) and not self.covariance else _data.gathered(X, "X")
        weights, imputes = self._checked_weights(weights, X), self.missing == "impute"
        factors = self._checked_count() or missing.MOST_FACTORS
        how = Treatment(self.center, self.scale)
        try:
            if self.covariance:
                data = standardise.from_covariance(X, self.scale)
            else:
                data = standardise.from_samples(X, weights, how)
        except MissingValuesError:
            if not imputes:
                raise
        else:
            return data, missing.of_complete_data(data, factors) if imputes else None
        model, unseen = missing.of_incomplete_data(X, weights, factors)
        how = how._replace(fill=model.fill, unseen=unseen)
        return standardise.from_samples(X, weights, how), model

    def _fit_components(self, request: Request) -> Fit:
        data, operator, counts = request.data, request.data.operator, request.counts
        p, most = self._checked_count(), min(operator.n, round(data.weight))
        if isinstance(counts, list):
            p = len(counts)
        elif counts is not None:
            most = min(most, counts)
        if p is not None and p > operator.n:
            raise ValueError(
                f"n_components={p} is more than the {operator.n} feature(s) "
                f"that are not constant (n_features={len(data.mean)})"
            )
        if self._share is None:
            return request.fit(p or most)
        squares = data.total * data.divisor
        fit, reached = fewest_components(request.fit, operator, self._share * squares, most)
        if not reached:
            message = (
                f"No number of components this sparse explains {self._share:.1%} of the variance; "
                f"the best has {fit.explained / squares:.1%}. Ask for less, or for more non-zeros."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return fit

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the components of X, (n_samples, n_features): dense, sparse or a Dask array.

        A row of `sample_weight` 3 counts as three such rows. `y` is ignored.
        """
        settings = self.checked_settings()
        data, factor_model = self._standardised(X, sample_weight)
        wish = self.model, float(self.alpha), self._checked_nonzeros(), bool(self.positive)
        fit = self._fit_components(request := Request(data, *wish, self.refits, settings))

        self.n_iter_, self.route_ = request.iterations, fit.route
        self.n_components_, self._factor_model = len(fit.order), factor_model
        self.components_ = np.zeros((self.n_components_, len(data.mean)))
        self.components_[:, data.varying] = with_standard_signs(fit.x.T[fit.order])
        self.explained_variance_ = fit.squares / data.divisor
        self.explained_variance_ratio_ = self.explained_variance_ / data.total
        self.mean_, self.scale_, self.history_ = data.mean, data.scale, fit.result.history
        if not fit.result.success:
            message = f"SparsePCA did not converge. {fit.result.message}"
            if not self.scale:
                message += " If the columns' scales differ widely, standardising them helps."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit to the samples X, and return their scores."""
        if self.covariance:
            raise ValueError(
                "a covariance matrix has no scores: fit it, then transform centred samples"
            )
        return self.fit(X, sample_weight=sample_weight).transform(X)

    def _projection(self, directions: Array) -> Projection:
        return Projection(self.mean_, self.scale_, directions, self._factor_model)

    def transform(self, X: Any) -> Any:
        """The scores of the samples X: `(X - mean_) / scale_ @ components_.T`.

        Those of a Dask array are a Dask array, and nothing is computed yet.
        """
        check_is_fitted(self, "components_")
        return self._projection(self.components_.T).scores(validated(self, X, reset=False))

    def inverse_transform(self, X: Any) -> Any:
        """The points in the components' span that have the scores X, in the data's own units."""
        check_is_fitted(self, "components_")
        is_lazy = _data.kind_of(X) == "dask"
        scores = _data.checked_matrix(X, "X") if is_lazy else check_array(X, dtype=np.float64)
        if scores.shape[1] != len(self.components_):
            raise ValueError(
                f"X has {scores.shape[1]} columns, and there are {len(self.components_)} components"
            )
        back, mean = np.linalg.pinv(self.components_.T) * self.scale_, self.mean_
        return _data.map_rows(lambda block: block @ back + mean, len(mean), scores)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The share of the standardised X's sum of squares that lies in the components' span."""
        check_is_fitted(self, "components_")
        X, basis = validated(self, X, reset=False), scipy.linalg.orth(self.components_.T)
        sample_weight = self._checked_weights(sample_weight, X)
        if self.covariance:
            if X.shape[0] != X.shape[1]:
                raise ValueError(f"X must be a square covariance matrix, not of shape {X.shape}")
            X, weights = _data.gathered(X, "X"), basis / self.scale_[:, None]
            checks.check_finite(X.data if _data.kind_of(X) == "sparse" else X, "X")
            kept, total = np.sum(weights * (X @ weights)), np.sum(X.diagonal() / self.scale_**2)
        else:
            kept, total = self._projection(basis).squares(X, sample_weight)
        return float(kept / total) if total else 1.0
