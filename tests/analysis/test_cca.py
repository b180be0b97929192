"""SparseCCA, against closed forms, planted pairs and optimality conditions."""

import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

from rpgfast import SparseCCA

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
@pytest.mark.parametrize(("alpha", "ridge"), [(0.2, "auto"), (0.4, 0.0), (0.15, 2.0)])
def test_each_view_solves_an_elastic_net_beside_its_earlier_scores(data, alpha, ridge):
    views = [(v - v.mean(axis=0)) / v.std(axis=0) / np.sqrt(len(v)) for v in data]
    last = SparseCCA(3, alpha, ridge, relax=False, tol=1e-9).fit(*data)
    before = SparseCCA(2, alpha, ridge, relax=False, tol=1e-9).fit(*data)
    (j,) = np.flatnonzero(~np.isin(last.correlations_.round(9), before.correlations_.round(9)))
    weights, earlier = (last.x_weights_, last.y_weights_), (before.x_weights_, before.y_weights_)
    for own, z in enumerate(views):
        u, target = weights[own][:, j], views[1 - own] @ weights[1 - own][:, j]
        # The score's length, the penalty and the multipliers are read off the support.
        terms = np.c_[z.T @ z @ u + last.ridge_[own, j] * u, np.sign(u), z.T @ z @ earlier[own]]
        found = np.linalg.lstsq(terms[u != 0], (z.T @ target)[u != 0], rcond=None)[0]
        gradient = z.T @ target - terms @ found
        assert len(found) < np.count_nonzero(u) < len(u) and (found[:2] > 0).all()
        assert np.abs(gradient[u != 0]).max() < 1e-7
        assert np.abs(gradient).max() <= found[1] + 1e-7


