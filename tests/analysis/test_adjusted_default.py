"""The default model behaves like PCA with fewer variables."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from sklearn import datasets, decomposition, preprocessing

from rpgfast import SparsePCA
from rpgfast._analysis.later import LaterComponents, orthogonal_shrink
from rpgfast._data import from_samples, leading
from rpgfast._solvers import check_settings
from rpgfast.datasets import correlated_data
from rpgfast.kernels.prox.complement import Complement, shrink_roughly
from rpgfast.kernels.runtime.simd import aligned_zeros, padded

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")

DATA = {
    "iris": preprocessing.scale(datasets.load_iris().data),
    "wine": preprocessing.scale(datasets.load_wine().data),
    "cancer": preprocessing.scale(datasets.load_breast_cancer().data),
    "expression": correlated_data(40, 300),
    "spectra": correlated_data(60, 100, decay=3.0),
}
each_data_set = pytest.mark.parametrize("data", DATA.values(), ids=list(DATA))


def adjusted_share(data, components):
    scores = data @ preprocessing.normalize(components).T
    triangle = scipy.linalg.qr(scores, mode="r", pivoting=True)[0]
    return np.sum(triangle.diagonal() ** 2) / np.sum(data**2)


@each_data_set
@pytest.mark.parametrize("alpha", [1e-6, 1e-3])
def test_a_small_alpha_gives_the_variance_of_pca(data, alpha):
    p = min(data.shape[1], 6)
    fit, pca = SparsePCA(p, alpha).fit(data), decomposition.PCA(p).fit(data)
    expected = pca.explained_variance_ratio_.sum()
    assert adjusted_share(data, fit.components_) == pytest.approx(expected, rel=1e-3)


@each_data_set
@pytest.mark.parametrize("alpha", [0.1, 0.2, 0.3])
def test_more_components_keep_the_variance_and_none_collapses(data, alpha):
    fits = [SparsePCA(p, alpha).fit(data) for p in range(1, min(data.shape[1], 13) + 1)]
    shares = np.array([adjusted_share(data, fit.components_) for fit in fits])
    assert (np.maximum.accumulate(shares) - shares).max() < 0.01
    for fit in fits:
        assert np.count_nonzero(fit.components_, axis=1).min() > 1
        assert_allclose(fit.components_ @ fit.components_.T, np.eye(fit.n_components_), atol=1e-10)


@pytest.mark.parametrize("alpha", [0.0, 0.2])
@pytest.mark.parametrize("covariance", [False, True])
def test_components_beyond_the_rank_explain_nothing(alpha, covariance):
    data = DATA["cancer"][:4]
    data = np.cov(data.T) if covariance else data
    full, more = (SparsePCA(p, alpha, covariance=covariance).fit(data) for p in (3, 8))
    assert_allclose(more.components_ @ more.components_.T, np.eye(8), atol=1e-10)
    assert more.explained_variance_.sum() >= (1 - 1e-9) * full.explained_variance_.sum()
    assert not more.explained_variance_ratio_[3:].round(10).any()


@pytest.mark.parametrize(("name", "alpha"), [("cancer", 3), ("cancer", 6), ("wine", 2)])
def test_more_variance_than_scikit_learn_without_a_refit(name, alpha):
    data = DATA[name]
    peer = decomposition.SparsePCA(4, alpha=alpha, method="cd", random_state=0).fit(data)
    ours = (SparsePCA(4, level).fit(data).components_ for level in np.arange(0.05, 0.7, 0.01))
    allowed = next(x for x in ours if np.count_nonzero(x) <= np.count_nonzero(peer.components_))
    assert adjusted_share(data, allowed) > adjusted_share(data, peer.components_)


@pytest.mark.parametrize("name", ["cancer", "expression", "spectra"])
@pytest.mark.parametrize("options", [{}, {"refit": True}, {"alpha": 0.5}], ids=str)
def test_many_components_extend_the_first_ones(name, options):
    data = DATA[name]
    few, every = (SparsePCA(p, **options).fit(data) for p in (15, None))
    x = every.components_
    assert_allclose(x @ x.T, np.eye(min(data.shape)), atol=1e-11)
    assert_allclose(abs(few.components_ @ x.T).max(axis=1), 1.0, atol=1e-6)
    assert np.mean(x == 0) > 0.15
    assert every.explained_variance_ratio_.sum() == pytest.approx(adjusted_share(data, x))
    assert adjusted_share(data, x) > adjusted_share(data, few.components_)


@pytest.mark.parametrize("alpha", [0.0, 1e-6])
def test_many_components_are_those_of_pca_at_a_small_alpha(alpha):
    fit, pca = SparsePCA(25, alpha).fit(DATA["cancer"]), decomposition.PCA(25).fit(DATA["cancer"])
    assert_allclose(fit.explained_variance_, pca.explained_variance_, rtol=1e-4)
    assert_allclose(fit.components_, pca.components_, atol=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_the_orthogonal_shrink_agrees_with_dykstras_method(seed):
    rng = np.random.default_rng(seed)
    q = np.linalg.qr(rng.standard_normal((20, 1 + seed)))[0].T
    g, lam = rng.standard_normal(20), rng.uniform(0, 0.8, 20)
    x, carried = g, np.zeros(20)
    for _ in range(3000):
        shrunk = np.sign(x + carried) * np.maximum(abs(x + carried) - lam, 0)
        x, carried = shrunk - shrunk @ q.T @ q, x + carried - shrunk
    z = orthogonal_shrink(g, lam, q, np.zeros(len(q)), 1e-14)
    assert_allclose(z, x, atol=1e-7)
    assert_allclose(q @ z, 0.0, atol=1e-13)

    width = padded(len(q))
    others = Complement(basis=aligned_zeros(20, width), width=width, theta=aligned_zeros(1, width))
    others.basis[:, : len(q)], others.room = q.T, 1.0 - np.sum(q * q, axis=0)
    others.u, others.argument = np.zeros((2, 20))
    for _ in range(5):
        shrink_roughly(others, g, lam, 1e-20)
    assert_allclose(others.argument - others.u, x, atol=1e-7)


def test_alpha_zero_is_pca_where_the_start_is_only_rough(monkeypatch):
    monkeypatch.setattr("rpgfast._data.spectrum._is_large", lambda operator: True)
    data = np.random.default_rng(0).standard_normal((40, 400))
    fit, pca = SparsePCA(30, 0.0).fit(data), decomposition.PCA(30).fit(data)
    assert_allclose(fit.components_, pca.components_, atol=1e-6)


def test_later_components_obey_tol_and_max_iter():
    operator = from_samples(DATA["expression"], True, "X")
    variances, axes = leading(operator, 3)

    def added(**keywords):
        later = LaterComponents(operator, axes.T[:2], variances[0], check_settings(**keywords))
        later.extend(variances, axes, 0.2, False)
        return later

    assert not added(max_iter=1).converged
    assert added().converged
    assert added().iterations < added(tol=1e-6).iterations
