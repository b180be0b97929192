import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets, decomposition
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from rpgfast import SparsePCA

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
each_model = pytest.mark.parametrize("model", ["adjusted", "stiefel", "oblique"])

WINE = datasets.load_wine().data
CANCER = datasets.load_breast_cancer().data
DIGITS = datasets.load_digits().data[:400]


def standardised(x):
    return (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)


def assert_same_fit(one, other, atol=2e-3):
    assert_array_equal(one.components_ != 0, other.components_ != 0)
    assert_allclose(one.components_, other.components_, atol=atol)
    assert_allclose(one.explained_variance_ratio_, other.explained_variance_ratio_, atol=atol)


def assert_feasible(fit):
    products = fit.components_ @ fit.components_.T
    assert_allclose(products.diagonal(), 1, rtol=0, atol=1e-10)
    if fit.model != "oblique":
        assert_allclose(products, np.eye(len(products)), rtol=0, atol=1e-10)


@parametrize_with_checks([SparsePCA(), SparsePCA(n_nonzero=3, model="oblique", scale=True)])
def test_scikit_learn_contract(estimator, check):
    check(estimator)


@each_model
def test_alpha_zero_is_pca(model):
    ours, pca = SparsePCA(3, 0.0, model=model).fit(DIGITS), decomposition.PCA(3).fit(DIGITS)
    assert_allclose(ours.components_, pca.components_, atol=1e-8)
    assert_allclose(ours.explained_variance_, pca.explained_variance_)
    assert_allclose(ours.explained_variance_ratio_, pca.explained_variance_ratio_)
    assert_allclose(ours.transform(DIGITS), pca.transform(DIGITS), atol=1e-6)


@each_model
@pytest.mark.parametrize("data", [WINE, CANCER, DIGITS], ids=["wine", "cancer", "digits"])
def test_default_fit_is_sparse_ordered_and_adjusted(model, data):
    fit = SparsePCA(4, model=model, scale=True).fit(data)
    assert_feasible(fit)
    assert 0.15 < np.mean(fit.components_ != 0) < 0.7
    assert (fit.components_.max(axis=1) >= -0.9999 * fit.components_.min(axis=1)).all()
    assert (np.diff(fit.explained_variance_) <= 0).all()
    scores = fit.transform(data)
    for j in range(4):  # what a regression on the earlier scores leaves
        left = scores[:, j] - scores[:, :j] @ np.linalg.lstsq(scores[:, :j], scores[:, j], None)[0]
        assert fit.explained_variance_[j] == pytest.approx(left.var(ddof=1))
    dense = SparsePCA(4, 0.0, scale=True).fit(data).explained_variance_.sum()
    assert 0.75 * dense < fit.explained_variance_.sum() < dense


@each_model
def test_recovers_planted_blocks(model):
    rng = np.random.default_rng(0)
    truth = np.kron(np.eye(3, 6), np.ones(5)) / np.sqrt(5)
    data = rng.standard_normal((500, 3)) * [5, 4, 3] @ truth + 0.3 * rng.standard_normal((500, 30))
    for sparsity in {"alpha": 0.3, "refit": True}, {"n_nonzero": 15}:
        fit = SparsePCA(3, model=model, **sparsity).fit(data)
        assert_array_equal(fit.components_ != 0, truth != 0)
        assert_allclose(fit.components_, truth, atol=0.05)


@each_model
def test_alpha_is_free_of_units_offsets_and_sample_count(model):
    data = standardised(WINE)
    expected = SparsePCA(3, model=model).fit(data)
    for other in 1e-30 * data, 1e30 * data, -data, data + 1e6, np.tile(data, (5, 1)):
        assert_same_fit(SparsePCA(3, model=model).fit(other), expected)
    units = np.logspace(-6, 6, 13)
    assert_same_fit(SparsePCA(3, model=model, scale=True).fit(WINE * units), expected)


@each_model
@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("count", [4, 9, 20, 40, 80])
def test_n_nonzero_is_a_tight_bound(model, refit, count):
    fit = SparsePCA(4, n_nonzero=count, model=model, scale=True, refit=refit).fit(CANCER)
    assert_feasible(fit)
    assert 0.85 * count <= np.count_nonzero(fit.components_) <= count


def test_n_nonzero_beyond_the_size_is_pca():
    fit = SparsePCA(3, n_nonzero=1000, scale=True).fit(WINE)
    assert_same_fit(fit, SparsePCA(3, 0.0, scale=True).fit(WINE), atol=1e-8)


