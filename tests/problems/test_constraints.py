"""Indicators and `NonNegative`, against SciPy, brute force and the optimality conditions."""

import itertools
import time

import numpy as np
import pytest
import reference
from scipy.optimize import lsq_linear, nnls

import rpgfast
from rpgfast import Euclidean, NonNegative, Oblique, Problem, Smooth, Stiefel, solve
from rpgfast.datasets import correlated_data

NAMED = "rpg", "varpg", "parpg", "manpg", "manpg-ada", "amanpg"


class Box:
    def __init__(self, low, high):
        self.low, self.high = low, high

    def value(self, x):
        return 0.0 if (x >= self.low).all() and (x <= self.high).all() else np.inf

    def prox(self, x, step):
        return np.clip(x, self.low, self.high)


class Ball:
    """Its projection is often rounded to just outside."""

    def value(self, x):
        return 0.0 if np.linalg.norm(x) <= 0.7 else np.inf

    def prox(self, x, step):
        return x * min(1.0, 0.7 / (np.linalg.norm(x) or 1.0))


class Simplex:
    """Its projection moves a point of the set by rounding error."""

    def value(self, x):
        return 0.0 if x.min() >= 0.0 and abs(x.sum() - 1.0) < 1e-9 else np.inf

    def prox(self, x, step):
        falling = np.sort(x, axis=None)[::-1]
        levels = (np.cumsum(falling) - 1.0) / np.arange(1, x.size + 1)
        return np.maximum(x - levels[falling > levels][-1], 0.0)


ORTHANTS = pytest.mark.parametrize("penalty", [NonNegative(), Box(0.0, np.inf)], ids=["own", "box"])


def regression(seed, scale=1.0, n=17):
    rng = np.random.default_rng(seed)
    a, b = scale * rng.standard_normal((40, n)), rng.standard_normal(40)

    def value_and_grad(x):
        residual = a @ x - b[:, None]
        return 0.5 * np.vdot(residual, residual), a.T @ residual

    return a, b, Smooth(value_and_grad)


def distance_to(target):
    return Smooth(lambda x: (np.sum((x - target) ** 2), 2 * (x - target)))


def orthant_residual(x, gradient, lipschitz, is_disjoint):
    """The proximal step on the entries that may move. Unit columns have one multiplier each."""
    slope = gradient - x * np.sum(x * gradient, axis=0)
    if is_disjoint:
        slope[(x == 0) & x.any(axis=1, keepdims=True)] = 0.0
    return np.linalg.norm(np.minimum(slope, lipschitz * x))


@ORTHANTS
@pytest.mark.parametrize("scale", [1e-5, 1.0, 1e5])
@pytest.mark.parametrize("x0", [None, -np.ones((17, 1))], ids=["zero", "infeasible"])
def test_non_negative_least_squares(penalty, scale, x0):
    a, b, smooth = regression(0, scale)
    result = solve(Problem(Euclidean(17), smooth, penalty), x0=None if x0 is None else x0 / scale)
    expected, norm = nnls(a, b)
    assert result.success and result.fun == pytest.approx(0.5 * norm**2, rel=1e-12)
    np.testing.assert_allclose(result.x[:, 0], expected, rtol=0, atol=1e-7 / scale)
    assert np.array_equal(result.x[:, 0] == 0, expected == 0)


@ORTHANTS
def test_unscaled_variables(penalty):
    a, b, smooth = regression(4, np.logspace(0, -5, 30), 30)
    result = solve(Problem(Euclidean(30), smooth, penalty), max_iter=8000)
    assert result.success and result.fun == pytest.approx(0.5 * nnls(a, b)[1] ** 2, rel=1e-7)


@ORTHANTS
@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_term_that_is_infinite_outside(penalty, seed):
    pull = np.random.default_rng(seed).standard_normal((30, 1))

    def value_and_grad(x):
        if x.min() < 0.0:
            return np.inf, x
        return np.sum(x**1.5 - pull * x), 1.5 * np.sqrt(x) - pull

    result = solve(Problem(Euclidean(30), Smooth(value_and_grad), penalty), x0=np.ones((30, 1)))
    assert result.success and np.array_equal(result.x == 0, pull < 0)
    np.testing.assert_allclose(result.x, (np.maximum(pull, 0) / 1.5) ** 2, rtol=0, atol=1e-7)


