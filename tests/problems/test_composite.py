"""`Composite` and problems without a smooth term, against exact answers and the KKT conditions."""

import re
import subprocess
import sys

import numpy as np
import pytest
import reference
import scipy.sparse
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import rpgfast
from rpgfast import L1, L21, Composite, Euclidean, NonNegative, Problem, Smooth, Stiefel, solve
from rpgfast.datasets import synthetic_data

FORMS = {
    "dense": lambda d: d.toarray(),
    "sparse": lambda d: d,
    "operator": aslinearoperator,
}


def differences(n):
    return scipy.sparse.diags([-1.0, 1.0], [0, 1], shape=(n - 1, n))


def distance_to(target):
    return Smooth(lambda x: (0.5 * np.sum((x - target) ** 2), x - target))


def least_kkt_residual(project, x, gradient, d, lam, reach):
    """The least |P(gradient + D'C)| over subgradients C of lam |.|_1 within `reach` of D X."""
    image = d @ x
    kinks = np.abs(image) <= reach
    fixed = project(x, gradient + lam * d.T @ np.where(kinks, 0.0, np.sign(image))).ravel()
    units = np.eye(x.shape[1])
    pulls = [project(x, np.outer(d[i], units[j])).ravel() for i, j in np.argwhere(kinks)]
    if not pulls:
        return np.linalg.norm(fixed)
    fit = lsq_linear(np.transpose(pulls), -fixed, (-lam, lam), method="bvls", tol=1e-14)
    return np.linalg.norm(fit.fun)


def assert_audited(result, value_and_grad, d, lam):
    x, (value, gradient) = result.x, value_and_grad(result.x)
    reach = result.tol * np.linalg.norm(d) / np.sqrt(len(x)) / result.lipschitz
    assert result.success and reference.Stiefel.infeasibility(x) < 1e-10
    assert result.fun == pytest.approx(value + lam * np.abs(d @ x).sum(), rel=1e-10)
    residual = least_kkt_residual(reference.Stiefel.project, x, gradient, d, lam, reach)
    assert residual <= result.stationarity <= result.tol


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("lam", [0.05, 1.0, 100.0])
def test_total_variation_is_exact(form, lam):
    rng, d = np.random.default_rng(0), differences(40)
    signal = np.repeat(rng.standard_normal(4), 10) + 0.3 * rng.standard_normal(40)
    dual = lsq_linear(d.toarray().T, signal, (-lam, lam), method="bvls", tol=1e-14).x
    penalty = Composite(L1(lam), FORMS[form](d))
    result = solve(Problem(Euclidean(40), distance_to(signal[:, None]), penalty))
    assert result.success
    np.testing.assert_allclose(result.x[:, 0], signal - d.T @ dual, rtol=0, atol=1e-5)


@pytest.mark.parametrize("lam", [1.0, 30.0, 1e4])
def test_long_total_variation_closes_its_duality_gap(lam):
    rng, d = np.random.default_rng(1), differences(3000)
    signal = np.repeat(rng.standard_normal(10), 300) + 0.3 * rng.standard_normal(3000)
    problem = Problem(Euclidean(3000), distance_to(signal[:, None]), Composite(L1(lam), d))
    result = solve(problem, max_iter=1000)
    pull = d.T @ np.clip(np.cumsum(result.x[:, 0] - signal)[:-1], -lam, lam)
    assert result.success
    assert result.fun == pytest.approx(pull @ signal - 0.5 * pull @ pull, rel=1e-6)


@pytest.mark.parametrize("order", [2, 3, 8])
def test_trend_filtering(order):
    signal = np.sin(np.arange(60) / 6) + 0.1 * np.random.default_rng(3).standard_normal(60)
    d = np.diff(np.eye(60), order, axis=0) / 2**order
    dual = lsq_linear(d.T, signal, (-0.5, 0.5), method="bvls", tol=1e-14, max_iter=1000).x
    result = solve(Problem(Euclidean(60), distance_to(signal[:, None]), Composite(L1(0.5), d)))
    assert result.success
    np.testing.assert_allclose(result.x[:, 0], signal - d.T @ dual, rtol=0, atol=1e-4)


