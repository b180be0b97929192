"""`SparsePCACV` finds planted variables, and nothing in noise."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, LeaveOneOut, ShuffleSplit, StratifiedKFold
from sklearn.utils.estimator_checks import (
    check_sample_weight_equivalence_on_dense_data,
    parametrize_with_checks,
)

from rpgfast import SparsePCA, SparsePCACV
from rpgfast._analysis.tuning import folds
from rpgfast.datasets import correlated_data

pytestmark = pytest.mark.filterwarnings("ignore:No component stands out")


def planted(m=120, n=150, counts=(12, 6), deviations=(5, 3.5), seed=0):
    rng, truth = np.random.default_rng(seed), np.zeros((len(counts), n))
    for row, used in zip(truth, np.split(rng.permutation(n), np.cumsum(counts)), strict=False):
        row[used] = len(used) ** -0.5
    return rng.standard_normal((m, len(counts))) * deviations @ truth + rng.normal(
        size=(m, n)
    ), truth


X, TRUTH = planted()


def assert_found(fit, truth=TRUTH):
    assert sorted(map(tuple, fit.components_ != 0)) == sorted(map(tuple, truth != 0))


@parametrize_with_checks([SparsePCACV(cv=3)])
def test_scikit_learn_contract(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "options", [{}, {"scale": True}, {"positive": True}, {"center": False}], ids=str
)
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_planted_variables_are_found(options, form):
    fit = SparsePCACV(**options).fit(form(X))
    assert_found(fit)
    assert list(fit.n_nonzero_) == [12, 6]
    assert_allclose(fit.components_ @ fit.components_.T, np.eye(2), atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_components_of_equal_variance_are_not_mixed(seed):
    data, truth = planted(200, 100, (20, 10, 5), (5, 5, 5), seed)
    assert_found(SparsePCACV().fit(data), truth)


def test_a_few_correlated_variables_are_found_among_many_of_equal_variance():
    data, truth = planted(150, 800, (4,), (2.5,))
    assert_found(SparsePCACV(scale=True).fit(data), truth)


@pytest.mark.parametrize("kind", ["wide", "tall", "uneven", "heavy", "gaps"])
def test_noise_warns_and_keeps_one_component(kind):
    rng = np.random.default_rng(1)
    noise = rng.standard_t(
        3 if kind == "heavy" else 99, {"tall": (400, 20), "gaps": (40, 50)}.get(kind, (60, 200))
    )
    noise *= rng.lognormal(size=noise.shape[1]) if kind == "uneven" else 1.0
    noise[rng.random(noise.shape) < 0.3 * (kind == "gaps")] = np.nan
    with pytest.warns(UserWarning, match="No component stands out"):
        fit = SparsePCACV(missing="impute" if kind == "gaps" else "error").fit(noise)
    assert fit.n_components_ == 1


@pytest.mark.parametrize("cv", [5, GroupKFold(4)], ids=["number", "splitter"])
def test_repeats_of_a_subject_are_no_evidence(cv):
    rng, subjects = np.random.default_rng(0), np.repeat(list("abcdefghijklmnopqrst"), 5)
    data = np.repeat(rng.normal(size=(20, 60)), 5, axis=0) + 0.1 * rng.normal(size=(100, 60))
    assert SparsePCACV().fit(data).n_components_ > 2  # which is how it looks without groups
    with pytest.warns(UserWarning, match="No component stands out"):
        SparsePCACV(cv=cv).fit(data, groups=subjects)


def f1(fit, truth):
    found, true = fit.components_.any(axis=0), truth.any(axis=0)
    return 2 * np.sum(found & true) / (found.sum() + true.sum())


def test_weak_variables_are_found_nearly_as_well_as_by_the_true_model():
    """That has the exact posterior of each variable, given the others' true loadings."""
    ours, ideal = [], []
    for seed in range(6):
        data, truth = planted(200, 200, (20,), (1.7,), seed)
        w = 1.7 * truth[0]
        others = (data @ w)[:, None] - data * w
        precision = 1.0 + w @ w - w**2
        mean, variance = others / precision, 1.0 + w.max() ** 2 / precision
        ratios = [
            scipy.stats.norm.logpdf(data, sign * w.max() * mean, np.sqrt(variance)).sum(axis=0)
            - scipy.stats.norm.logpdf(data).sum(axis=0)
            for sign in (1, -1)
        ]
        found = np.logaddexp(*ratios) > np.log(2 * 180 / 20)
        ideal.append(2 * np.sum(found & (w != 0)) / (found.sum() + 20))
        ours.append(f1(SparsePCACV(1).fit(data), truth))
    assert 0.9 < np.mean(ideal) - 0.03 < np.mean(ours)