@pytest.mark.parametrize("n", [17, 100, 150])
def test_the_simplex(n):
    _, _, smooth = regression(5, n=n)
    result = solve(Problem(Euclidean(n), smooth, Simplex()))
    gradient = smooth.value_and_grad(result.x)[1]
    assert result.success and Simplex().value(result.x) == 0.0
    assert np.vdot(gradient, result.x) - gradient.min() < 1e-5  # bounds the error in F


@pytest.mark.parametrize("method", ["auto", *NAMED])
def test_bounds_that_leave_out_the_start(method):
    a, b, smooth = regression(1)
    result = solve(Problem(Euclidean(17), smooth, Box(0.03, 0.2)), method)
    assert result.success and result.x.min() >= 0.03 and result.x.max() <= 0.2
    expected = lsq_linear(a, b, (0.03, 0.2), method="bvls").x
    np.testing.assert_allclose(result.x[:, 0], expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("method", ["auto", *NAMED])
def test_weights_shift_the_target(method):
    rng = np.random.default_rng(2)
    target, lam = rng.standard_normal((9, 3)), rng.random((9, 3))
    result = solve(Problem(Euclidean(9, 3), distance_to(target), NonNegative(lam)), method)
    assert result.success and result.x.min() == 0.0
    np.testing.assert_allclose(result.x, np.maximum(target - lam / 2, 0), rtol=0, atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "manpg"])
def test_a_projection_with_rounding_error(method):
    for seed in range(5):
        target = np.random.default_rng(seed).standard_normal((11, 2))
        result = solve(Problem(Euclidean(11, 2), distance_to(target), Ball()), method)
        assert result.success and Ball().value(result.x) == 0.0
        np.testing.assert_allclose(result.x, Ball().prox(target, 1.0), rtol=0, atol=1e-7)


def best_non_negative_variance(c):
    """The answer is an eigenvector of the submatrix on its support."""
    best = 0.0
    for support in itertools.product([False, True], repeat=len(c)):
        values, vectors = np.linalg.eigh(c[np.ix_(support, support)])
        if len(values) and abs(np.sign(vectors[:, -1]).sum()) == len(values):
            best = max(best, values[-1])
    return best


@ORTHANTS
@pytest.mark.parametrize("seed", range(6))
def test_non_negative_pca_by_brute_force(penalty, seed):
    a = np.random.default_rng(seed).standard_normal((12, 8))
    result = solve(rpgfast.stiefel_spca(a, 1, penalty), n_starts=8)
    assert result.success and result.x.min() >= 0.0
    assert -result.fun == pytest.approx(best_non_negative_variance(a.T @ a), rel=1e-9)


@pytest.mark.parametrize("model", ["stiefel_spca", "adjusted_spca", "oblique_spca"])
@pytest.mark.parametrize("n, p, lam", [(60, 4, 0.0), (60, 4, 0.2), (7, 7, 0.0), (33, 2, 50.0)])
def test_non_negative_models_are_stationary(model, n, p, lam):
    a = correlated_data(30, n)
    result = solve(getattr(rpgfast, model)(a, p, NonNegative(lam)))
    x, audited = result.x, getattr(reference, model)(a, p, lam)
    value, gradient = audited.smooth(x)
    is_disjoint = model != "oblique_spca"
    assert result.success and x.min() >= 0.0 and audited.manifold.infeasibility(x) < 1e-12
    assert not is_disjoint or np.count_nonzero(x, axis=1).max() == 1
    assert result.fun == pytest.approx(value + lam * x.sum(), rel=1e-10)
    assert orthant_residual(x, gradient + lam, result.lipschitz, is_disjoint) <= result.tol


