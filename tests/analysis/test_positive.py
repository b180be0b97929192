"""Non-negative loadings under `alpha`."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets, preprocessing

from rpgfast import SparsePCA
from rpgfast.datasets import correlated_data

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
each_model = pytest.mark.parametrize("model", ["adjusted", "stiefel", "oblique"])

DIGITS = datasets.load_digits().data


def best_positive_variance(c):
    """The optimum is a leading eigenvector of its own support."""
    best = 0.0
    for used in itertools.product([False, True], repeat=len(c)):
        if any(used):
            values, vectors = np.linalg.eigh(c[np.ix_(used, used)])
            best = max(best, values[-1] * (vectors[:, -1].min() * vectors[:, -1].max() > 0))
    return best


@pytest.mark.parametrize("sign", [1, -1])
def test_one_component_is_the_best_there_is(sign):
    data = preprocessing.scale(datasets.load_wine().data[:, :10]) * [1, sign, 1, 1, sign, *[1] * 5]
    fit = SparsePCA(1, 0.0, positive=True).fit(data)
    assert fit.explained_variance_[0] == pytest.approx(best_positive_variance(np.cov(data.T)))


@each_model
def test_recovers_planted_blocks(model):
    rng = np.random.default_rng(0)
    truth = np.kron(np.eye(3, 6), np.ones(5)) / np.sqrt(5)
    data = rng.standard_normal((2000, 3)) * [8, 6, 4] @ truth + rng.standard_normal((2000, 30))
    fit = SparsePCA(3, model=model, positive=True).fit(data)
    assert_array_equal(np.sign(fit.components_), np.sign(truth))
    if model != "oblique":  # whose penalty bends the loadings it keeps
        assert_allclose(fit.components_, truth, atol=0.05)


@each_model
def test_alpha_trades_variance_for_zeros_and_a_refit_gains(model):
    fits = [SparsePCA(3, a, model=model, positive=True).fit(DIGITS) for a in (0.0, 0.2, 0.5)]
    assert (np.diff([np.count_nonzero(fit.components_) for fit in fits]) < 0).all()
    assert fits[0].explained_variance_.sum() > fits[-1].explained_variance_.sum()
    refit = SparsePCA(3, 0.5, model=model, positive=True, refit=True).fit(DIGITS)
    assert refit.components_.min() == 0.0
    assert not refit.components_[:, ~fits[-1].components_.any(axis=0)].any()
    assert refit.explained_variance_.sum() > fits[-1].explained_variance_.sum()


@pytest.mark.parametrize("p", [5, 12])
def test_components_beyond_the_rank_take_a_variable_each(p):
    fit = SparsePCA(p, positive=True).fit(correlated_data(4, 12))
    assert fit.components_.min() == 0.0
    assert_allclose(fit.components_ @ fit.components_.T, np.eye(p), atol=1e-12)
