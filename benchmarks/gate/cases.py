"""The gate's cases: quick and seeded, with several for each route, since rounding moves any one."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import scipy.sparse

import rpgfast
from rpgfast import datasets

from ..measure import METHODS, MODELS, paper_tol
from ..real_cases import RealCase


class Outcome(NamedTuple):
    route: str
    converged: bool
    gradients: int
    inner_iterations: int
    objective: float
    scale: float
    """What a change in the objective is a share of: the penalty, or else the objective's size."""


def _solved(problem: rpgfast.Problem, method: str = "auto", **keywords: Any) -> Outcome:
    result = rpgfast.solve(problem, method, **keywords)
    scale = (problem.penalty and problem.penalty.value(result.x)) or abs(result.fun)
    counts = result.nfev, result.inner_iterations
    return Outcome(result.route, result.success, *counts, result.fun, scale)


def _real(case: RealCase, seed: int) -> Outcome:
    a, lam, tol = case.instance(seed)
    return _solved(rpgfast.stiefel_spca(a, case.p, lam), tol=tol)


def _paper(model: str, n: int, p: int, method: str, seed: int) -> Outcome:
    problem = MODELS[model](datasets.random_data(20, n, seed=seed), p, 2.0)
    return _solved(problem, method, tol=paper_tol(problem))


def _few_rows(seed: int) -> Outcome:
    a = 0.1 * datasets.random_data(80, 12_000, seed=seed)
    a[:, :200] = datasets.correlated_data(80, 200, seed=seed)
    return _solved(rpgfast.stiefel_spca(a, 6, 1.0))


def _modes(sides: tuple[int, ...], p: int, lam: float, seed: int) -> Outcome:
    h = datasets.free_electron(sides[0])
    for side in sides[1:]:
        h = scipy.sparse.kronsum(h, datasets.free_electron(side))
    problem = rpgfast.compressed_modes(h, p, lam)
    return _solved(problem, x0=problem.manifold.random_point(seed))


def _stiefel(penalty: Any, seed: int) -> Outcome:
    return _solved(rpgfast.stiefel_spca(datasets.correlated_data(40, 200, seed=seed), 4, penalty))


def _generalized(samples: int, lam: float | None, decades: int, seed: int) -> Outcome:
    """The variables' units span `decades`."""
    units = np.logspace(0, decades, 60)
    b = np.cov((units * datasets.random_data(samples, 60, "std", seed + 100)).T)
    smooth = rpgfast.stiefel_spca(units * datasets.random_data(20, 60, seed=seed), 3, 0.0).smooth
    penalty = None if lam is None else rpgfast.L1(lam * units[:, None])
    return _solved(rpgfast.Problem(rpgfast.GeneralizedStiefel(b, 3), smooth, penalty))


def _dictionary(seed: int) -> Outcome:
    rng = np.random.default_rng(seed)
    codes = rng.standard_normal((400, 10)) * (rng.random((400, 10)) < 0.3)
    penalty = rpgfast.Composite(rpgfast.L1(1.0), codes)
    return _solved(rpgfast.Problem(rpgfast.Stiefel(10, 10), None, penalty))


def _pca(p: int, settings: dict[str, Any], seed: int) -> Outcome:
    """An estimator tells only its iterations. Its objective is minus the variance explained."""
    model = rpgfast.SparsePCA(p, **settings).fit(datasets.correlated_data(50, 300, seed=seed))
    share = float(model.explained_variance_ratio_.sum())
    return Outcome(f"SparsePCA {model.route_}", True, model.n_iter_, 0, -share, share)


def _screened(seed: int) -> Outcome:
    """Small sparse data, taken for large."""
    x = datasets.correlated_data(300, 1500, "std", seed=seed)
    x = scipy.sparse.csr_array(np.where(x > 1.5, x, 0.0))
    with mock.patch.multiple("rpgfast._data.samples", _BLOCK=10_000, _GRAM_ORDER=700):
        model = rpgfast.SparsePCA(3, 0.5).fit(x)
    share = float(model.explained_variance_ratio_.sum())
    return Outcome(f"SparsePCA {model.route_}", True, model.n_iter_, 0, -share, share)


def _cca(p: int, alpha: float, seed: int) -> Outcome:
    x, y = (datasets.random_data(300, 60, "std", 2 * seed + view) for view in (0, 1))
    shared = np.repeat(datasets.random_data(300, p, "std", seed + 100), 8, axis=1)
    for view in x, y:
        view[:, : 8 * p] += shared * np.linspace(1.2, 0.6, 8 * p)
    model = rpgfast.SparseCCA(p, alpha).fit(x, y)
    total = float(model.correlations_.sum())
    return Outcome(f"SparseCCA {model.route_}", True, model.n_iter_, 0, -total, total)


def _families() -> Iterator[tuple[str, Callable[[int], Outcome], int]]:
    """A name, a function of the seed, and how many seeds."""
    for case in (
        RealCase("genes", 4, 0.2),
        RealCase("genes", 10, 0.3),
        RealCase("tall", 6, 0.2),
        RealCase("spectra", 4, 0.2),
        RealCase("spectra", 6, 0.01),
        RealCase("digits", 8, 0.2),
        RealCase("digits", 26, 0.3),
        RealCase("breast_cancer", 5, 0.2),
        RealCase("wine", 4, 0.05, "raw"),
    ):
        yield str(case), partial(_real, case), 2
    for method in METHODS:
        yield f"stiefel {method}", partial(_paper, "stiefel", 256, 4, method), 2
        yield f"oblique {method}", partial(_paper, "oblique", 32, 4, method), 2
    yield "row penalty", partial(_stiefel, rpgfast.L21(1.0)), 2
    yield "few rows", _few_rows, 4
    yield "modes on a ring", partial(_modes, (200,), 10, 0.05), 4
    yield "modes on a grid", partial(_modes, (16, 16), 4, 0.01), 2
    yield "non-negative", partial(_stiefel, rpgfast.NonNegative(0.1)), 4
    yield "ill-conditioned B", partial(_generalized, 64, None, 0), 4
    yield "generalized with l1", partial(_generalized, 600, 0.5, 0), 2
    yield "unlike units", partial(_generalized, 600, 0.5, 4), 4
    yield "dictionary", _dictionary, 4
    yield "fit by alpha", partial(_pca, 4, {}), 3
    yield "fit on a working set", _screened, 2
    yield "fit of many", partial(_pca, 30, {"alpha": 0.4}), 2
    yield "fit by counts", partial(_pca, 4, {"n_nonzero": [15] * 4}), 3
    yield "fit by a total", partial(_pca, 3, {"n_nonzero": 120, "model": "stiefel"}), 3
    yield "plain fit", partial(_pca, 4, {"alpha": 0.0}), 1
    yield "overlapping fit", partial(_pca, 4, {"model": "overlapping"}), 2
    yield "overlapping counts", partial(_pca, 4, {"model": "overlapping", "n_nonzero": [15] * 4}), 3
    yield "cca", partial(_cca, 3, 0.3), 3
    yield "classical cca", partial(_cca, 3, 0.0), 1


CASES = {
    f"{name} #{seed}": partial(run, seed)
    for name, run, seeds in _families()
    for seed in range(seeds)
}