@pytest.mark.parametrize("count", [8, 16, 67])
def test_n_nonzero_keeps_the_variance_of_badly_scaled_data(count):
    fit = SparsePCA(4, n_nonzero=count).fit(CANCER)
    assert_feasible(fit)
    assert fit.explained_variance_ratio_.sum() > 0.98  # the first principal axis alone has 0.982


def test_n_nonzero_explains_more_than_scikit_learn():
    data, gains = standardised(CANCER), []
    for alpha in 3, 6, 10:
        peer = decomposition.SparsePCA(4, alpha=alpha, method="cd", random_state=0).fit(data)
        triangle = scipy.linalg.qr(data @ peer.components_.T, mode="r", pivoting=True)[0]
        fit = SparsePCA(4, n_nonzero=np.count_nonzero(peer.components_)).fit(data)
        gains.append(fit.explained_variance_.sum() - np.sum(triangle.diagonal() ** 2) / 568)
    assert np.mean(gains) > 0


def test_refit_of_one_component_is_pca_on_its_support():
    shrunk, fit = (SparsePCA(1, 0.5, scale=True, refit=r).fit(CANCER) for r in (False, True))
    used = np.flatnonzero(shrunk.components_[0])
    assert_array_equal(np.flatnonzero(fit.components_[0]), used)
    values, vectors = np.linalg.eigh(np.corrcoef(CANCER[:, used].T))
    assert_allclose(fit.components_[0, used], abs(vectors[:, -1]), atol=1e-5)
    assert shrunk.explained_variance_[0] < fit.explained_variance_[0] == pytest.approx(values[-1])


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_covariance_gives_the_samples_fit(scale, form):
    expected = SparsePCA(3, scale=scale).fit(DIGITS)
    matrix = form(np.cov(DIGITS.T))
    fit = SparsePCA(3, scale=scale, covariance=True).fit(matrix)
    assert_same_fit(fit, expected)
    assert_allclose(fit.explained_variance_, expected.explained_variance_, rtol=1e-3)
    assert fit.score(matrix) == pytest.approx(expected.score(DIGITS), abs=1e-4)
    assert_allclose(fit.transform(DIGITS - expected.mean_), expected.transform(DIGITS), atol=0.05)
    with pytest.raises(ValueError, match="no scores"):
        fit.fit_transform(matrix)


def test_a_rounded_singular_correlation_matrix_is_accepted():
    matrix = np.corrcoef(CANCER[:8].T).round(2)
    assert np.linalg.eigvalsh(matrix)[0] < 0
    assert_feasible(SparsePCA(2, covariance=True).fit(matrix))


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("form", [scipy.sparse.csr_matrix, scipy.sparse.coo_array])
def test_sparse_input_gives_the_dense_fit(scale, form):
    expected, sparse = SparsePCA(3, scale=scale).fit(DIGITS), form(DIGITS)
    fit = SparsePCA(3, scale=scale).fit(sparse)
    assert_same_fit(fit, expected)
    assert_allclose(fit.transform(sparse), fit.transform(DIGITS), atol=1e-10)
    assert fit.score(sparse) == pytest.approx(fit.score(DIGITS))
    assert_array_equal(sparse.toarray(), DIGITS)


def test_sparse_input_stays_sparse():
    rng, size = np.random.default_rng(0), 5000
    where = rng.integers(size, size=20_000), rng.zipf(1.3, 20_000) % size
    data = scipy.sparse.coo_array((np.ones(20_000), where), (size, size))
    SparsePCA(2).fit(data.tocsr()[:300])  # loads the kernels
    tracemalloc.start()
    try:
        fit = SparsePCA(2).fit(data)
        assert fit.transform(data).shape == (size, 2)
        assert 0 < fit.score(data) < 1
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < size * size  # an eighth of the dense matrix


@each_model
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_constant_columns_get_zero_loadings(model, form):
    nearly = np.where(np.arange(178) % 2, 0.3, 0.1 + 0.2)
    data = np.column_stack([np.full(178, 0.1), WINE, nearly, np.zeros(178)])
    fit = SparsePCA(3, model=model, scale=True).fit(form(data))
    assert not fit.components_[:, [0, -2, -1]].any()
    expected = SparsePCA(3, model=model, scale=True).fit(WINE)
    assert_allclose(fit.components_[:, 1:-2], expected.components_, atol=2e-3)
    assert_allclose(fit.transform(form(data)), expected.transform(WINE), atol=0.02)