@pytest.mark.parametrize("codimension", range(1, 6))
@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_robust_subspace_recovery(codimension, scale):
    rng = np.random.default_rng(codimension)
    normals = np.linalg.qr(rng.standard_normal((20, codimension)))[0]
    points = rng.standard_normal((600, 20))
    points[:300] -= points[:300] @ normals @ normals.T
    points *= scale / np.linalg.norm(points, axis=1, keepdims=True)
    start = np.linalg.svd(points, full_matrices=False)[2][-codimension:].T
    result = solve(Problem(Stiefel(20, codimension), None, Composite(L21(1), points)), x0=start)
    assert result.success
    assert np.linalg.norm(result.x - normals @ (normals.T @ result.x)) < 1e-5
    assert result.fun == pytest.approx(np.linalg.norm(points @ result.x, axis=1).sum(), rel=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_orthogonal_dictionary_learning(seed):
    rng = np.random.default_rng(seed)
    atoms = np.linalg.qr(rng.standard_normal((6, 6)))[0]
    signals = atoms @ (rng.standard_normal((6, 120)) * (rng.random((6, 120)) < 0.25))
    result = solve(Problem(Stiefel(6, 6), None, Composite(L1(1), signals.T)))
    assert_audited(result, lambda x: (0.0, 0.0 * x), signals.T, 1.0)
    np.testing.assert_allclose(np.abs(result.x.T @ atoms).max(axis=0), 1.0, atol=1e-10)


def test_a_dictionary_from_noisy_signals():
    rng = np.random.default_rng(0)
    atoms = np.linalg.qr(rng.standard_normal((14, 14)))[0]
    codes = rng.standard_normal((14, 500)) * (rng.random((14, 500)) < 0.3)
    signals = atoms @ codes + 0.05 * rng.standard_normal((14, 500))
    result = solve(Problem(Stiefel(14, 14), None, Composite(L1(1), signals.T)))
    assert_audited(result, lambda x: (0.0, 0.0 * x), signals.T, 1.0)
    assert np.abs(result.x.T @ atoms).max(axis=0).min() > 0.999


@pytest.mark.parametrize("model", ["stiefel_spca", "adjusted_spca"])
@pytest.mark.parametrize("p, lam", [(1, 0.3), (3, 0.2), (4, 5.0)])
def test_fused_loadings(model, p, lam):
    a, d = synthetic_data(20, 50), differences(50)
    result = solve(getattr(rpgfast, model)(a, p, Composite(L1(lam), d)))
    assert_audited(result, getattr(reference, model)(a, p, 0.0).smooth, d.toarray(), lam)
    assert np.mean(np.abs(d @ result.x) < 1e-6) > 0.2


def test_stationarity_is_honest_before_the_end():
    a, d = synthetic_data(20, 30), differences(30).toarray()
    for max_iter in 0, 3, 20, 60:
        result = solve(rpgfast.stiefel_spca(a, 2, Composite(L1(0.3), d)), max_iter=max_iter)
        x, gradient = result.x, -2 * a.T @ a @ result.x
        reach = result.stationarity * np.linalg.norm(d) / np.sqrt(30) / result.lipschitz
        least = least_kkt_residual(reference.Stiefel.project, x, gradient, d, 0.3, reach)
        assert not result.success and least <= result.stationarity * (1 + 1e-9)


def test_a_constraint_on_the_product_gives_isotonic_regression():
    signal = np.linspace(0, 2, 25) + np.random.default_rng(1).standard_normal(25)
    steps = np.tril(np.ones((25, 25)))
    expected = steps @ lsq_linear(steps, signal, ([-np.inf] + [0] * 24, np.inf), method="bvls").x
    penalty = Composite(NonNegative(), differences(25))
    result = solve(Problem(Euclidean(25), distance_to(signal[:, None]), penalty))
    assert result.success
    np.testing.assert_allclose(result.x[:, 0], expected, rtol=0, atol=1e-6)


def test_a_penalty_and_a_manifold_written_in_python():
    class Absolute:
        value = staticmethod(lambda x: np.abs(x).sum())
        prox = staticmethod(reference.soft_threshold)

    class Sphere:
        shape = 12, 1
        project = staticmethod(reference.Stiefel.project)
        retract = staticmethod(reference.Stiefel.retract)
        random_point = staticmethod(Stiefel(12).random_point)

    rng = np.random.default_rng(2)
    d, target = rng.standard_normal((5, 12)), rng.standard_normal((12, 1))
    result = solve(Problem(Sphere(), distance_to(target), Composite(Absolute(), d)))
    assert_audited(result, distance_to(target).value_and_grad, d, 1.0)


@pytest.mark.parametrize("method", ["auto", "rpg", "parpg", "manpg", "manpg-ada", "amanpg"])
def test_a_plain_penalty_alone(method):
    result = solve(Problem(Stiefel(9), None, L1(2.0)), method)
    assert result.success and np.count_nonzero(result.x) == 1
    assert result.fun == pytest.approx(2.0)


@pytest.mark.parametrize("penalty", [None, Composite(L1(1), np.zeros((3, 6))), NonNegative()])
def test_nothing_to_minimise(penalty):
    result = solve(Problem(Stiefel(6, 2), None, penalty))
    assert result.success and result.fun == 0.0


@pytest.mark.parametrize("method", ["rpg", "varpg", "parpg", "manpg", "manpg-ada", "amanpg"])
def test_named_methods_refuse_it(method):
    with pytest.raises(ValueError, match=f"'{method}' needs the penalty's prox.*'auto'"):
        solve(Problem(Stiefel(4), None, Composite(L1(1), np.eye(4))), method)


@pytest.mark.parametrize(
    "penalty, d, error, text",
    [
        (L1(1), np.ones((3, 5)), ValueError, "D must have 4 columns"),
        (L1(1), np.ones(4), ValueError, "D"),
        (L1(1), np.full((3, 4), np.nan), ValueError, "D"),
        (L1(1), scipy.sparse.eye(4) * np.inf, ValueError, "D"),
        (L1(1), np.eye(4) * 1j, (TypeError, ValueError), "D"),
        (L1(1), LinearOperator((4, 4), matvec=np.cumsum), TypeError, "rmatvec"),
        (L1(1), LinearOperator((4, 4), np.cumsum, np.cumsum), ValueError, "transpose"),
        (L21(np.ones(4)), np.ones((3, 4)), ValueError, r"shape \(3,\)"),
        (None, np.eye(4), TypeError, "must have a prox"),
        (0.5, np.eye(4), TypeError, "penalty must be"),
        (Composite(L1(1), np.eye(4)), np.eye(4), TypeError, "must have a prox"),
    ],
)
def test_bad_input(penalty, d, error, text):
    with pytest.raises(error, match=text):
        Problem(Stiefel(4, 2), None, Composite(penalty, d))


def test_a_plain_solve_compiles_none_of_it():
    code = """
import rpgfast
from rpgfast.kernels.runtime.calls import all_kernels
rpgfast.solve(rpgfast.stiefel_spca(rpgfast.datasets.random_data(10, 30), 2, 0.5))
print(*{kernel.function.__module__ for kernel in all_kernels if kernel._dispatcher})
"""
    built = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "driver" in built and not re.search("constrained|composite|nonnegative", built)
