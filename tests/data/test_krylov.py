"""The start and the constants of operators that are too large for a direct method."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import rpgfast
from rpgfast import _data
from rpgfast._data import krylov


def sparse_noise(m, n, density=0.02):
    rng = np.random.default_rng(0)
    return scipy.sparse.csr_array((rng.random((m, n)) < density) * rng.standard_normal((m, n)))


def planted(m, n, p):
    """Noise, and for each component 200 rows that share 20 columns."""
    blocks = [np.outer(np.cos(np.arange(200.0)), np.full(20, 1.0 - 0.15 * j)) for j in range(p)]
    signal = scipy.sparse.csr_array(scipy.sparse.block_diag(blocks))
    signal.resize((m, n))
    return sparse_noise(m, n, 0.01) + signal


def factor(a):
    return _data.from_samples(_data.canonical(a, "A"), False, "A")


def symmetric(c):
    return _data.from_symmetric(_data.canonical(c, "C"), "C")


NOISE = sparse_noise(400, 300)
CASES = {
    "flat": NOISE,
    "graded": NOISE @ scipy.sparse.diags_array(np.logspace(3, -30, 300)),
    "tiny": 1e-60 * NOISE,
    "huge": 1e60 * NOISE,
    "repeated": scipy.sparse.block_diag([NOISE[:80, :50]] * 6),
    "identity": scipy.sparse.eye_array(300),
    "rank 2": scipy.sparse.csr_array(([1.0, 2.0], ([5, 7], [9, 100])), (400, 300)),
    "zero": scipy.sparse.csr_array((400, 300)),
}


@pytest.mark.parametrize("p", [1, 7, 40])
@pytest.mark.parametrize("name", CASES)
def test_eigenpairs_agree_with_lapack(name, p):
    c = (CASES[name].T @ CASES[name]).toarray()
    values, axes = _data.leading(factor(CASES[name]), p)
    expected = np.linalg.eigvalsh(c)[::-1][:p]
    assert_allclose(values, expected, rtol=0, atol=1e-12 * expected[0])
    assert_allclose(c @ axes, axes * values, rtol=0, atol=1e-7 * expected[0])
    assert_allclose(axes.T @ axes, np.eye(p), rtol=0, atol=1e-13)


def test_products_in_single_precision_converge_as_far_as_they_can():
    a = NOISE.astype(np.float32)
    single = LinearOperator(
        a.shape, lambda v: a @ v.astype("f"), lambda v: a.T @ v.astype("f"), dtype="f"
    )
    expected = np.linalg.svd(a.toarray().astype(float), compute_uv=False)[:3] ** 2
    assert_allclose(_data.leading(factor(single), 3)[0], expected, rtol=1e-5)


@pytest.mark.parametrize("build", [rpgfast.stiefel_spca, rpgfast.oblique_spca])
@pytest.mark.parametrize("form", [scipy.sparse.csr_array, aslinearoperator])
def test_the_start_at_a_rank_below_p_is_reproducible(build, form):
    a = scipy.sparse.csr_array(([1.0, 2.0], ([5, 7], [9, 100])), (3000, 2500))
    first = build(form(a), 5, 0.1).x0
    assert_allclose(first[[100, 9], [0, 1]], 1.0)
    for _ in range(2):
        assert_array_equal(build(form(a), 5, 0.1).x0, first)


def test_failure_to_converge_names_its_cause(monkeypatch):
    monkeypatch.setattr(krylov, "_MOST_STEPS", 3)
    with pytest.raises(RuntimeError, match="did not converge in 3 Lanczos steps"):
        rpgfast.oblique_spca(NOISE, 2, 0.1)


def test_a_rough_start_takes_few_products_and_leads_to_the_same_minimum(monkeypatch):
    a, products = planted(2000, 1600, 4), []
    values, axes = _data.leading(factor(a), 4)
    product = _data.SparseFactor.rows_product
    monkeypatch.setattr(
        _data.SparseFactor, "rows_product", lambda *args: products.append(1) or product(*args)
    )
    problem = rpgfast.stiefel_spca(a, 4, 100.0)
    assert len(products) <= 6
    assert np.sum((a @ problem.x0) ** 2) == pytest.approx(values.sum(), rel=1e-3)
    assert rpgfast.solve(problem).fun == pytest.approx(rpgfast.solve(problem, x0=axes).fun)
    # The oblique objective holds the eigenvalues, so there they must be exact.
    assert rpgfast.oblique_spca(a, 4, 0.0).objective(axes) < 1e-20 * values[0] ** 2


def test_alpha_zero_is_pca_from_a_rough_start():
    a = sparse_noise(1700, 1600, 0.005)
    exact = _data.leading(_data.from_samples(a.copy(), True, "A"), 3)[0] / 1699
    assert_allclose(rpgfast.SparsePCA(3, 0.0).fit(a).explained_variance_, exact, rtol=1e-3)


@pytest.mark.parametrize(
    "spectrum",
    [
        1 - np.cos(np.linspace(0, np.pi, 3000)),
        np.append(np.linspace(0, 1, 2999), -1.05),
        np.full(3000, 1e-60),
        np.arange(3000) % 3.0,
        np.zeros(3000),
    ],
    ids=["dense at the end", "negative", "one value", "three values", "zero"],
)
def test_norm_of_a_large_matrix(spectrum):
    norm = _data.extremes(symmetric(scipy.sparse.diags_array(spectrum)))[1]
    assert 0.998 * abs(spectrum).max() <= norm <= (1 + 1e-12) * abs(spectrum).max()
