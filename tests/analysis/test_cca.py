"""SparseCCA, against closed forms, planted pairs and the NumPy audit."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import reference
import scipy.linalg
import scipy.sparse
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator

from rpgfast import SparseCCA
from rpgfast._analysis.cca.penalised import penalised_pairs
from rpgfast._analysis.cca.views import standardised
from rpgfast._solvers import check_settings

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def planted(m, sizes, correlations=(0.9, 0.8), seed=0):
    """Chains of correlated variables. Pair j has equal weights on variables 3 j + (0, 6, 12)."""
    rng, shares = np.random.default_rng(seed), np.array(correlations)
    shared, views = rng.standard_normal((m, len(shares))), []
    for n in sizes:
        sigma, u = scipy.linalg.toeplitz(0.4 ** np.arange(n)), np.zeros((n, len(shares)))
        for j in range(len(shares)):
            u[3 * j : 3 * j + 13 : 6, j] = 1.0
        u = u @ np.linalg.inv(np.linalg.cholesky(u.T @ sigma @ u)).T
        noise = rng.standard_normal((m, n)) @ np.linalg.cholesky(sigma).T
        scores = shared * np.sqrt(shares) + rng.standard_normal(shared.shape) * np.sqrt(1 - shares)
        views.append(noise + (scores - noise @ u) @ (sigma @ u).T)
    return views


TALL, WIDE = planted(500, (20, 17)), planted(60, (150, 90))


def assert_scores_are_standard(model, X, y):
    a, b = model.transform(X, y)
    for scores in a, b:
        np.testing.assert_allclose(scores.mean(axis=0), 0, atol=1e-9)
        np.testing.assert_allclose(scores.T @ scores / (len(a) - 1), np.eye(a.shape[1]), atol=1e-9)
    np.testing.assert_allclose(np.sum(a * b, axis=0) / (len(a) - 1), model.correlations_, atol=1e-9)
    assert (np.diff(model.correlations_) <= 0).all()


def test_without_penalty_or_ridge_it_is_classical_cca():
    X, y = TALL
    model = SparseCCA(4, alpha=0, ridge=0).fit(X, y)
    bases = [np.linalg.qr(v - v.mean(axis=0))[0] for v in TALL]
    left, values, _ = np.linalg.svd(bases[0].T @ bases[1])
    np.testing.assert_allclose(model.correlations_, values[:4], atol=1e-12)
    overlap = model.transform(X).T @ bases[0] @ left[:, :4] / np.sqrt(len(X) - 1)
    np.testing.assert_allclose(np.abs(overlap), np.eye(4), atol=1e-9)
    assert_scores_are_standard(model, X, y)


@pytest.mark.parametrize("data", [TALL, WIDE], ids=["tall", "wide"])
def test_the_first_pair_of_a_ridge_solves_its_eigenproblem(data):
    n, s = data[0].shape[1], np.corrcoef(np.hstack(data).T)
    within = scipy.linalg.block_diag(s[:n, :n], s[n:, n:])
    best = scipy.linalg.eigh(s - within, within + 0.3 * np.eye(len(s)))[1][:n, -1]
    assert scipy.linalg.subspace_angles(
        SparseCCA(1, alpha=0, ridge=0.3).fit(*data).x_weights_, best[:, None]
    ) == pytest.approx(0, abs=1e-7)
    assert_scores_are_standard(SparseCCA(3, alpha=0).fit(*data), *data)


def test_a_vanishing_penalty_tends_to_classical_cca():
    weak, exact = (SparseCCA(3, alpha, ridge=0, tol=1e-8).fit(*TALL) for alpha in (1e-5, 0))
    np.testing.assert_allclose(weak.x_weights_, exact.x_weights_, atol=1e-4)
    np.testing.assert_allclose(weak.y_weights_, exact.y_weights_, atol=1e-4)


@pytest.mark.parametrize("data", [TALL, WIDE], ids=["tall", "wide"])
@pytest.mark.parametrize(
    ("p", "alpha", "ridge", "relax"),
    [(1, 0.2, None, True), (2, 0.4, 0.0, False), (3, 0.3, None, True), (2, 0.05, 2.0, False)],
)
def test_the_whole_problem_passes_the_audit(data, p, alpha, ridge, relax):
    views = list(map(standardised, data, "Xy"))
    pairs, result = penalised_pairs(views, p, alpha, ridge, relax, check_settings(tol=1e-7))
    n, s = data[0].shape[1], np.corrcoef(np.hstack(data).T)
    blocks = (s[:n, :n], s[:n, n:]), (s[n:, n:], s[n:, :n])
    for own, other, (within, cross) in zip(pairs.sides, pairs.sides[::-1], blocks, strict=True):

        def value(u, own=own, other=other, cross=cross):
            v = other.weights
            sizes = (1 + own.ridges * (u * u).sum(0)) * (1 + other.ridges * (v * v).sum(0))
            return -np.sum(pairs.importance * np.sum(u * (cross @ v), axis=0) / np.sqrt(sizes))

        u = own.weights
        steps = 1e-20j * np.eye(u.size).reshape(-1, *u.shape)
        gradient = np.reshape([1e20 * value(u + step).imag for step in steps], u.shape)
        manifold = reference.GeneralizedStiefel(within)
        eta = manifold.tangent_prox(u, gradient, own.penalties, 1 / result.lipschitz)
        assert result.success and result.lipschitz * np.linalg.norm(eta) < 1e-6
        assert manifold.infeasibility(u) < 1e-10 and (u == 0).any()


@pytest.mark.parametrize("seed", range(4))
def test_planted_pairs_are_found_among_many_variables(seed):
    X, y = planted(1200, (500, 400), seed=seed)
    model = SparseCCA(2, 0.4).fit(X[:200], y[:200])
    for weights in model.x_weights_, model.y_weights_:
        assert set(np.flatnonzero(np.abs(weights).max(axis=1) > 0.2)) == set(range(0, 16, 3))
        assert np.count_nonzero(weights) < 20
    assert model.score(X[200:], y[200:]) > 0.8
    assert_scores_are_standard(model, X[:200], y[:200])


def test_the_ridge_is_large_only_where_variables_repeat_one_signal():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((2, 1200, 200))
    for view in (X, y):
        view[:, :40] += 0.5 * np.random.default_rng(1).standard_normal((1200, 1))
    chosen, none = (SparseCCA(1, 0.3, ridge).fit(X[:150], y[:150]) for ridge in ("auto", 0))
    assert chosen.score(X[150:], y[150:]) > none.score(X[150:], y[150:]) + 0.02
    assert chosen.ridge_.min() > 0.5 > 0.05 > SparseCCA().fit(*TALL).ridge_.max()


def test_alpha_is_free_of_units_and_sets_the_sparsity():
    (X, y), counts = WIDE, []
    for alpha in 0.1, 0.3, 0.6:
        model = SparseCCA(1, alpha).fit(X, y)
        other = SparseCCA(1, alpha).fit(X * np.geomspace(1e-6, 1e6, 150) + 1, 5 - 1e9 * y)
        np.testing.assert_allclose(other.x_weights_, model.x_weights_, atol=2e-3)
        np.testing.assert_allclose(other.y_weights_, -model.y_weights_, atol=2e-3)
        counts.append(np.count_nonzero(model.x_weights_))
    assert counts[0] > counts[1] > counts[2] > 0


@pytest.mark.parametrize("alpha", [0.0, 0.3])
def test_wide_data_needs_no_square_matrix(alpha):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((30, 5000)), rng.standard_normal((30, 4000))
    SparseCCA(2, alpha).fit(*WIDE)
    tracemalloc.start()
    model = SparseCCA(2, alpha).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.2 * 8 * 4000**2
    assert_scores_are_standard(model, X, y)


AWKWARD = {
    "constant columns": lambda X, y: (np.c_[X, np.full(len(X), 0.1)], np.c_[0 * y, y]),
    "repeated columns": lambda X, y: (np.c_[X, X], np.c_[y, -y[:, :5]]),
    "the same view": lambda X, y: (X, X),
    "as many pairs as columns": lambda X, y: (X, y[:, :2]),
    "three samples": lambda X, y: (X[:3], y[:3]),
    "booleans and integers": lambda X, y: (X > 0, (3 * y).astype(int)),
    "no correlation": lambda X, y: np.split(scipy.linalg.hadamard(16)[:, 1:], [7], axis=1),
}


@pytest.mark.parametrize("kind", AWKWARD)
@pytest.mark.parametrize("alpha", [0.0, 0.2, 5.0])
@pytest.mark.parametrize("data", [TALL, WIDE], ids=["tall", "wide"])
def test_awkward_data(kind, alpha, data):
    X, y = AWKWARD[kind](*data)
    copies = X.copy(), y.copy()
    assert_scores_are_standard(SparseCCA(2, alpha).fit(X, y), X, y)
    assert np.array_equal(X, copies[0]) and np.array_equal(y, copies[1])


@pytest.mark.parametrize(
    ("keywords", "change", "message"),
    [
        ({"n_components": 0}, None, "n_components must be at least 1"),
        ({"n_components": 60}, None, "at most 59"),
        ({"alpha": -1}, None, "alpha must be at least 0"),
        ({"ridge": -1}, None, "ridge must be at least 0"),
        ({"ridge": "best"}, None, "ridge must be 'auto' or a number"),
        ({"alpha": 0, "ridge": 0}, None, "set alpha or ridge above 0"),
        ({}, lambda X, y: (X, y[1:]), "60 samples and y has 59"),
        ({}, lambda X, y: (X, y * np.nan), "y contains NaN"),
        ({}, lambda X, y: (X + np.inf, y), "X contains infinity"),
        ({}, lambda X, y: (X * 1e200, y), "too large"),
        ({}, lambda X, y: (X, y[:, [0, 0]]), "at most 1.* of y"),
        ({"alpha": 0}, lambda X, y: (X[:, [0, 0]], y), "at most 1.* of X"),
        ({}, lambda X, y: (scipy.sparse.csr_array(X), y), "dense data"),
        ({}, lambda X, y: (X, np.ma.masked_less(y, 0)), "masked"),
    ],
)
def test_mistakes_are_named(keywords, change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SparseCCA(**keywords).fit(*(change(*WIDE) if change else WIDE))


def test_an_unfinished_fit_warns():
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        model = SparseCCA(max_iter=2).fit(*WIDE)
    assert_scores_are_standard(model, *WIDE)


def test_it_is_a_scikit_learn_estimator():
    # The checks know by this name that `fit_transform` returns two arrays.
    total = {"check_transformer_n_iter": "all pairs are found together, so n_iter_ is one number"}
    check_estimator(CCA(n_components=1), expected_failed_checks=total, on_skip=None)
    X, y = planted(150, (60, 60))
    with pytest.raises(NotFittedError):
        SparseCCA().transform(X)
    search = GridSearchCV(SparseCCA(), {"alpha": [0.0, 0.3]}, cv=3).fit(pd.DataFrame(X), y)
    model = pickle.loads(pickle.dumps(search.best_estimator_))
    assert model.alpha == 0.3 and model.score(X, y) == pytest.approx(model.correlations_.mean())
    with pytest.raises(ValueError, match="y has 59 columns"):
        model.transform(X, y[:, 1:])
    frame, _ = model.set_output(transform="pandas").transform(X, y)
    assert list(frame) == ["sparsecca0", "sparsecca1"]


class CCA(SparseCCA):
    pass
