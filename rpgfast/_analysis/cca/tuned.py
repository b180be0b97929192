"""`SparseCCACV`."""

import functools
import itertools
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from ..._base import checks
from ..._base.checks import Array
from ..._base.public import public
from ..._batches import map_items
from ..._solvers import MAX_ITER
from ..noise import NoiseWarning
from ..splits import Split, checked_splits, checked_workers
from .base import BaseCCA, check_room, scores_of, views_of
from .estimator import SparseCCA
from .penalised import Sparsity
from .significance import chain, p_value
from .study import Study
from .views import RankError, View, correlations

_ALPHAS = 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.8
_LEVEL = 0.05  # of the test that keeps a pair
_FOLD_TOL, _FOLD_SWEEPS = 1e-3, 200  # beyond which a held-out correlation does not change

Grids = list[list[Sparsity]]  # the candidates of each view


def _for_both(values: Any, name: str) -> list[Any]:
    """From one list of candidates, or from a pair of lists in which one may be None."""
    if values is None:
        return [None, None]
    if isinstance(values, str) or not hasattr(values, "__len__"):
        raise TypeError(f"{name} must be a list of candidates, or a pair of lists, not {values!r}")
    is_pair = len(values) == 2 and not any(map(np.isscalar, values))
    both = list(values) if is_pair else [values, values]
    if any(own is not None and not len(own) for own in both):
        raise ValueError(f"{name} is empty")
    return both


class _Fold:
    def __init__(self, samples: list[Array], options: Any, split: Split) -> None:
        self.study = Study(views_of([view[split[0]] for view in samples]), *options)
        self.held_out = [view[split[1]] for view in samples]

    def _scores(self, weights: Sequence[Array]) -> list[Array]:
        return [
            scores_of(held_out, view.mean, view.scale, view.widened(own))
            for held_out, view, own in zip(self.held_out, self.study.views, weights, strict=True)
        ]

    def pilot_scores(self, p: int) -> list[Array]:
        pilots = self.study.pilots(p)
        return self._scores([np.column_stack([pair[k].weights for pair in pilots]) for k in (0, 1)])

    def table(self, p: int, grids: Grids) -> tuple[Array, list[Array]]:
        """Each pair's held-out correlation for every two candidates, and each one's mean count.

        A view's score changes little with the other's sparsity. So the views go through their
        candidates side by side, and the scores are then paired in every way.
        """
        scores: list[list[Array]] = [[], []]
        counts: list[list[float]] = [[], []]
        rows, reference = self.study.views[0].rows, None
        for k in range(max(map(len, grids))):
            weights = self.study.pairs(p, [grid[min(k, len(grid) - 1)] for grid in grids]).weights
            fitted = rows.T @ weights[0]
            reference = fitted if reference is None else reference
            signs = np.where(np.sum(fitted * reference, axis=0) < 0, -1.0, 1.0)
            for own, held_out in enumerate(self._scores(weights)):
                if k < len(grids[own]):
                    scores[own].append(held_out * signs)
                    counts[own].append(np.count_nonzero(weights[own]) / p)
        table = [correlations(a, b) for a, b in itertools.product(*scores)]
        return np.array(table), list(map(np.array, counts))


