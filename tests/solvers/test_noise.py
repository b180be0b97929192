"""Runs that cannot converge keep their progress, and noisy code ends promptly."""

import re

import numpy as np
import pytest

import rpgfast
from rpgfast import L1, Composite, Euclidean, NonNegative, Problem, Smooth, Status, Stiefel

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((60, 40)).astype("f4"), RNG.standard_normal((60, 1)).astype("f4")
STEPS = np.diff(np.eye(40), axis=0)


def least_squares(x):
    return 0.5 * np.sum((A @ x - B) ** 2), A.T @ (A @ x - B)


def variance(x):
    return -np.sum((A @ x) ** 2), -2 * A.T @ (A @ x)


def in_single(function):
    """With a term in double precision, which hides the type."""

    def mixed(x):
        value, gradient = function(x.astype("f4"))
        return float(value) + 5e-4 * np.vdot(x, x), gradient + 1e-3 * x

    return mixed


def in_double(function):
    return lambda x: (function(x)[0] + 5e-4 * np.vdot(x, x), function(x)[1] + 1e-3 * x)


METRIC = rpgfast.GeneralizedStiefel(np.eye(40) + 1e3 * STEPS.T @ STEPS, 3)
CASES = {
    "lasso": (Euclidean(40), least_squares, L1(2.0), "auto"),
    "named": (Euclidean(40), least_squares, L1(2.0), "amanpg"),
    "orthant": (Euclidean(40), least_squares, NonNegative(), "auto"),
    "lagrangian": (Euclidean(40), least_squares, Composite(L1(2.0), STEPS), "auto"),
    "curved": (Stiefel(40, 3), variance, L1(0.1), "auto"),
    "whitened": (METRIC, variance, None, "auto"),
}


@pytest.mark.parametrize("case", CASES)
def test_single_precision_ends_promptly_near_the_minimum_and_names_a_tolerance(case):
    manifold, function, penalty, method = CASES[case]
    exact = Problem(manifold, Smooth(in_double(function)), penalty)
    noisy = Problem(manifold, Smooth(in_single(function)), penalty)
    result = rpgfast.solve(noisy, method, tol=1e-12)
    polished = rpgfast.solve(exact, method, x0=result.x)
    assert result.status is Status.STALLED and result.nit < 1000
    assert result.fun == pytest.approx(polished.fun, rel=1e-5)
    assert result.stationarity < 1e-5 * result.lipschitz * np.linalg.norm(result.x)
    reachable = float(re.search(r"tol=(\S+)", result.message)[1])
    assert rpgfast.solve(noisy, method, tol=reachable).success


def test_single_precision_reaches_the_default_tolerance_of_a_lasso():
    assert rpgfast.solve(Problem(Euclidean(40), Smooth(in_single(least_squares)), L1(2.0))).success


def test_a_gradient_with_random_noise_ends_promptly():
    rng = np.random.default_rng(1)
    smooth = Smooth(lambda x: (variance(x)[0], variance(x)[1] + 1e-3 * rng.normal(size=x.shape)))
    result = rpgfast.solve(Problem(Stiefel(40, 3), smooth, L1(5.0)))
    assert result.status is Status.STALLED and result.nit < 1000 and result.stationarity < 0.1


@pytest.mark.parametrize("max_iter", [5, 10, 20, 40, 80])
def test_a_stopped_run_returns_its_lowest_point(max_iter):
    problem = Problem(Stiefel(40, 3), Smooth(variance), Composite(L1(20.0), STEPS))
    result = rpgfast.solve(problem, max_iter=max_iter, history=True)
    assert result.status is Status.MAX_ITER and result.fun <= result.history.fun.min() + 1e-9