@each_model
def test_inverse_transform_is_the_least_squares_projection(model):
    fit = SparsePCA(4, model=model, scale=True).fit(WINE[::2])
    new = WINE[1::2]
    z = (new - WINE[::2].mean(axis=0)) / WINE[::2].std(axis=0, ddof=1)
    nearest = np.linalg.lstsq(fit.components_.T, z.T, None)[0].T @ fit.components_
    back = fit.inverse_transform(fit.transform(new))
    assert_allclose((back - fit.mean_) / fit.scale_, nearest, atol=1e-9)
    assert fit.score(new) == pytest.approx(1 - np.sum((z - nearest) ** 2) / np.sum(z**2))
    with pytest.raises(ValueError, match="4 components"):
        fit.inverse_transform(new)


@each_model
@pytest.mark.parametrize("sparsity", [{}, {"alpha": 1e6}, {"refit": True}, {"n_nonzero": 5}])
@pytest.mark.parametrize(
    ("data", "p"),
    [
        (WINE[:, :1], 1),
        (standardised(WINE)[:, :4], 4),
        (standardised(WINE)[:2], 3),
        (np.tile(standardised(WINE)[:, :2], 3), 4),
        (np.eye(6), 3),
        (standardised(WINE)[:, :6] * np.logspace(0, 6, 6), 2),
    ],
    ids=["n=1", "p=n", "p>m", "duplicates", "equal variances", "graded"],
)
def test_degenerate_data(model, sparsity, data, p):
    fit = SparsePCA(p, model=model, **sparsity).fit(data)
    assert_feasible(fit)
    assert (fit.explained_variance_ >= 0).all()
    assert 0 < fit.explained_variance_ratio_.sum() <= fit.score(data) + 1e-9 <= 1 + 2e-9


def test_array_kinds_agree_and_are_left_alone(tmp_path):
    expected = SparsePCA(2).fit(DIGITS)
    np.save(tmp_path / "x.npy", DIGITS)
    for data in (
        DIGITS.astype(np.uint8),
        DIGITS.astype(np.float32),
        DIGITS.astype(">f8"),
        np.asfortranarray(DIGITS),
        np.repeat(DIGITS, 2, axis=1)[:, ::2],
        np.load(tmp_path / "x.npy", mmap_mode="r"),
        DIGITS.tolist(),
    ):
        assert_same_fit(SparsePCA(2).fit(data), expected, atol=1e-12)
        assert_array_equal(data, DIGITS)


def test_dataframes_pipelines_and_grid_search():
    frame, target = datasets.load_wine(return_X_y=True, as_frame=True)
    fit = SparsePCA(scale=True).set_output(transform="pandas")
    scores = fit.fit_transform(frame[5:])
    assert isinstance(scores, pd.DataFrame)
    assert list(scores.columns) == ["sparsepca0", "sparsepca1"]
    assert scores.index[0] == 5
    assert list(fit.feature_names_in_) == list(frame.columns)
    assert pickle.loads(pickle.dumps(fit)).transform(frame[5:]).equals(scores)
    with pytest.raises(ValueError, match="same order"):
        fit.transform(frame.iloc[:, ::-1])
    assert not hasattr(fit.fit(WINE), "feature_names_in_")

    pipeline = make_pipeline(SparsePCA(3, scale=True), LogisticRegression())
    search = GridSearchCV(pipeline, {"sparsepca__n_nonzero": [3, 12]}, cv=3, error_score="raise")
    assert search.fit(frame, target).best_score_ > 0.9


@pytest.mark.parametrize("sparsity", [{}, {"refit": True}, {"n_nonzero": 30}])
def test_warns_when_it_stops_early(sparsity):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        fit = SparsePCA(4, scale=True, max_iter=3, **sparsity).fit(CANCER)
    assert_feasible(fit)


def test_tol_is_relative():
    loose, tight = (SparsePCA(3, tol=tol).fit(1e-9 * DIGITS) for tol in (1e-2, 1e-9))
    assert 0 < loose.n_iter_ < tight.n_iter_


