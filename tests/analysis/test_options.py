"""Weights, centring, gaps and the number of components, alone and together."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets, decomposition
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import parametrize_with_checks

from rpgfast import SparsePCA
from rpgfast.datasets import correlated_data

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
each_form = pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
each_shape = pytest.mark.parametrize("shape", [(200, 15), (40, 90)], ids=["tall", "wide"])

WINE = datasets.load_wine().data
CANCER = datasets.load_breast_cancer().data


def factor_data(shape, noise=0.2, seed=0):
    """Three factors and noise, about uneven means."""
    rng, (m, n) = np.random.default_rng(seed), shape
    signal = rng.standard_normal((m, 3)) * [3, 2, 1] @ rng.standard_normal((3, n))
    return signal + noise * rng.standard_normal(shape) + rng.uniform(-3, 3, n)


def with_gaps(data, share=0.15):
    return np.where(np.random.default_rng(1).random(data.shape) < share, np.nan, data)


def filled_from_the_truth(partial, data, noise=0.2):
    """Conditional means under the covariance that `factor_data` drew from, as near as it shows."""
    mean, (values, axes) = data.mean(axis=0), np.linalg.eigh(np.cov(data.T))
    c = axes[:, -3:] * values[-3:] @ axes[:, -3:].T + noise**2 * np.eye(len(mean))
    filled = partial.copy()
    for row, gaps in zip(filled, np.isnan(partial), strict=True):
        pull = np.linalg.solve(c[~gaps][:, ~gaps], (row - mean)[~gaps])
        row[gaps] = mean[gaps] + c[gaps][:, ~gaps] @ pull
    return filled


def assert_same_fit(one, other, atol=1e-4):
    for name in "components_", "explained_variance_ratio_":
        assert_allclose(getattr(one, name), getattr(other, name), atol=atol)
    for name in "explained_variance_", "mean_", "scale_":
        assert_allclose(getattr(one, name), getattr(other, name), rtol=10 * atol, atol=1e-12)


@parametrize_with_checks(
    [
        SparsePCA(missing="impute"),
        SparsePCA(center=False),
        SparsePCA(None),
        SparsePCA(0.6),
        SparsePCA(positive=True),
        SparsePCA(model="stiefel"),
    ]
)
def test_scikit_learn_contract(estimator, check):
    check(estimator)


@each_form
@each_shape
@pytest.mark.parametrize(
    "options",
    [{}, {"scale": True}, {"center": False}, {"missing": "impute", "scale": True}],
    ids=str,
)
def test_integer_weights_equal_repeated_rows(form, shape, options):
    data = with_gaps(factor_data(shape), 0.1 * ("missing" in options))
    weights = np.random.default_rng(2).integers(0, 4, len(data))
    data[weights == 0] *= 1e3
    repeated = data.repeat(weights, axis=0)
    fit = SparsePCA(3, **options).fit(form(data), sample_weight=weights)
    assert_same_fit(fit, SparsePCA(3, **options).fit(repeated))
    assert fit.score(form(data), sample_weight=weights) == pytest.approx(fit.score(repeated))


@pytest.mark.parametrize("seed", range(60))
def test_options_combine(seed):
    rng = np.random.default_rng(seed)

    def any_of(*choices):
        return choices[rng.integers(len(choices))]

    options = {name: any_of(True, False) for name in ("scale", "center", "positive", "refit")}
    options |= {"missing": any_of("error", "impute"), "n_nonzero": any_of(None, None, 9, [4, 3, 3])}
    options["model"] = any_of("adjusted", "adjusted", "stiefel", "oblique")
    p = 3 if isinstance(options["n_nonzero"], list) else any_of(1, 3, 0.15)
    data = factor_data(any_of((80, 12), (15, 20)), 1.0, seed)
    data = with_gaps(data, 0.1 * (options["missing"] == "impute"))
    weights = any_of(None, rng.integers(1, 4, len(data)))
    given = any_of(np.asarray, scipy.sparse.csr_array, pd.DataFrame)(data)

    fit = SparsePCA(p, **options)
    scores = fit.fit_transform(given, sample_weight=weights)
    x, scores = fit.components_, scores if weights is None else scores.repeat(weights, axis=0)
    products = x @ x.T
    assert_allclose(products.diagonal(), 1.0)
    assert options["model"] == "oblique" or np.allclose(products, np.eye(len(x)), atol=1e-10)
    assert not options["positive"] or x.min() >= 0.0
    assert np.count_nonzero(x) <= np.sum(options["n_nonzero"] or x.size)
    expected = np.linalg.qr(scores, mode="r").diagonal() ** 2 / (len(scores) - 1)
    assert_allclose(fit.explained_variance_, expected, rtol=1e-7)


@pytest.mark.parametrize("unit", [1e-9, 1 / 178, 0.5])
def test_small_equal_weights_change_nothing(unit):
    fit = SparsePCA(3, scale=True).fit(WINE, sample_weight=np.full(178, unit))
    assert_same_fit(fit, SparsePCA(3, scale=True).fit(WINE))


@each_form
@each_shape
@pytest.mark.parametrize("scale", [False, True])
def test_without_centring_it_is_the_singular_value_decomposition(form, shape, scale):
    data = factor_data(shape)
    fit = SparsePCA(3, 0.0, scale=scale, center=False).fit(form(data))
    z = data / data.std(axis=0, ddof=1) if scale else data
    _, values, axes = np.linalg.svd(z)
    assert not fit.mean_.any()
    assert_allclose(abs(fit.components_ @ axes[:3].T), np.eye(3), atol=1e-7)
    assert_allclose(fit.explained_variance_ratio_, values[:3] ** 2 / np.sum(z**2))
    assert_allclose(fit.transform(form(data)), z @ fit.components_.T, atol=1e-10)


def test_without_centring_a_constant_column_counts():
    data = np.column_stack([np.full(50, 100.0), factor_data((50, 4)), np.zeros(50)])
    fit = SparsePCA(2, center=False).fit(data)
    assert fit.components_[0, 0] > 0.99 and not fit.components_[:, -1].any()


@pytest.mark.parametrize(("data", "count"), [(WINE, 13), (CANCER[:6], 6), (np.eye(9, 5, 1), 4)])
def test_none_takes_every_component(data, count):
    fit = SparsePCA(None, 0.0, scale=True).fit(data)
    assert fit.n_components_ == len(fit.components_) == len(fit.get_feature_names_out()) == count
    assert fit.explained_variance_ratio_.sum() == pytest.approx(1.0)


@pytest.mark.parametrize("share", [0.3, 0.6, 0.8, 0.9])
def test_a_share_takes_the_fewest_components_that_reach_it(share):
    data = CANCER / CANCER.std(axis=0)
    expected = decomposition.PCA(share).fit(data).n_components_
    assert SparsePCA(share, 0.0).fit(data).n_components_ == expected
    fit = SparsePCA(share).fit(data)
    assert fit.explained_variance_ratio_[:-1].sum() < share <= fit.explained_variance_ratio_.sum()
    if fit.n_components_ > 1:
        assert SparsePCA(fit.n_components_ - 1).fit(data).explained_variance_ratio_.sum() < share


def test_a_share_out_of_reach_warns():
    with pytest.warns(ConvergenceWarning, match="No number of components"):
        fit = SparsePCA(0.999, 0.5, scale=True).fit(WINE)
    assert 0.6 < fit.explained_variance_ratio_.sum() < 0.999


@each_form
@each_shape
@pytest.mark.parametrize("options", [{}, {"scale": True}, {"n_nonzero": 40}], ids=str)
def test_hidden_entries_are_recovered(form, shape, options):
    data = factor_data(shape)
    partial = with_gaps(data)
    given, hidden = form(partial.copy()), np.isnan(partial)
    fit = SparsePCA(3, 0.05, missing="impute", **options).fit(given)
    whole = SparsePCA(3, 0.05, **options).fit(data)
    scores, ideal = fit.transform(data), fit.transform(filled_from_the_truth(partial, data))
    assert np.linalg.norm(fit.transform(given) - scores) < 1.3 * np.linalg.norm(ideal - scores)
    assert fit.score(data) == pytest.approx(whole.score(data), abs=0.01)
    if "n_nonzero" not in options:
        error = (fit.inverse_transform(fit.transform(given)) - data)[hidden].std()
        assert error < 0.2 * (np.nanmean(partial, axis=0) - data)[hidden].std()
    assert_array_equal(scipy.sparse.csr_array(given).toarray(), partial)


def test_gaps_do_not_inflate_the_variance_explained():
    data = factor_data((1000, 40), noise=4.0)
    whole = SparsePCA(3, scale=True).fit(data)
    fit = SparsePCA(3, scale=True, missing="impute").fit(with_gaps(data, 0.4))
    assert np.mean(fit.scale_ / whole.scale_) == pytest.approx(1.0, abs=0.02)
    assert_allclose(fit.explained_variance_ratio_, whole.explained_variance_ratio_, atol=0.02)


@pytest.mark.parametrize("covariance", [False, True])
def test_a_fit_to_complete_data_transforms_rows_with_gaps(covariance):
    data = factor_data((300, 20))
    data -= data.mean(axis=0)
    given = np.cov(data.T) if covariance else data
    fit = SparsePCA(3, scale=True, missing="impute", covariance=covariance).fit(given)
    assert_same_fit(fit, SparsePCA(3, scale=True, covariance=covariance).fit(given), atol=0)
    scores = pickle.loads(pickle.dumps(fit)).transform(with_gaps(data))
    assert_allclose(scores, fit.transform(data), atol=0.2)
    assert_allclose(fit.transform(np.full((1, 20), np.nan)), 0.0, atol=1e-9)


def test_imputation_takes_any_units_constant_columns_and_nullable_frames():
    partial = with_gaps(np.column_stack([WINE, np.full(178, 0.1)]))
    model = SparsePCA(3, scale=True, missing="impute")
    expected = model.fit_transform(partial)
    assert not model.components_[:, -1].any()
    for other in partial * np.logspace(-8, 8, 14), pd.DataFrame(partial).astype("Float64"):
        assert_allclose(model.fit_transform(other), expected, atol=1e-4)


@each_form
@each_shape
def test_nan_is_refused_by_default_with_the_remedy(form, shape):
    data = factor_data(shape)
    fit = SparsePCA().fit(data)
    for method in SparsePCA().fit, fit.transform, fit.score:
        with pytest.raises(ValueError, match=r"NaN.*missing='impute'"):
            method(form(with_gaps(data)))


@pytest.mark.parametrize(
    ("options", "data", "weights", "message"),
    [
        ({"n_components": 1.0}, WINE, None, "share between 0 and 1"),
        ({"n_components": np.nan}, WINE, None, "share between 0 and 1"),
        ({"missing": "drop"}, WINE, None, "missing must be"),
        ({"center": 0.5}, WINE, None, "center must be True or False"),
        ({"missing": "impute"}, WINE * ([1] * 12 + [np.nan]), None, "column 12 of X has no"),
        ({"missing": "impute"}, with_gaps(WINE) * ([1] * 12 + [np.inf]), None, "infinity"),
        ({"missing": "impute"}, with_gaps(WINE), np.zeros(178), "weight is not zero"),
        ({"missing": "impute", "covariance": True}, with_gaps(np.eye(9)), None, "be imputed"),
        ({"covariance": True}, np.eye(3), np.ones(3), "not to a covariance matrix"),
        ({}, WINE, np.ones(5), r"shape \(178,\)"),
        ({}, WINE, -np.ones(178), "at least 0"),
        ({}, WINE, np.full(178, np.nan), "sample_weight"),
        ({}, WINE, np.eye(178)[0], "1 sample"),
    ],
)
def test_refusals_give_the_reason(options, data, weights, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SparsePCA(**options).fit(data, sample_weight=weights)


@pytest.mark.parametrize("kind", ["array", "memory map", "weights", "gaps"])
def test_tall_data_is_not_copied(kind, tmp_path):
    data = np.tile(correlated_data(2000, 60).astype(np.float32), (40, 1))
    data[:, 7] = 3.0
    if kind == "gaps":
        data[::50, 3] = np.nan
    if kind == "memory map":
        np.save(tmp_path / "x.npy", data)
        data = np.load(tmp_path / "x.npy", mmap_mode="r")
    model = SparsePCA(scale=True, missing="impute" if kind == "gaps" else "error").fit(data[:2000])
    expected, weights = model.components_, np.ones(len(data)) if kind == "weights" else None
    tracemalloc.start()
    try:
        model.fit(data, sample_weight=weights)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.5 * data.nbytes
    assert_allclose(model.components_, expected, atol=2e-3)
