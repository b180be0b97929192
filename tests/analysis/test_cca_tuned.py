"""SparseCCACV, on planted pairs and on permuted samples."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, KFold, LeaveOneOut, ShuffleSplit, TimeSeriesSplit
from sklearn.utils.estimator_checks import check_estimator
from test_cca import planted, shared_factor

from rpgfast import SparseCCA, SparseCCACV
from rpgfast._analysis.cca.significance import chain

SMALL = planted(100, (30, 20))


@pytest.mark.parametrize("seed", range(2))
def test_it_finds_the_pairs_and_nearly_the_best_alpha(seed):
    X, y = planted(2200, (150, 100), seed=seed)
    train, fresh = (X[:200], y[:200]), (X[200:], y[200:])
    model = SparseCCACV().fit(*train)
    best = max(SparseCCA(2, alpha).fit(*train).score(*fresh) for alpha in np.arange(1, 8) / 10)
    assert model.n_components_ == 2 and model.p_values_.max() < 0.01
    assert model.score(*fresh) > 0.98 * best
    assert model.held_out_correlations_.mean() == pytest.approx(model.score(*fresh), abs=0.06)
    assert clone(model.best_estimator_).fit(*train).score(*fresh) == pytest.approx(
        model.score(*fresh)
    )


def test_a_pair_that_is_noise_comes_last_with_its_p_value():
    X, y = shared_factor(100, 0)
    model = SparseCCACV(2, alphas=[0.2]).fit(X[:, :200], y[:, :200])
    assert model.p_values_[0] < 1e-6 < 0.01 < model.p_values_[1]
    assert model.held_out_correlations_[0] > 0.75 > 0.3 > model.held_out_correlations_[1]


@pytest.mark.filterwarnings("ignore:No pair stands out")
def test_p_values_of_permuted_samples_are_uniform():
    rng = np.random.default_rng(1)
    X, y = (view[:50, :8] * rng.standard_t(3, (50, 1)) for view in SMALL)
    model = SparseCCACV(1, cv=3, alphas=[0.2], ridge=0.1)
    values = np.array([model.fit(X, rng.permutation(y)).p_values_[0] for _ in range(100)])
    assert scipy.stats.kstest(values, "uniform").pvalue > 0.01 and np.mean(values < 0.05) < 0.1


def test_noise_is_reported():
    with pytest.warns(UserWarning, match="No pair stands out"):
        assert SparseCCACV().fit(SMALL[0], SMALL[1][::-1]).n_components_ == 1


@pytest.mark.parametrize(
    "cv", [KFold(2), KFold(10), LeaveOneOut(), ShuffleSplit(random_state=0), TimeSeriesSplit()]
)
def test_no_link_uses_what_an_earlier_one_held_out(cv):
    links, used = chain(list(cv.split(np.zeros(100))), 100), set()
    for train, held in links:
        assert len(held) > 10 and len(train) >= 30
        assert not used & {*train, *held} and not {*train} & {*held}
        used |= {*held}
    assert used


def test_counts_can_be_tuned_for_each_view():
    X, y = planted(300, (60, 40))
    model = SparseCCACV(1, counts=([1, 3, 50], None), alphas=[0.0, 0.3]).fit(X, y)
    assert model.n_nonzero_[0, 0] == 3 and model.alpha_ == (None, 0.3)
    results = pd.DataFrame(model.cv_results_)
    assert list(results.n_nonzero_x) == [50, 50, 3, 3, 1, 1]
    assert results.mean_test_score.argmax() == model.best_index_
    assert results.mean_test_score.min() > 0.3


def test_the_table_holds_correlations_of_held_out_samples():
    (X, y), train, test = SMALL, np.arange(70), np.arange(70, 100)
    model = SparseCCACV(1, cv=[(train, test)], alphas=[0.3]).fit(X, y)
    a, b = SparseCCA(1, 0.3).fit(X[train], y[train]).transform(X[test], y[test])
    cosine = np.vdot(a, b) / np.linalg.norm(a) / np.linalg.norm(b)
    assert model.cv_results_["mean_test_score"] == pytest.approx([cosine], abs=0.005)


def test_threads_do_not_change_the_result():
    groups = np.arange(100) // 4
    one, two = (SparseCCACV(cv=GroupKFold(3), n_jobs=n).fit(*SMALL, groups) for n in (1, 2))
    np.testing.assert_array_equal(one.p_values_, two.p_values_)
    np.testing.assert_array_equal(one.x_weights_, two.x_weights_)


def test_pairs_stop_when_a_view_has_no_more():
    X, y = SMALL
    assert SparseCCACV().fit(X, X[:, :2] + 0.1 * y[:, :2]).n_components_ == 2


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"alphas": 0.2}, "list of candidates"),
        ({"alphas": []}, "empty"),
        ({"counts": [5, 25]}, "25 variables, and y has 20"),
        ({"cv": 1}, "cv must be at least 2"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"cv": [(np.arange(3), np.arange(3, 50))], "n_components": 5}, "a fold, n_components"),
    ],
)
def test_mistakes_are_named(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SparseCCACV(**keywords).fit(*SMALL)


def test_it_is_a_scikit_learn_estimator():
    # The checks know by this name that `fit_transform` returns two arrays.
    total = {"check_transformer_n_iter": "n_iter_ is the total over the pairs"}
    with warnings.catch_warnings(action="ignore"):
        check_estimator(CCA(cv=2, alphas=[0.2]), expected_failed_checks=total, on_skip=None)


class CCA(SparseCCACV):
    pass