@pytest.mark.parametrize(
    ("parameters", "data", "message"),
    [
        ({"n_components": 0}, WINE, "n_components must be at least 1"),
        ({"n_components": 14}, WINE, "more than the 13"),
        ({"alpha": -1}, WINE, "alpha must be at least 0"),
        ({"n_nonzero": 1}, WINE, "at least n_components=2"),
        ({"model": "sphere"}, WINE, "model must be"),
        ({"feature_groups": [1, 2]}, WINE, "2 labels for 13 columns"),
        ({"feature_groups": [1, None]}, WINE[:, :2], "none missing"),
        ({"feature_groups": [1] * 13, "n_nonzero": 4}, WINE, "whole groups"),
        ({"refit": "yes"}, WINE, "refit must be"),
        ({"scale": "no"}, WINE, "scale must be True or False"),
        ({}, np.zeros((5, 3)), "not constant"),
        ({}, WINE[:1], "1 sample"),
        ({}, WINE * np.nan, "NaN"),
        ({}, WINE + 0j, "Complex"),
        ({}, np.ma.masked_less(WINE, 1), "masked"),
        ({}, WINE * 1e200, "rescale"),
        ({}, WINE * 1e-200, "rescale"),
        ({"covariance": True}, WINE, "square"),
        ({"covariance": True}, np.triu(np.ones((3, 3))), "not symmetric"),
        ({"covariance": True}, -np.eye(3), "negative diagonal"),
        ({"covariance": True}, 1 - np.eye(3), "variance 0"),
        ({"covariance": True}, 2 - np.eye(3), "correlation of 2"),
        ({"covariance": True}, 1.9 * np.eye(3) - 0.9, "negative eigenvalue"),
    ],
)
def test_bad_input_names_its_cause(parameters, data, message):
    model = SparsePCA(**parameters)
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(data)
    with pytest.raises(NotFittedError):
        model.transform(WINE)


@pytest.mark.parametrize(
    ("route", "parameters"),
    [
        ("joint", {}),
        ("pca", {"alpha": 0}),
        ("selection", {"n_nonzero": 9, "model": "overlapping"}),
        ("sequential", {"n_components": 30}),
        ("counts", {"n_nonzero": 9}),
        ("counts", {"n_nonzero": [3, 2], "model": "stiefel"}),
        ("alpha-search", {"n_nonzero": 9, "model": "stiefel"}),
    ],
)
def test_the_route_is_named(route, parameters):
    assert SparsePCA(scale=True, **parameters).fit(CANCER).route_ == route


def test_a_pickle_without_a_route_opens():
    state = SparsePCA().fit(WINE).__getstate__()
    del state["route_"]
    (old := SparsePCA.__new__(SparsePCA)).__setstate__(state)
    assert old.route_ is None


@pytest.mark.parametrize("rows", [10, 178])
def test_a_column_that_varies_by_the_rounding_of_its_type_is_constant(rows):
    jitter = 1 + np.finfo(np.float32).eps * (np.arange(rows) % 2)
    data = np.column_stack([WINE[:rows], jitter]).astype(np.float32)
    assert not SparsePCA(3, 0.0, scale=True).fit(data).components_[:, -1].any()


@pytest.mark.parametrize("shape", [(60, 600), (600, 60)])
def test_a_selection_from_noise_warns_and_one_from_structure_does_not(shape):
    rng = np.random.default_rng(0)
    data = rng.standard_normal(shape)
    with pytest.warns(UserWarning, match="within the noise. SparsePCACV"):
        SparsePCA().fit(data)
    data[:, :40] += 3 * np.repeat(rng.standard_normal((len(data), 2)), 20, axis=1)
    with warnings.catch_warnings(action="error"):
        SparsePCA().fit(data)


def test_verbose_names_the_route_and_changes_nothing(capsys):
    assert_same_fit(SparsePCA(verbose=True).fit(DIGITS), SparsePCA().fit(DIGITS), atol=0)
    assert capsys.readouterr().out.count("route 'joint'") == 1


@pytest.mark.parametrize("model", ["adjusted", "stiefel", "oblique", "overlapping"])
@pytest.mark.parametrize("refit", [False, True])
def test_groups_of_any_size_are_used_whole_or_not_at_all(model, refit):
    rng, labels = np.random.default_rng(0), np.repeat(list("abcde"), [3, 12, 30, 2, 4])
    truth = np.array([labels == "a", labels == "b"])
    loadings = truth * np.where(np.arange(51) % 3, 1.0, 0.05) * [[6], [2]]  # some are tiny
    data = rng.standard_normal((300, 2)) @ loadings + 0.5 * rng.standard_normal((300, 51))
    data[:, -4:] = 1.0
    fit = SparsePCA(2, 0.3, model=model, refit=refit, feature_groups=labels).fit(data)
    assert_array_equal(fit.components_ != 0, truth)


def test_groups_of_one_are_no_groups():
    fit = SparsePCA(3, scale=True, feature_groups=range(13)).fit(WINE)
    assert_same_fit(fit, SparsePCA(3, scale=True).fit(WINE))
