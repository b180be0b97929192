"""The scikit-learn estimator."""

import inspect
import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._base import checks
from .._base.optional import require
from .._base.public import public
from .._solvers import MAX_ITER, Settings, check_settings
from .counts import Counts, checked_counts
from .routes import MODELS, Request
from .share import fewest_components
from .sparsity import Fit

require("sklearn", "sklearn", "rpgfast.SparsePCA")

from sklearn.exceptions import ConvergenceWarning  # noqa: E402

from .base import Components  # noqa: E402


@public
class SparsePCA(Components):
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
        verbose: bool = False,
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
        self.verbose = verbose

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the parameters and attributes added since."""
        if "components_" in state:
            added = {"n_components_": len(state["components_"]), "_factor_model": None}
            state = added | {"route_": None} | state
        parameters = inspect.signature(SparsePCA).parameters
        super().__setstate__({name: item.default for name, item in parameters.items()} | state)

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
            verbose=self.verbose,
        )

    def _fit_components(self, request: Request) -> Fit:
        data, operator, counts = request.data, request.data.operator, request.counts
        p, most = self._checked_count(), min(operator.n, round(data.weight))
        if isinstance(counts, list):
            p = len(counts)
        elif counts is not None:
            most = min(most, counts)
        self._check_room(p, data)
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
        X, weights = self._checked_data(X, sample_weight)
        data, factor_model = self._learnt(X, weights, self._checked_count())
        wish = self.model, float(self.alpha), self._checked_nonzeros(), bool(self.positive)
        fit = self._fit_components(request := Request(data, *wish, self.refits, settings))
        self._adopt(data, factor_model, fit._replace(iterations=request.iterations))
        return self
