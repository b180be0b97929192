"""What `SparsePCA` and `SparsePCACV` share: reading the data, and using fitted components."""

import warnings
from typing import Any

import numpy as np
import scipy.linalg
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_array, check_is_fitted

from .. import _data
from .._base import checks
from .._base.checks import Array
from . import missing, standardise
from .inputs import checked_weights, validated
from .scores import Projection
from .sparsity import Fit
from .standardise import MissingValuesError, Standardised, Treatment
from .variance import with_standard_signs


class Components(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """A subclass has `scale`, `center` and `missing`, and its `fit` ends with `_adopt`."""

    covariance = False

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "impute"
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    @property
    def _scaling_advice(self) -> str:
        return (
            "" if self.scale else " If the columns' scales differ widely, standardising them helps."
        )

    def _checked_weights(self, weights: Any, X: Any) -> Any:
        if self.covariance and weights is not None:
            raise ValueError("sample_weight applies to samples, not to a covariance matrix")
        return checked_weights(weights, X)

    def _checked_data(self, X: Any, weights: Any) -> tuple[Any, Any]:
        X = validated(self, X, reset=True, min_samples=1 if self.covariance else 2)
        X = X if _data.is_tall(X) and not self.covariance else _data.gathered(X, "X")
        return X, self._checked_weights(weights, X)

    def _learnt(
        self, X: Any, weights: Any, factors: int | None
    ) -> tuple[Standardised, missing.FactorModel | None]:
        """The data as an operator, and with `missing="impute"` the model that fills its gaps."""
        imputes, factors = self.missing == "impute", factors or missing.MOST_FACTORS
        how = Treatment(self.center, self.scale, components=factors)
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

    @staticmethod
    def _check_room(p: int | None, data: Standardised) -> None:
        if p is not None and p > data.operator.n:
            raise ValueError(
                f"n_components={p} is more than the {data.operator.n} feature(s) "
                f"that are not constant (n_features={len(data.mean)})"
            )

    def _adopt(
        self,
        data: Standardised,
        factor_model: missing.FactorModel | None,
        fit: Fit,
        warn: bool = True,
    ) -> None:
        self.n_iter_, self.route_ = fit.iterations, fit.route
        self.n_components_, self._factor_model = len(fit.order), factor_model
        self.components_ = np.zeros((self.n_components_, len(data.mean)))
        self.components_[:, data.varying] = with_standard_signs(fit.x.T[fit.order])
        self.explained_variance_ = fit.squares / data.divisor
        self.explained_variance_ratio_ = self.explained_variance_ / data.total
        self.mean_, self.scale_, self.history_ = data.mean, data.scale, fit.result.history
        if warn and not fit.result.success:
            message = f"{type(self).__name__} did not converge. {fit.result.message}"
            warnings.warn(message + self._scaling_advice, ConvergenceWarning, stacklevel=3)

    def fit_transform(
        self, X: Any, y: Any = None, sample_weight: Any = None, **keywords: Any
    ) -> Any:
        """Fit to the samples, and return their scores.

        Parameters
        ----------
        X : array, sparse matrix, AnnData or Dask array of shape (n_samples, n_features)
            The samples.
        y : array, default=None
            Passed to `fit`.
        sample_weight : array of shape (n_samples,), default=None
            A row of weight 3 counts as three such rows.
        **keywords
            Passed to `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_components_)
            The scores. Those of a Dask array are a Dask array, and nothing is computed yet.
        """
        if self.covariance:
            raise ValueError(
                "a covariance matrix has no scores: fit it, then transform centred samples"
            )
        return self.fit(X, y, sample_weight, **keywords).transform(X)

    def _projection(self, directions: Array) -> Projection:
        return Projection(self.mean_, self.scale_, directions, self._factor_model)

    def transform(self, X: Any) -> Any:
        """Compute the scores, ``(X - mean_) / scale_ @ components_.T``.

        Parameters
        ----------
        X : array, sparse matrix, AnnData or Dask array of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples, n_components_)
            The scores. Those of a Dask array are a Dask array, and nothing is computed yet.
        """
        check_is_fitted(self, "components_")
        return self._projection(self.components_.T).scores(validated(self, X, reset=False))

    def inverse_transform(self, X: Any) -> Any:
        """Find the points in the components' span that have these scores.

        Parameters
        ----------
        X : array of shape (n_samples, n_components_)
            The scores.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The points, in the data's own units.
        """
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
        """Measure how much of the standardised samples lies in the components' span.

        Parameters
        ----------
        X : array, sparse matrix, AnnData or Dask array of shape (n_samples, n_features)
            The samples.
        y : None, default=None
            Ignored.
        sample_weight : array of shape (n_samples,), default=None
            A row of weight 3 counts as three such rows.

        Returns
        -------
        float
            The share of their sum of squares.
        """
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
