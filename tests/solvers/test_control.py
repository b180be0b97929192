"""Stopping rules, history, callbacks, several starts and interruption."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

import rpgfast
from rpgfast import Status, solve

A = rpgfast.datasets.random_data(20, 100)
PROBLEM = rpgfast.stiefel_spca(A, 3, 1.0)
each_method = pytest.mark.parametrize("method", ["auto", "rpg", "varpg", "parpg", "amanpg"])


@each_method
@pytest.mark.parametrize("model", reference.MODELS)
def test_watching_a_run_does_not_change_it(model, method):
    problem, seen = getattr(rpgfast, f"{model}_spca")(A, 3, 1.0), []
    plain = solve(problem, method, max_iter=150)
    watched = solve(problem, method, max_iter=150, history=True, callback=seen.append)
    assert_array_equal(watched.x, plain.x)
    assert (watched.nit, watched.nfev) == (plain.nit, plain.nfev) and plain.history is None
    fun, stationarity, seconds = watched.history
    assert len(fun) == len(stationarity) == len(seconds) == watched.nit + 1
    assert fun[0] == pytest.approx(problem.objective(problem.x0))
    assert (fun[-1], stationarity[-1]) == (watched.fun, watched.stationarity)
    assert (np.diff(seconds) >= 0).all()
    assert [iterate.nit for iterate in seen] == list(range(1, watched.nit + 1))
    found = reference.audit(reference.MODELS[model](A, 3, 1.0), seen[4].x)
    assert_allclose([fun[5], stationarity[5]], [found.fun, found.stationarity], rtol=1e-6)


def raise_at_three(iterate):
    if iterate.nit == 3:
        raise StopIteration


@pytest.mark.parametrize("callback", [lambda iterate: iterate.nit == 3, raise_at_three])
def test_a_callback_stops_the_run(callback):
    result = solve(PROBLEM, callback=callback)
    assert (result.status, result.nit, result.success) == (Status.CALLBACK, 3, False)
    assert_array_equal(result.x, solve(PROBLEM, max_iter=3).x)


@each_method
def test_a_target_ends_the_run_early(method):
    full = solve(PROBLEM, method)
    result = solve(PROBLEM, method, target=full.fun + 0.5)
    assert result.status == Status.TARGET_REACHED and result.success
    assert result.fun <= full.fun + 0.5 and result.nit < full.nit
    assert (result.x == 0).any()


@each_method
def test_limits_end_the_run_with_a_usable_point(method):
    for limit, status in ({"max_iter": 4}, Status.MAX_ITER), ({"max_time": 0}, Status.MAX_TIME):
        result = solve(PROBLEM, method, **limit)
        assert (
            result.status == status and not result.success and status.name.lower() in result.message
        )
        assert_allclose(result.x.T @ result.x, np.eye(3), atol=1e-12)
        assert result.fun == pytest.approx(PROBLEM.objective(result.x))


def test_max_time_ends_a_run_under_way():
    def slow(x):
        time.sleep(0.002)
        return reference.stiefel_spca(A, 3, 1.0).smooth(x)

    problem = rpgfast.Problem(rpgfast.Stiefel(100, 3), rpgfast.Smooth(slow), rpgfast.L1(0.01))
    result = solve(problem, "manpg", max_time=0.1, tol=0)
    assert result.status == Status.MAX_TIME and result.nit <= 50


@each_method
def test_a_tolerance_below_rounding_stalls(method):
    result = solve(PROBLEM, method, tol=0)
    assert result.status == Status.STALLED and result.stationarity < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_more_starts_are_never_worse(seed):
    problem = rpgfast.stiefel_spca(rpgfast.datasets.random_data(20, 100, seed=seed), 4, 1.5)
    one, many = solve(problem), solve(problem, n_starts=8)
    assert many.success and many.fun <= one.fun
    assert_array_equal(solve(problem, n_starts=8).x, many.x)


def test_a_callback_may_solve_the_same_problem():
    inner = []
    outer = solve(PROBLEM, callback=lambda _: inner.append(solve(PROBLEM)))
    assert_array_equal(inner[-1].x, outer.x)


ENDLESS = """
import rpgfast
problem = rpgfast.{model}_spca(rpgfast.datasets.random_data(30, 4000, "std"), {p}, {lam})
rpgfast.solve(problem.with_lam(0), "rpg", max_iter=0)
try:
    print("ready", flush=True)
    rpgfast.solve(problem, "rpg", max_iter=10**12, tol=0)
except KeyboardInterrupt:
    print("interrupted", rpgfast.solve(problem.with_lam(0.1), "rpg", max_iter=2).nit)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("model, p, lam", [("oblique", 8, 2), ("stiefel", 24, 1e5)])
def test_ctrl_c_ends_a_compiled_solve(model, p, lam):
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
        + ENDLESS.format(model=model, p=p, lam=lam)
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "ready\n"
            time.sleep(0.3)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=30)[0] == "interrupted 2\n"
        finally:
            child.kill()
