"""The default tolerance must not pass a poor point, however the problem's scales are spread."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize, rosen, rosen_der
from scipy.special import expit

import rpgfast
from rpgfast import L1, L21, Euclidean, Oblique, Problem, Smooth, solve

A = rpgfast.datasets.random_data(20, 60)
RNG = np.random.default_rng(0)
M, COUNTS = RNG.standard_normal((50, 6)), RNG.poisson(3.0, (50, 1))
each_model = pytest.mark.parametrize("model", [rpgfast.stiefel_spca, rpgfast.oblique_spca])


@pytest.mark.parametrize(
    "model, factor",
    [(rpgfast.oblique_spca, 1e3), (rpgfast.stiefel_spca, 1e4), (rpgfast.stiefel_spca, 1e6)],
)
def test_a_dominant_column_does_not_hide_the_penalty(model, factor):
    result = solve(model(A * np.r_[factor, np.ones(59)], 3, 0.2), max_iter=10_000)
    assert result.tol < 0.1 * 0.2 * np.sqrt(60 * 3)
    assert not result.success or (result.x == 0).any()


def test_lasso_with_a_dominant_column():
    m = M * np.r_[1e6, np.ones(5)]
    smooth = Smooth(lambda x: (0.5 * np.sum((m @ (x - 1)) ** 2), m.T @ (m @ (x - 1))))
    result = solve(Problem(Euclidean(6), smooth, L1(0.1)))
    assert result.success
    assert_allclose(result.x, 1.0, atol=0.05)


@each_model
@pytest.mark.parametrize("weight", [1e6, 1e10, 1e20])
@pytest.mark.parametrize("free", [0.0, 0.1])
def test_weights_that_forbid_most_entries_set_no_scale(model, free, weight):
    mask = np.random.default_rng(1).random((60, 3)) < 0.7
    moderate = solve(model(A, 3, np.where(mask, 300.0, free)))
    problem = model(A, 3, np.where(mask, weight, free))
    result = solve(problem)
    assert moderate.success and result.success and result.tol == moderate.tol
    assert not result.x[mask].any()
    assert solve(problem, x0=result.x, tol=1e-6).fun == pytest.approx(result.fun, rel=1e-6)


def test_row_weights_that_forbid_most_rows_set_no_scale():
    weights = np.where(np.arange(60) < 15, 0.1, 1e10)
    result = solve(rpgfast.stiefel_spca(A, 2, L21(weights)))
    expected = solve(rpgfast.stiefel_spca(A[:, :15], 2, L21(0.1)))
    assert result.success and result.fun == pytest.approx(expected.fun, rel=1e-6)


class Wall:
    """Negative entries cost `slope` each."""

    def __init__(self, slope):
        self.slope = slope

    def value(self, x):
        return 0.0 if x.min() >= 0 else -self.slope * np.minimum(x, 0).sum()

    def prox(self, x, step):
        return x - np.clip(x, -step * self.slope, 0)


@pytest.mark.parametrize("slope", [1e12, 1e300])
def test_a_users_steep_penalty_sets_no_scale(slope):
    smooth = Smooth(reference.stiefel_spca(A, 1, 0.0).smooth)
    start = np.full(60, 60**-0.5)
    expected, result = (solve(Problem(Oblique(60), smooth, Wall(s), start)) for s in (10.0, slope))
    assert result.success and result.fun == pytest.approx(expected.fun, rel=1e-6)


@np.errstate(over="ignore", invalid="ignore")
def poisson(x):
    rate = np.exp(M @ x)
    return np.sum(rate - COUNTS * (M @ x)), M.T @ (rate - COUNTS)


@pytest.mark.parametrize("method", ["auto", "manpg-ada"])
@pytest.mark.parametrize("start", [3.0, 5.0, 10.0])
@pytest.mark.parametrize("lam", [0.0, 0.1])
def test_a_steep_start_does_not_loosen_the_tolerance(lam, start, method):
    problem = Problem(Euclidean(6), Smooth(poisson), L1(lam))
    result = solve(problem, method, x0=np.full(6, start))
    expected = minimize(problem.objective, solve(problem).x[:, 0], method="Nelder-Mead")
    assert result.success and result.fun == pytest.approx(expected.fun, rel=1e-7)


def test_a_tightened_run_is_still_one_run():
    problem = Problem(Euclidean(2), Smooth(lambda x: (rosen(x[:, 0]), rosen_der(x[:, 0]))))
    plain, seen = solve(problem, x0=[100.0, 1.0]), []
    watched = solve(problem, x0=[100.0, 1.0], history=True, callback=seen.append)
    assert plain.success and plain.fun < 1e-6
    assert_array_equal(watched.x, plain.x)
    assert [iterate.nit for iterate in seen] == list(range(1, plain.nit + 1))
    assert len(watched.history.fun) == plain.nit + 1
    for count in range(plain.nit - 20):
        cut = solve(problem, x0=[100.0, 1.0], max_iter=count)
        assert cut.nit == count and not cut.success


@pytest.mark.parametrize(
    "function, answer",
    [
        (lambda x: (np.sum(x**2), 2 * x), 0.0),
        (lambda x: (np.sum(x**4), 4 * x**3), 0.0),
        (lambda x: (np.sum((x - 1) ** 4) + 1, 4 * (x**3 - 3 * x**2 + 3 * x - 1)), 1.0),
    ],
)
def test_a_minimum_with_no_scale_of_its_own_is_a_success(function, answer):
    result = solve(Problem(Euclidean(3), Smooth(function)), x0=[2.0, 3.0, -4.0])
    assert result.success and result.stationarity <= result.tol
    assert_allclose(result.x, answer, atol=1e-2)


@pytest.mark.parametrize("lipschitz", [None, 3.0])
def test_a_flat_start_does_not_stall(lipschitz):
    smooth = Smooth(lambda x: (0.25 * np.sum(x**4) - x.sum(), x**3 - 1), lipschitz)
    result = solve(Problem(Euclidean(5), smooth, L1(0.1)))
    assert result.success
    assert_allclose(result.x, np.cbrt(0.9), atol=1e-5)


@pytest.mark.parametrize("scale", [1e-30, 1e12, 1e30])
def test_logistic_regression_in_any_units(scale):
    def fit(scale):
        m = scale * M * np.where(COUNTS > 2, 1, -1)
        smooth = Smooth(lambda x: (np.logaddexp(0, -m @ x).sum(), -m.T @ expit(-m @ x)))
        return solve(Problem(Euclidean(6), smooth, L1(0.5 * scale)))

    result = fit(scale)
    assert result.success
    assert_allclose(scale * result.x, fit(1.0).x, atol=1e-5)
