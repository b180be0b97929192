"""`model="overlapping"`: orthonormal scores, and loadings that may share variables."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets
from sklearn.utils.estimator_checks import parametrize_with_checks

from rpgfast import L1, Problem, SparsePCA, SparsePCACV
from rpgfast._data import from_samples
from rpgfast._problems.models.overlapping import overlapping_model

pytestmark = [
    pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore:No component stands out"),
]

RNG = np.random.default_rng(0)
TRUTH = np.array([np.arange(80) < 18, abs(np.arange(80) - 17.5) < 6])  # they share 6
X = RNG.standard_normal((300, 2)) * [1.6, 1.3] @ TRUTH + RNG.standard_normal((300, 80))
WINE, CANCER = datasets.load_wine().data, datasets.load_breast_cancer().data


@parametrize_with_checks([SparsePCA(model="overlapping")])
def test_scikit_learn_contract(estimator, check):
    check(estimator)


def test_the_term_is_the_best_reconstruction_from_orthonormal_scores():
    _, values, _ = np.linalg.svd(X)
    a, w = X / values[0], np.random.default_rng(1).standard_normal((80, 3))
    parts = overlapping_model(from_samples(X, False, "X"), values[:3] ** 2)
    value, gradient = Problem(*parts, L1(0.0)).evaluated(w)
    left, _, right = np.linalg.svd(a @ w, full_matrices=False)
    u = left @ right
    assert value == pytest.approx(0.5 * (np.sum((a - u @ w.T) ** 2) - np.sum(a**2)))
    assert_allclose(gradient.T, w - a.T @ u, atol=1e-10)


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize(
    "estimator",
    [SparsePCA(alpha=0.3), SparsePCA(n_nonzero=[18, 12]), SparsePCA(n_nonzero=30), SparsePCACV()],
    ids=["alpha", "counts", "total", "tuned"],
)
def test_programmes_that_share_variables_are_recovered(estimator, positive):
    fit = estimator.set_params(model="overlapping", positive=positive).fit(X)
    assert_array_equal(fit.components_ > 0, TRUTH)
    assert_allclose(fit.components_, TRUTH / np.linalg.norm(TRUTH, axis=1)[:, None], atol=0.06)


def test_counts_keep_their_order_in_every_form_of_the_data():
    model = SparsePCA(n_nonzero=[12, 18], model="overlapping")
    expected = model.fit(X).components_
    assert_array_equal(expected != 0, TRUTH[::-1])
    assert_allclose(model.fit(scipy.sparse.csr_array(X)).components_, expected, atol=1e-4)
    model.set_params(covariance=True)
    assert_allclose(model.fit(np.cov(X.T)).components_, expected, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [{}, {"alpha": 1e6}, {"refit": True}, {"n_nonzero": 5}, {"positive": True, "n_starts": 2}],
    ids=str,
)
@pytest.mark.parametrize(
    ("data", "p"),
    [
        (WINE[:, :1], 1),
        (WINE[:, :4], 4),
        (WINE[:2], 3),
        (np.tile(WINE[:, :2], 3), 4),
        (np.eye(6), 3),
        (CANCER, 5),
    ],
    ids=["n=1", "p=n", "p>m", "duplicates", "equal variances", "unscaled"],
)
def test_degenerate_data(data, p, options):
    fit = SparsePCA(p, model="overlapping", **options).fit(data)
    assert_allclose(np.linalg.norm(fit.components_, axis=1), np.ones(p))
    assert np.count_nonzero(fit.components_) <= options.get("n_nonzero", np.inf)
    assert fit.components_.min() >= 0 or not fit.positive
    assert fit.explained_variance_ratio_.sum() > 0


@pytest.mark.parametrize("estimator", [SparsePCA(4, n_nonzero=[3] * 4), SparsePCACV(4)], ids=str)
def test_badly_scaled_data_keeps_its_variance(estimator):
    fit = estimator.set_params(model="overlapping").fit(CANCER)
    assert fit.explained_variance_ratio_.sum() > 0.95
    assert np.linalg.matrix_rank(fit.components_) == 4
