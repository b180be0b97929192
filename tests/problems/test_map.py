"""Penalties on a nonlinear map, against an ADMM in NumPy and linear maps in disguise."""

import audit
import numpy as np
import pytest

import rpgfast
from rpgfast import L1, Composite, Map, Problem, Smooth, Stiefel

OUTER = Map(lambda x: x @ x.T, lambda x, y: (y + y.T) @ x)


def laplacian(n, k):
    rng = np.random.default_rng(0)
    labels = np.arange(n) % k
    weights = rng.random((n, n)) * np.where(labels[:, None] == labels, 1.0, 0.3)
    weights += weights.T
    scale = 1 / np.sqrt(weights.sum(axis=0))
    return np.eye(n) - scale[:, None] * weights * scale, labels


def clustering(matrix, k, lam, manifold=Stiefel):
    smooth = Smooth(lambda x: (np.sum(x * (matrix @ x)), 2 * matrix @ x))
    start = np.linalg.eigh(matrix)[1][:, :k]
    return Problem(manifold(len(matrix), k), smooth, Composite(L1(lam), OUTER), start)


@pytest.mark.parametrize("manifold", [Stiefel, rpgfast.Grassmann])
@pytest.mark.parametrize("lam", [0.002, 0.02])
def test_sparse_spectral_clustering_against_admm(lam, manifold):
    matrix, labels = laplacian(30, 3)
    problem = clustering(matrix, 3, lam, manifold)
    x, multiplier, weight = problem.x0, 0.0, 3.0
    for _ in range(1500):
        sparse = audit.soft(x @ x.T + multiplier / weight, lam / weight)
        x = np.linalg.eigh(matrix + multiplier - weight * sparse)[1][:, :3]
        multiplier = multiplier + weight * (x @ x.T - sparse)
    result = rpgfast.solve(problem)
    value = np.sum(x * (matrix @ x)) + lam * np.abs(x @ x.T).sum()
    assert result.success and np.isclose(result.fun, value, 1e-6)
    assert np.isclose(problem.objective(x), value)
    np.testing.assert_allclose(result.x @ result.x.T, x @ x.T, atol=1e-4)
    assert lam > 0.01 or np.array_equal(result.x @ result.x.T > 0.05, labels[:, None] == labels)


def test_a_linear_map_gives_the_same_as_its_matrix():
    a, d = (
        rpgfast.datasets.correlated_data(20, 30)[:, np.arange(30) // 5],
        np.diff(np.eye(30), axis=0),
    )
    transposed = Map(lambda x: (d @ x).T, lambda x, y: d.T @ y.T)
    first, second = (
        rpgfast.solve(rpgfast.stiefel_spca(a, 1, Composite(L1(0.2), form)))
        for form in (d, transposed)
    )
    assert second.success and np.isclose(first.fun, second.fun, 1e-6)


def test_robust_factorisation_on_a_product():
    rng = np.random.default_rng(0)
    clean = rng.standard_normal((40, 2)) @ rng.standard_normal((2, 25))
    data = clean + 5 * (rng.random(clean.shape) < 0.05)
    misfit = Map(lambda x: x[0] @ x[1].T - data, lambda x, y: (y @ x[1], y.T @ x[0]))
    left = np.linalg.svd(data)[0][:, :2]
    start = left, data.T @ left
    assert misfit.check_adjoint(start)
    manifold = rpgfast.Product(Stiefel(40, 2), rpgfast.Euclidean(25, 2))
    result = rpgfast.solve(Problem(manifold, None, Composite(L1(1.0), misfit), start))
    assert result.success and np.allclose(result.x[0] @ result.x[1].T, clean, atol=1e-4)


def test_a_complex_image_is_penalised_by_its_modulus():
    b = np.random.default_rng(0).standard_normal((16, 2)) @ [[1], [1j]]
    fourier = np.fft.fft(np.eye(16), norm="ortho")
    spectrum = Map(lambda x: fourier @ x, lambda x, y: fourier.conj().T @ y)
    smooth = Smooth(lambda x: (-np.vdot(b, x).real, -b))
    penalty = Composite(L1(1.0), spectrum)
    result = rpgfast.solve(Problem(rpgfast.ComplexStiefel(16), smooth, penalty))
    expected = audit.soft(fourier @ b, 1.0)
    np.testing.assert_allclose(fourier @ result.x, expected / np.linalg.norm(expected), atol=1e-5)
    assert np.isclose(penalty.value(b), np.abs(fourier @ b).sum()) and spectrum.check_adjoint(b)


def test_the_adjoint_is_checked_like_a_gradient():
    x = Stiefel(8, 2).random_point(0)
    assert OUTER.check_adjoint(x).error < 1e-7
    assert not Map(OUTER.value, lambda x, y: 2 * y @ x).check_adjoint(x)


def test_paths_and_checkpoints(tmp_path):
    problem, lams = clustering(laplacian(12, 2)[0], 2, 0.01), [0.005, 0.01]
    for lam, result in zip(lams, rpgfast.solve_path(problem, lams), strict=True):
        assert result.success and np.isclose(problem.with_lam(lam).objective(result.x), result.fun)
    first, again = (rpgfast.solve_batch([problem], checkpoint=tmp_path / "c")[0] for _ in range(2))
    assert first.success and first.time == again.time
    other = Composite(L1(0.01), Map(lambda x: 2 * x @ x.T, lambda x, y: 2 * (y + y.T) @ x))
    with pytest.raises(ValueError, match="other problems"):
        rpgfast.solve_batch([problem.with_lam(other)], checkpoint=tmp_path / "c")


def test_mistakes_are_named():
    def problem(value, adjoint):
        return Problem(Stiefel(4, 2), None, Composite(L1(1.0), Map(value, adjoint)))

    with pytest.raises(TypeError, match="adjoint must be callable"):
        Map(OUTER.value, None)
    with pytest.raises(ValueError, match=r"adjoint must have shape \(4, 2\)"):
        problem(OUTER.value, lambda x, y: y)
    with pytest.raises(ValueError, match="value contains NaN"):
        rpgfast.solve(problem(lambda x: np.nan * x, lambda x, y: y))
    with pytest.raises(ValueError, match="use method='auto'"):
        rpgfast.solve(problem(OUTER.value, OUTER.adjoint), "manpg")