def shared_factor(m, seed):
    """The example of PMA's CCA: 50 variables of each view share one weak factor."""
    rng, group = np.random.default_rng(seed), (np.arange(m) < m // 4)[:, None]
    X, y = rng.standard_normal((m, 500)), rng.standard_normal((m, 1000))
    X[:, :50] += group
    y[:, 50:100] += group
    return X, y


def test_a_weak_shared_factor_is_not_mistaken_for_noise():
    fresh = shared_factor(2000, 999)
    scores = [SparseCCA(1).fit(*shared_factor(100, s)).score(*fresh) for s in range(100, 110)]
    assert min(scores) > 0.85


def test_each_view_has_its_own_alpha():
    X, y = shared_factor(100, 0)
    fits = [SparseCCA(1, (alpha, 0.0)).fit(X, y[:, 45:60]) for alpha in np.arange(1, 9) / 10]
    assert (np.diff([np.count_nonzero(fit.x_weights_) for fit in fits]) < 0).all()
    assert all(fit.y_weights_.all() and fit.route_ == "alternating" for fit in fits)


@pytest.mark.parametrize("counts", [(40, 4), (1, 1), (150, 7), (100, 89), (12, None), 5])
def test_counts_are_met_exactly(counts):
    model = SparseCCA(2, n_nonzero=counts).fit(*WIDE)
    wanted = np.broadcast_to(counts, 2)
    for weights, count in zip((model.x_weights_, model.y_weights_), wanted, strict=True):
        assert count is None or list(np.count_nonzero(weights, axis=0)) == [count] * 2
    if counts != (1, 1):
        assert_scores_are_standard(model, *WIDE)


@pytest.mark.parametrize("seed", range(6))
def test_a_short_list_does_not_give_up_its_pair_to_be_uncorrelated(seed):
    rng = np.random.default_rng(seed)
    views, factors = rng.standard_normal((2, 100, 30)), rng.standard_normal((100, 2))
    views[:, :, :8] += np.repeat(factors @ [[2.0, 0.3], [0.0, 1.8]], 4, axis=1)
    model = SparseCCA(2, n_nonzero=4).fit(*views)
    assert model.correlations_.min() > 0.8
    assert_scores_are_standard(model, *views)


def test_the_true_counts_give_the_true_variables():
    X, y = planted(400, (200, 100))
    model = SparseCCA(2, n_nonzero=3).fit(X, y)
    for weights in model.x_weights_, model.y_weights_:
        assert [list(np.flatnonzero(u)) for u in weights.T] == [[0, 6, 12], [3, 9, 15]]
    assert abs(np.corrcoef(model.transform(X).T)[0, 1]) < 3 / np.sqrt(400)


@pytest.mark.parametrize("seed", range(12))
def test_many_pairs_converge_under_any_penalty(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((2, 30, 40))
    X, alpha = np.cumsum(X, axis=1), rng.choice([0.0, 0.1, 0.8, 3.0], 2)
    assert_scores_are_standard(SparseCCA(5, alpha).fit(X, y), X, y)


def test_the_order_of_the_samples_does_not_matter():
    (X, y), order = WIDE, np.random.default_rng(0).permutation(60)
    one, other = SparseCCA().fit(X, y), SparseCCA().fit(X[order], y[order])
    np.testing.assert_allclose(one.x_weights_, other.x_weights_, atol=1e-3)


def test_predictions_and_loadings_are_those_of_least_squares():
    X, y = WIDE[0], 5 + WIDE[1] * np.arange(90)
    model = SparseCCA(3, n_nonzero=2).fit(X, y)
    a, b = model.transform(X, y)
    np.testing.assert_allclose(model.predict(X), LinearRegression().fit(a, y).predict(a))
    np.testing.assert_allclose(model.x_loadings_, np.corrcoef(X.T, a.T)[:150, 150:], atol=1e-12)
    expected = np.corrcoef(y[:, 1:].T, b.T)[:89, 89:]
    np.testing.assert_allclose(model.y_loadings_, np.r_[[[0, 0, 0]], expected], atol=1e-12)
    assert SparseCCA(1).fit(X, y[:, 1]).predict(X).shape == (60,)


def test_it_can_feed_a_pipeline():
    X, y = TALL
    pipeline = make_pipeline(SparseCCA(output="x"), LinearRegression()).fit(X, y)
    np.testing.assert_allclose(pipeline.predict(X), SparseCCA().fit(X, y).predict(X), atol=1e-12)


def test_the_names_of_both_views_are_checked():
    X, y = (pd.DataFrame(v).add_prefix(name) for v, name in zip(TALL, "xy", strict=True))
    model = SparseCCA().fit(X, y)
    assert list(model.y_feature_names_in_) == list(y)
    assert model.score(X, y) == pytest.approx(model.score(X, y.to_numpy()))
    with pytest.raises(ValueError, match="column 0 is 'y16', and was 'y0'"):
        model.score(X, y[y.columns[::-1]])
    assert not hasattr(model.fit(*TALL), "y_feature_names_in_")
    check_dataframe_column_names_consistency("CCA", SparseCCA(1))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rounding_is_neither_a_variable_nor_a_direction(dtype):
    X, y = TALL
    total = np.random.default_rng(0).dirichlet(np.ones(7), 500).astype(dtype).sum(axis=1)
    model = SparseCCA(2, 0.01).fit(np.c_[X.astype(dtype), total], y)
    assert not model.x_weights_[-1].any()
    centred = 100 + X - X.mean(axis=1, keepdims=True)
    found = SparseCCA(17, 0, 0).fit(centred.astype(dtype), y).correlations_
    np.testing.assert_allclose(
        found, SparseCCA(17, 0, 0).fit(centred[:, 1:], y).correlations_, 1e-3
    )


@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, da.from_array])
def test_other_kinds_of_matrix_give_the_same_fit(kind):
    model = SparseCCA().fit(*map(kind, WIDE))
    np.testing.assert_array_equal(model.y_weights_, SparseCCA().fit(*WIDE).y_weights_)


def test_verbose_shows_the_route_and_each_pair(capsys):
    SparseCCA(verbose=True).fit(*WIDE)
    lines = capsys.readouterr().out.splitlines()
    assert [line.split(":")[0] for line in lines] == ["route", "pair 1", "pair 2"]
    assert SparseCCA(alpha=0).fit(*WIDE).route_ == "classical" and not capsys.readouterr().out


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


def hide(block):
    return np.ma.masked_less(block, 0)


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
        ({}, lambda X, y: (X * 1e200, y), "rescale it"),
        ({}, lambda X, y: (X, y[:, [0, 0]]), "at most 1.* of y"),
        ({"alpha": 0}, lambda X, y: (X[:, [0, 0]], y), "at most 1.* of X"),
        ({"alpha": (0.1, 0.2, 0.3)}, None, "a pair for X and y"),
        ({"n_nonzero": (5, 0)}, None, "n_nonzero must be at least 1"),
        ({"n_nonzero": (5, 91)}, None, "91 variables, and y has 90"),
        ({"output": "y"}, None, "output must be"),
        ({}, lambda X, y: (da.ma.masked_less(da.from_array(X), 0), y), "masked"),
        ({}, lambda X, y: (X, da.from_array(y).map_blocks(hide, meta=np.empty((0, 0)))), "masked"),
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
    total = {"check_transformer_n_iter": "n_iter_ is the total over the pairs"}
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
