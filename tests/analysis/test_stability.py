"""`stability`, on data whose components swap between resamples."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from rpgfast import SparseCCA, SparseCCACV, SparsePCA, SparsePCACV, stability

RNG = np.random.default_rng(0)
FACTORS = np.linalg.qr(RNG.standard_normal((120, 2)))[0] * np.sqrt(120)  # of one strength
X, Y = RNG.standard_normal((2, 120, 30))
X[:, :8] += np.kron(FACTORS, [2, -2, 2, -2])  # with these signs, each refit's are an accident
Y[:, :8] += np.kron(FACTORS, [2, 2, 2, 2])
PCA = SparsePCA(2, n_nonzero=[4, 4])


def test_components_and_signs_are_matched():
    found = stability(PCA, X, n_resamples=30)
    assert not hasattr(PCA, "components_") and found.y_frequency is None
    assert_array_equal(found.frequency, found.model.components_ != 0)
    assert found.similarity.shape == (30, 2) and found.similarity.min() > 0.95
    assert_allclose(found.mean, found.model.components_, atol=0.05)
    assert 0.01 < found.std.max() < 0.1


@pytest.mark.parametrize("model", [SparseCCA(2, n_nonzero=(4, 6)), SparseCCACV(counts=([4], [6]))])
def test_both_views_of_cca(model):
    found = stability(model, pd.DataFrame(X).add_prefix("x"), Y, 20)
    assert_allclose(found.frequency.sum(axis=1), 4)
    assert_allclose(found.y_frequency.sum(axis=1), 6)
    for row, weights in zip(found.y_frequency, found.model.y_weights_.T, strict=True):
        assert row[np.argsort(-abs(weights))[:3]].min() > 0.8
    assert found.y_frequency[:, 8:].mean() < 0.1 and np.median(found.similarity) > 0.8


def test_a_tuned_model_keeps_its_counts():
    found = stability(SparsePCACV(), X, n_resamples=5)
    assert_allclose(found.frequency.sum(axis=1), found.model.n_nonzero_)
    found = stability(SparsePCACV(2, keep=0.9), X, n_resamples=3)
    assert found.frequency[:, 8:].max() == 0 and found.similarity.mean() > 0.5


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_noise_is_unstable():
    found = stability(PCA, RNG.standard_normal((60, 200)), n_resamples=20)
    assert np.median(found.similarity) < 0.4 and found.frequency.max() < 0.6


def test_the_result_does_not_depend_on_the_workers_or_the_format():
    model = SparsePCA(0.5, 0.1).fit(X)
    alone = stability(model, X, n_resamples=6, workers=1)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        others = [
            stability(model, X, None, 6, **how) for how in ({"workers": 3}, {"executor": pool})
        ]
    for other in others:
        assert_array_equal(other.mean, alone.mean)
    assert alone.model is model
    assert_allclose(
        stability(model, scipy.sparse.csr_array(X), None, 6).mean, alone.mean, atol=1e-3
    )


def test_rows_of_no_weight_are_not_drawn():
    padded, weights = np.r_[X, 100 * Y], np.repeat([1.0, 0.0], 120)
    found = stability(PCA, padded, n_resamples=5, sample_weight=weights)
    assert_allclose(found.mean, stability(PCA, X, n_resamples=5).mean, atol=1e-6)


def test_groups_are_drawn_whole():
    found = stability(PCA, np.repeat(X, 2, axis=0), None, 5, groups=np.arange(240) // 2)
    assert_allclose(found.mean, stability(PCA, X, n_resamples=5).mean, atol=1e-6)


def test_refits_that_fail_are_left_out():
    with pytest.warns(UserWarning, match="of 12 refits failed.*constant"):
        found = stability(SparseCCA(1), X, np.arange(120) == 0, 12)
    assert 0 < len(found.similarity) < 12 and found.y_frequency == 1


@pytest.mark.parametrize(
    ("estimator", "keywords", "message"),
    [
        (SparsePCA, {}, "one of rpgfast's estimators"),
        (SparsePCA(covariance=True), {}, "no samples"),
        (SparseCCA(), {}, "requires y"),
        (SparseCCA(), {"y": Y, "sample_weight": 1.0}, "for PCA"),
        (SparseCCA(3), {"y": Y, "fraction": 0.02}, "100 of 100 refits failed"),
        (PCA, {"fraction": 1}, "below 1"),
        (PCA, {"n_resamples": 0}, "at least 1"),
        (PCA, {"groups": [1, 2]}, "groups must have shape"),
    ],
)
def test_mistakes_are_named(estimator, keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        stability(estimator, X, **keywords)