@public
class SparseCCACV(BaseCCA):
    """Sparse CCA that chooses its sparsity, and the number of pairs, on held-out samples.

    Parameters
    ----------
    n_components : int, optional
        By default, pairs are added while their p-values are below 0.05. If the first one's is not,
        the fit warns and keeps it.
    cv : int, splitter or iterable of splits, default=5
        A number of shuffled folds, which keep `groups` together, or as in scikit-learn.
    n_jobs : int, optional
        Threads for the folds: None is one, and -1 all cores. The result does not depend on it.
    alphas : list of float, or a pair of lists, optional
        The values of `alpha` to try, in both views or in X and y. By default ten, from 0.05 to 0.8.
    counts : list of int, or a pair of lists, optional
        The values of `n_nonzero` to try in place of `alphas`, except in a view whose list is None.
    ridge, relax, output, tol, max_iter : optional
        As in `SparseCCA`.
    random_state : int, Generator or None, default=0
        Seeds the folds and the permutations.
    progress : bool, default=False
        Show a progress bar for the folds.
    verbose : bool, default=False
        Print each pair's p-value, and then what `SparseCCA` prints.

    Attributes
    ----------
    n_components_ : int
        The number of pairs.
    p_values_ : ndarray of shape (n_components_,)
        The chance of so high a held-out correlation, if the earlier pairs were all that the views
        share. The samples must be independent.
    held_out_correlations_ : ndarray of shape (n_components_,)
        The mean over the folds, at the chosen sparsity.
    alpha_ : tuple
        The choice for X and for y, or None for a view with `counts`.
    n_nonzero_ : ndarray of shape (2, n_components_)
        The number of variables in each view and pair.
    cv_results_ : dict of ndarray
        An entry for each choice: `alpha_x` and `alpha_y` (NaN with `counts`), the mean counts
        `n_nonzero_x` and `n_nonzero_y`, `mean_test_score`, and its standard error `std_test_score`.
    best_index_ : int
        The entry that was chosen.
    best_estimator_ : SparseCCA
        Holds these pairs, and has the chosen parameters.
    x_weights_, y_weights_, correlations_ : ndarray
        As in `SparseCCA`, like its other attributes. The pairs stay in the order in which they were
        found, since a pair that is noise can have the highest fitted correlation.

    Examples
    --------
    >>> import numpy as np, rpgfast
    >>> X, y = np.random.default_rng(0).standard_normal((2, 100, 30))
    >>> y[:, 0] += 2 * (X[:, 4] - X[:, 7])
    >>> model = rpgfast.SparseCCACV().fit(X, y)
    >>> model.n_components_, bool(model.p_values_[0] < 1e-6)
    (1, True)
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        cv: Any = 5,
        n_jobs: int | None = None,
        alphas: Any = None,
        counts: Any = None,
        ridge: float | str = "auto",
        relax: bool = True,
        output: str = "both",
        tol: float = 1e-5,
        max_iter: int = MAX_ITER,
        random_state: Any = 0,
        progress: bool = False,
        verbose: bool = False,
    ) -> None:
        self.n_components = n_components
        self.cv = cv
        self.n_jobs = n_jobs
        self.alphas = alphas
        self.counts = counts
        self.ridge = ridge
        self.relax = relax
        self.output = output
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.progress = progress
        self.verbose = verbose

    def _grids(self) -> Grids:
        """Each view's candidates, from the densest to the sparsest."""
        grids = []
        for alphas, counts in zip(
            _for_both(self.alphas, "alphas"), _for_both(self.counts, "counts"), strict=True
        ):
            if counts is None:
                values = _ALPHAS if alphas is None else alphas
                grid = sorted({Sparsity(checks.number(value, "alphas", 0.0)) for value in values})
            else:
                grid = sorted({Sparsity(np.inf, checks.integer(k, "counts", 1)) for k in counts})
            grids.append(grid if counts is None else grid[::-1])
        return grids

    def _test_pairs(
        self, links: list[Split], fold: Callable[[Split], _Fold], workers: int, seed: int
    ) -> list[float]:
        """The p-value of each pair to keep."""
        found: list[float] = []
        folds = map_items(fold, links, workers)
        while len(found) < (self.n_components or np.inf):
            try:
                scores = map_items(lambda fold: fold.pilot_scores(len(found) + 1), folds, workers)
            except RankError:  # these samples have no direction left in which to find a pair
                return found + [1.0] * ((self.n_components or 1) - len(found))
            value = p_value(links, scores, seed)
            if self.verbose:
                print(f"pair {len(found) + 1}: p = {value:.2g}", flush=True)
            if self.n_components is None and value >= _LEVEL:
                return found or [value]
            found.append(value)
        return found

    def _choose(self, grids: Grids, folds: list[tuple[Array, list[Array]]]) -> list[Sparsity]:
        """Keep the folds' results, and return the best candidates."""
        tables = np.array([table for table, _ in folds])
        scores, choices = tables.mean(axis=2), np.indices(list(map(len, grids))).reshape(2, -1)
        self.cv_results_ = {}
        for own, (name, grid, choice) in enumerate(zip("xy", grids, choices, strict=True)):
            alphas = np.array([np.nan if count else alpha for alpha, count in grid])
            counts = np.mean([counts[own] for _, counts in folds], axis=0)
            self.cv_results_[f"alpha_{name}"] = alphas[choice]
            self.cv_results_[f"n_nonzero_{name}"] = counts[choice]
        self.cv_results_["mean_test_score"] = means = scores.mean(axis=0)
        self.cv_results_["std_test_score"] = scores.std(axis=0) / np.sqrt(max(len(folds) - 1, 1))
        self.best_index_ = int(np.flatnonzero(means >= means.max() - 1e-9)[-1])  # the sparsest
        self.held_out_correlations_ = tables[:, self.best_index_].mean(axis=0)
        return [grid[k] for grid, k in zip(grids, choices[:, self.best_index_], strict=True)]

    def _fit_chosen(self, views: list[View], chosen: list[Sparsity]) -> None:
        p, counts = len(self.p_values_), tuple(count for _, count in chosen)
        self.alpha_ = tuple(None if count else alpha for alpha, count in chosen)
        shared = "ridge", "relax", "output", "tol", "max_iter", "verbose"
        self.best_estimator_ = best = SparseCCA(
            p,
            tuple(alpha or 0.0 for alpha in self.alpha_),
            n_nonzero=counts if any(counts) else None,
            **{name: getattr(self, name) for name in shared},
        )
        parameters = set(vars(best))
        best._fit_pairs(views, p, chosen, sort=False)
        self.__dict__.update({k: v for k, v in vars(best).items() if k not in parameters})
        best.__dict__.update(
            {k: v for k, v in vars(self).items() if k.endswith(("_in_", "_vector"))}
        )
        self.n_nonzero_ = np.array(
            [(w != 0).sum(axis=0) for w in (best.x_weights_, best.y_weights_)]
        )

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Choose and fit the pairs.

        Parameters
        ----------
        X : array or table of shape (n_samples, n_features)
            The first view.
        y : array or table of shape (n_samples, n_targets)
            The second view.
        groups : array of shape (n_samples,), optional
            Labels of samples that belong together, such as the repeats of one subject.

        Returns
        -------
        self
            The fitted estimator.
        """
        if self.n_components is not None:
            checks.integer(self.n_components, "n_components", 1)
        grids, workers = self._grids(), checked_workers(self.n_jobs)
        ridge, relax, settings = self._checked_options()
        seed = int(checks.generator(self.random_state).integers(2**32))
        views = views_of(samples := self._samples(X, y))
        check_room(views, self.n_components or 1, [grid[0] for grid in grids])
        splits = checked_splits(self.cv, samples[0], samples[1], groups, seed)

        rough = settings._replace(tol=_FOLD_TOL, max_iter=_FOLD_SWEEPS, verbose=False)
        fold = functools.partial(_Fold, samples, (ridge, relax, rough))
        try:
            links = chain(splits, views[0].samples)
            self.p_values_ = np.array(self._test_pairs(links, fold, workers, seed))
            p = len(self.p_values_)
            tables = map_items(
                lambda split: fold(split).table(p, grids),
                splits,
                workers,
                None,
                self.progress,
                "fold",
            )
        except ValueError as error:
            raise ValueError(f"on the training samples of a fold, {error}") from error
        self._fit_chosen(views, self._choose(grids, tables))
        if self.p_values_[0] >= _LEVEL:
            message = (
                "No pair stands out from the noise on held-out samples "
                f"(p = {self.p_values_[0]:.2g}), so its variables may mean nothing."
            )
            warnings.warn(message, NoiseWarning, stacklevel=2)
        return self