@pytest.mark.parametrize("seed", range(2))
def test_noise_that_a_subjects_repeats_share_adds_no_variables(seed):
    data, truth = planted(60, 300, (15,), (5,), seed)
    data = np.repeat(data, 4, axis=0) + 0.4 * np.random.default_rng(9).normal(size=(240, 300))
    assert f1(SparsePCACV().fit(data, groups=np.arange(240) // 4), truth) > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_a_wild_sample_is_no_component(seed):
    data, truth = planted(150, 400, (20,), (6,), seed)
    data[0] *= 4.0
    fit = SparsePCACV().fit(data)
    assert fit.n_components_ == 1
    assert f1(fit, truth) > 0.9


def test_data_that_is_not_sparse_keeps_most_of_its_variance():
    data = datasets.load_breast_cancer().data
    fit = SparsePCACV(8, scale=True).fit(data)
    principal = np.linalg.eigvalsh(np.corrcoef(data.T))[-8:].sum()
    assert fit.explained_variance_.sum() > 0.9 * principal


@pytest.mark.parametrize("cv", [ShuffleSplit(6, test_size=0.3, random_state=0), StratifiedKFold(3)])
def test_splitters(cv):
    assert_found(SparsePCACV(cv=cv).fit(X, np.arange(len(X)) % 2))


def test_one_sample_a_fold():
    data, truth = planted(30, 20, (5,), (8,))
    assert_found(SparsePCACV(cv=LeaveOneOut()).fit(data), truth)


def test_the_scores_are_held_out_covariances_between_distinct_variables():
    train, test = np.arange(80), np.arange(80, 120)
    data = planted(n=8, counts=(8,), deviations=(9,))[0]
    results = pd.DataFrame(SparsePCACV(1, cv=[(train, test)], scale=True).fit(data).cv_results_)
    z = (data - data[train].mean(axis=0)) / data[train].std(axis=0, ddof=1)
    w = np.linalg.svd(z[train])[2][0]
    gains = (z[test] @ w) ** 2 - z[test] ** 2 @ w**2
    assert list(results["n_nonzero"]) == list(range(2, 9))
    assert results["mean_test_score"].iloc[-1] == pytest.approx(gains.mean(), rel=1e-3)
    assert results["std_test_score"].iloc[-1] == pytest.approx(gains.std() / 40**0.5, rel=1e-3)


def test_threads_and_units_change_nothing():
    one, two = SparsePCACV().fit(X), SparsePCACV(n_jobs=2).fit(X)
    assert_array_equal(one.components_, two.components_)
    assert_array_equal(one.cv_results_["mean_test_score"], two.cv_results_["mean_test_score"])
    for other in 1e-60 * X, 1e60 * X, X + 1e6:
        assert_allclose(SparsePCACV().fit(other).components_, one.components_, atol=1e-7)


def test_gaps_weights_constant_columns_and_a_capped_fold(monkeypatch):
    rng, data = np.random.default_rng(0), np.c_[X, np.ones(120), np.arange(120) == 0]
    data[rng.random(data.shape) < 0.05] = np.nan
    data[-5:], weights = 100.0, np.r_[rng.uniform(0.5, 1.5, 115), np.zeros(5)]
    monkeypatch.setattr(folds, "_MOST_HELD_OUT", 20)
    fit = SparsePCACV(2, cv=3, missing="impute").fit(data, sample_weight=weights)
    assert_found(fit, np.pad(TRUTH, ((0, 0), (0, 2))))


@pytest.mark.parametrize(
    "model",
    [SparsePCACV(4, keep=0.9), SparsePCACV(4, model="overlapping"), SparsePCACV(positive=True)],
    ids=str,
)
def test_weights_are_repeated_rows(model):
    check_sample_weight_equivalence_on_dense_data("tuned", model)


def test_a_dask_array():
    array = pytest.importorskip("dask.array")
    data, truth = planted(n=30)
    assert_found(SparsePCACV(cv=3).fit(array.from_array(data, (60, 30))), truth)


def test_keep_gives_short_lists_that_predict_new_samples():
    data = correlated_data(400, 300)
    train, test = data[:150] - data[:150].mean(axis=0), data[150:] - data[:150].mean(axis=0)

    def predicted(components):
        slopes = np.linalg.lstsq(train @ components.T, train, None)[0]
        return np.sum(test**2) - np.sum((test - test @ components.T @ slopes) ** 2)

    dense, sizes = predicted(np.linalg.svd(train)[2][:2]), []
    for keep in 0.7, 0.95:
        fit = SparsePCACV(2, keep=keep).fit(train)
        assert predicted(fit.components_) / dense > keep - 0.07
        sizes.append(fit.n_nonzero_.sum())
    assert sizes[0] < sizes[1] < 0.7 * SparsePCACV(2).fit(train).n_nonzero_.sum()


def test_the_best_estimator_holds_the_components_and_refits_to_them(capsys):
    frame = pd.DataFrame(X).add_prefix("v")
    fit = pickle.loads(pickle.dumps(SparsePCACV(verbose=True).fit(frame)))
    assert "component 2" in capsys.readouterr().out
    assert type(fit.best_estimator_) is SparsePCA
    assert_array_equal(fit.best_estimator_.transform(frame), fit.transform(frame))
    assert_allclose(clone(fit.best_estimator_).fit(frame).components_, fit.components_, atol=0.02)
    assert set(fit.cv_results_["component"]) == {0, 1, 2}


WINE = datasets.load_wine().data


@pytest.mark.parametrize("options", [{}, {"keep": 0.9}, {"positive": True}], ids=str)
@pytest.mark.parametrize(
    ("data", "p"),
    [
        (WINE, None),
        (WINE[:, :1], None),
        (WINE[:, :4], 4),
        (WINE[:5], 7),
        (np.tile(WINE[:, :2], 3), 4),
        (np.tile(WINE[:, :2], 3), None),
        (np.eye(6), 3),
    ],
    ids=["unscaled", "n=1", "p=n", "p>m", "duplicates", "rank 2", "equal variances"],
)
def test_degenerate_data(data, p, options):
    fit = SparsePCACV(p, **options).fit(data)
    assert p in (None, fit.n_components_)
    assert_allclose(np.linalg.norm(fit.components_, axis=1), 1.0)
    assert 0 < fit.explained_variance_ratio_.sum() < 1 + 1e-9
    assert all(np.isfinite(column).all() for column in fit.cv_results_.values())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 0.8}, "n_components must be an integer"),
        ({"n_components": 14}, "more than the 13"),
        ({"keep": 90}, "keep must be a share"),
        ({"keep": 0.9, "model": "overlapping"}, "have no order"),
        ({"model": "stiefel"}, "model must be one of"),
        ({"cv": 1}, "cv must be at least 2"),
        ({"cv": 500}, "needs as many samples"),
        ({"cv": [([0, 1, 2], [2, 3])]}, "also trains on"),
        ({"cv": [([0], [2, 3])]}, "1 sample"),
        ({"n_jobs": 0}, "n_jobs must not be 0"),
        ({"scale": "no"}, "scale must be True or False"),
    ],
)
def test_bad_parameters_name_their_cause(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SparsePCACV(**options).fit(WINE)