@ORTHANTS
def test_planted_groups_are_found(penalty):
    rng = np.random.default_rng(3)
    planted = np.eye(3)[rng.integers(3, size=30)] * rng.uniform(0.5, 1.0, (30, 1))
    planted /= np.linalg.norm(planted, axis=0)
    scores = np.linalg.qr(rng.standard_normal((20, 3)))[0] * [3.0, 2.5, 2.0]
    result = solve(rpgfast.stiefel_spca(scores @ planted.T, 3, penalty))
    assert result.success and result.x.min() >= 0.0
    np.testing.assert_allclose((result.x.T @ planted).max(axis=0), 1.0, atol=1e-9)


@ORTHANTS
@pytest.mark.parametrize("max_iter", [0, 1, 7, 30])
def test_an_early_stop_is_feasible(penalty, max_iter):
    problem = rpgfast.stiefel_spca(correlated_data(20, 40), 3, penalty)
    result = solve(problem, max_iter=max_iter)
    assert reference.Stiefel.infeasibility(result.x) < 1e-10
    assert result.fun == pytest.approx(problem.objective(result.x))
    if isinstance(penalty, NonNegative):
        assert result.x.min() >= 0.0


@pytest.mark.parametrize("manifold", [Stiefel(12, 3), Oblique(12, 3)], ids=repr)
def test_bounds_on_a_curved_manifold_from_outside(manifold):
    smooth, box = distance_to(np.random.default_rng(6).standard_normal((12, 3))), Box(-0.3, 0.45)
    result = solve(Problem(manifold, smooth, box), x0=np.eye(12, 3))
    x, plain = result.x, getattr(reference, type(manifold).__name__)
    assert result.success and box.value(x) == 0.0 and plain.infeasibility(x) < 1e-10
    signs = (x == box.high) * 1.0 - (x == box.low)
    walls = [plain.project(x, signs * unit.reshape(x.shape)).ravel() for unit in np.eye(x.size)]
    slope = plain.project(x, smooth.value_and_grad(x)[1]).ravel()
    assert signs.any() and nnls(np.transpose(walls), -slope)[1] <= result.tol


def test_the_finish_gives_up_on_a_slow_prox_once_time_is_out():
    class Slow(Box):
        calls = 0

        def prox(self, x, step):
            self.calls += 1
            time.sleep(0.02)
            return super().prox(x, step)

    box = Slow(-0.1, 0.1)  # which misses the sphere, so that no finish ends early
    problem = Problem(Oblique(5), distance_to(np.ones((5, 1))), box)
    box.calls = 0
    result = solve(problem, x0=np.eye(5, 1), max_time=1e-3)
    assert result.status is rpgfast.Status.MAX_TIME and box.calls < 15
    assert np.linalg.norm(result.x) == pytest.approx(1.0)


def test_a_constraint_that_misses_the_manifold_is_no_success():
    problem = Problem(Oblique(5), distance_to(np.ones((5, 1))), Box(-0.1, 0.1))
    result = solve(problem)
    assert result.status is rpgfast.Status.STALLED and result.fun == np.inf
    assert np.linalg.norm(result.x) == pytest.approx(1.0)


@ORTHANTS
@pytest.mark.parametrize("method", NAMED)
def test_named_methods_refuse_constraints_on_curved_manifolds(penalty, method):
    with pytest.raises(ValueError, match=f"'{method}' cannot keep to a constraint.*'auto'"):
        solve(rpgfast.stiefel_spca(correlated_data(10, 20), 2, penalty), method)


def test_value_and_prox():
    x, penalty = np.array([[1.0, -2.0], [0.25, 3.0]]), NonNegative([1.0, 2.0])
    assert penalty.value(x) == np.inf and penalty.value(np.abs(x)) == 11.25
    assert np.array_equal(penalty.prox(x, 0.5), [[0.5, 0.0], [0.0, 2.0]])
    with pytest.raises(ValueError, match="lam"):
        NonNegative(-1.0)


def test_a_prox_that_leaves_its_set_is_refused():
    broken = Box(0.0, 1.0)
    broken.prox = lambda x, step: x
    with pytest.raises(ValueError, match="prox returned a point where its value is infinite"):
        solve(Problem(Stiefel(5, 2), None, broken))
