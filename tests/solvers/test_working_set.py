"""Large problems with very sparse answers, which `auto` solves on some of their rows."""

import numpy as np
import pytest
import reference
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import rpgfast
from rpgfast import Status, solve
from rpgfast._solvers import relay
from rpgfast._solvers.routes import working_set

N, P = 1700, 3


def planted(seed, m=150):
    rng = np.random.default_rng(seed)
    loadings = rng.standard_normal((P, N)) * (rng.random((P, N)) < 0.04) * [[3], [2], [1.5]]
    a = rng.standard_normal((m, N)) + rng.standard_normal((m, P)) @ loadings
    return a * (rng.random(a.shape) < 0.7)


A = planted(0)
LAM = reference.relative_lam(A, P, 0.15)


@pytest.fixture
def legs(monkeypatch):
    """The number of rows in each leg."""
    sizes, run = [], relay.run_method

    def recording(route, problem, *arguments):
        sizes.append(problem.shape[0])
        return run(route, problem, *arguments)

    monkeypatch.setattr(relay, "run_method", recording)
    return sizes


@pytest.fixture
def too_few_rows(monkeypatch):
    monkeypatch.setattr(working_set, "_MARGINS", (4.0, 1.0))


def assert_measured(result, lam=LAM):
    found = reference.audit(reference.stiefel_spca(A, P, lam), result.x)
    assert found.infeasibility < 1e-10
    assert_allclose(result.fun, found.fun, rtol=1e-11)
    assert_allclose(result.stationarity, found.stationarity, rtol=1e-3, atol=0.01 * result.tol)
    return found


@pytest.mark.parametrize("weights", [1.0, np.array([1.2, 1.0, 0.8]), "rows", "entries"])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("covariance", [False, True])
def test_the_answer_is_that_of_the_whole_problem(form, covariance, weights, legs, monkeypatch):
    if isinstance(weights, str):
        weights = np.random.default_rng(1).uniform(0.8, 1.2, (N, 1 if weights == "rows" else P))
        weights[5] = 0.0
    data = form(A.T @ A if covariance else A)
    problem = rpgfast.stiefel_spca(data, P, LAM * weights, covariance=covariance)
    result = solve(problem)
    assert result.success and max(legs) <= N / 2
    assert assert_measured(result, LAM * weights).dust == 0
    monkeypatch.setattr(working_set, "_LEAST_ENTRIES", np.inf)
    whole = solve(problem)
    assert (result.tol, result.lipschitz) == (whole.tol, whole.lipschitz)
    assert_allclose(result.fun, whole.fun, rtol=1e-6)


def test_the_adjusted_model_too(legs, monkeypatch):
    problem = rpgfast.adjusted_spca(A, P, 15.0)
    result = solve(problem)
    assert result.success and max(legs) <= N / 2
    monkeypatch.setattr(working_set, "_LEAST_ENTRIES", np.inf)
    assert solve(problem, x0=result.x, max_iter=0).success
    assert_allclose(result.fun, solve(problem).fun, rtol=1e-6)


def test_missing_rows_are_added_within_one_run(legs, too_few_rows):
    problem, seen = rpgfast.stiefel_spca(A, P, LAM), []
    result = solve(problem, history=True, callback=seen.append)
    assert result.success and len(legs) > 1 and legs == sorted(set(legs))
    assert_measured(result)
    assert [now.nit for now in seen] == list(range(1, result.nit + 1))
    assert_allclose([now.fun for now in seen], [problem.objective(now.x) for now in seen])
    assert len(result.history.fun) == result.nit + 1 and np.all(np.diff(result.history.time) >= 0)
    assert result.history.stationarity[-1] == result.stationarity
    assert_array_equal(solve(problem).x, result.x)


def test_an_early_stop_counts_the_rows_that_were_left_out(too_few_rows):
    problem = rpgfast.stiefel_spca(A, P, LAM)
    for limit in range(0, 3 * solve(problem).nit // 4, 2):
        stopped = solve(problem, callback=lambda now, last=limit: now.nit > last)
        short = solve(problem, max_iter=limit)
        assert (short.status, short.nit) == (Status.MAX_ITER, limit)
        assert (stopped.status, stopped.nit) == (Status.CALLBACK, limit + 1)
        assert_measured(short)
        assert short.fun <= problem.objective(problem.x0)
    assert solve(problem, max_time=0).status == Status.MAX_TIME


def test_a_sparse_start_is_kept_as_it_is(legs):
    problem = rpgfast.stiefel_spca(A, P, LAM)
    first = solve(problem, tol=1e-6)
    again = solve(problem, x0=first.x)
    assert again.success and again.nit == 0 and max(legs) <= N / 2
    assert_allclose(again.x, first.x, atol=1e-8)
