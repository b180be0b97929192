import gc
import itertools
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import weakref

import numpy as np
import pytest
import scipy.sparse
from threadpoolctl import threadpool_info, threadpool_limits

import rpgfast
from rpgfast import Status
from rpgfast._batches import batch as _batch
from rpgfast._solvers import starts as _solve
from rpgfast.datasets import free_electron, random_data


def pca(seed, n=40, lam=0.5):
    return rpgfast.stiefel_spca(random_data(10, n, seed=seed), 3, lam)


def mixed():
    sparse = scipy.sparse.random(30, 50, 0.3, random_state=0)
    return [
        *(pca(seed, n) for seed, n in enumerate((300, 8, 40, 40, 100, 40))),
        rpgfast.oblique_spca(random_data(10, 30), 2, 0.3),
        rpgfast.stiefel_spca(sparse, 2, 0.2),
        rpgfast.compressed_modes(free_electron(32), 2, 0.1),
        custom(nearest_to_one),
    ]


def nearest_to_one(x):
    return 0.5 * ((x - 1) ** 2).sum(), x - 1


def custom(function):
    return rpgfast.Problem(rpgfast.Oblique(5, 2), rpgfast.Smooth(function), rpgfast.L1(0.1))


def raising(x):
    raise ZeroDivisionError("no gradient here")


def assert_same(results, expected):
    assert len(results) == len(expected)
    for ours, theirs in zip(results, expected, strict=True):
        assert ours.x.tobytes() == theirs.x.tobytes()
        assert (ours.fun, ours.nit, ours.status) == (theirs.fun, theirs.nit, theirs.status)


def blas_threads():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


def pool_threads():
    return [thread for thread in threading.enumerate() if thread.name == "rpgfast"]


@pytest.mark.parametrize("workers", [None, 1, 2, 5])
def test_results_are_those_of_solve_in_input_order(workers):
    problems = mixed()
    with threadpool_limits(1):
        expected = [rpgfast.solve(problem) for problem in problems]
    assert all(result.success for result in expected)
    assert_same(rpgfast.solve_batch(problems, workers), expected)
    assert_same(list(rpgfast.solve_stream(iter(problems), workers)), expected)
    assert not pool_threads()


def test_keywords_reach_every_problem():
    problems = [pca(seed) for seed in range(4)]
    keywords = {"max_iter": 3, "history": True, "n_starts": 2, "random_state": 5}
    results = rpgfast.solve_batch(problems, **keywords)
    assert_same(results, [rpgfast.solve(problem, **keywords) for problem in problems])
    assert [len(result.history.fun) for result in results] == [4] * 4


def test_empty_batch():
    assert rpgfast.solve_batch([]) == rpgfast.solve_batch(iter([]), 1) == []


@pytest.mark.parametrize("function", [rpgfast.solve_batch, rpgfast.solve_stream])
@pytest.mark.parametrize(
    ("keywords", "error", "text"),
    [
        ({"workers": 0}, ValueError, "workers"),
        ({"workers": 1.5}, TypeError, "workers"),
        ({"executor": "threads"}, TypeError, "executor"),
        ({"checkpoint": True}, TypeError, "checkpoint"),
        ({"build": "spca"}, TypeError, "build must be callable"),
        ({"method": "newton"}, ValueError, "method"),
        ({"tolerance": 1}, TypeError, "unknown keyword 'tolerance'"),
        ({"problems": 3}, TypeError, "iterable of problems"),
    ],
)
def test_bad_arguments_are_refused_at_the_call(function, keywords, error, text):
    with pytest.raises(error, match=text):
        function(**{"problems": [], **keywords})


@pytest.mark.parametrize("workers", [1, 2])
def test_failures_are_isolated_and_counted_once(workers):
    with pytest.warns(UserWarning, match="2 of 4 problems failed.*problem 1: Zero") as caught:
        results = rpgfast.solve_batch([pca(0), custom(raising), "text", pca(1)], workers)
    assert [warning.filename for warning in caught] == [__file__]
    assert [result.success for result in results] == [True, False, False, True]
    assert results[1].status is Status.FAILED and results[1].x.shape == (5, 2)
    assert "ZeroDivisionError: no gradient here" in results[1].message
    assert "must be a rpgfast.Problem" in results[2].error


def test_results_before_an_error_in_the_input_are_delivered():
    def problems():
        yield from map(pca, range(5))
        yield rpgfast.stiefel_spca(np.full((2, 2), np.nan), 1, 0.1)

    results = []
    with pytest.raises(ValueError, match="NaN"):
        for result in rpgfast.solve_stream(problems(), 2):
            results.append(result)
    assert_same(results, rpgfast.solve_batch(map(pca, range(5))))


def test_endless_stream_holds_a_bounded_number():
    base, alive, taken = pca(0), weakref.WeakSet(), itertools.count(1)

    def problems():
        nonlocal read
        assert threading.current_thread() is threading.main_thread()
        for read in taken:
            alive.add(problem := base.with_lam(0.3 + 1e-4 * read))
            yield problem

    read, stream = 0, rpgfast.solve_stream(problems(), 2)
    for given, _ in zip(range(1500), stream, strict=False):
        assert read - given <= 128 and len(alive) <= 128
    stream.close()
    gc.collect()
    assert not pool_threads() and not alive


def test_problems_on_equal_data_share_it_and_its_factorisation():
    data = random_data(10, 40)
    first, second = (rpgfast.stiefel_spca(data.copy(), 3, lam) for lam in (0.1, 0.2))
    for other in (second, first.with_lam(0.3)):
        assert other.smooth._operator is first.smooth._operator and other._start is first._start


def test_workers_really_run_together():
    barrier = threading.Barrier(3, timeout=30)

    def meeting():
        calls = itertools.count()

        def function(x):
            if next(calls) == 0:
                barrier.wait()
            return nearest_to_one(x)

        return custom(function)

    assert all(result.success for result in rpgfast.solve_batch([meeting() for _ in "abc"], 3))


def test_python_code_takes_turns_by_default(monkeypatch):
    scratch = np.empty((5, 2))

    def not_thread_safe(x):
        scratch[:] = x
        time.sleep(1e-4)
        return nearest_to_one(scratch)

    monkeypatch.setattr(_batch, "usable_cores", lambda: 3)
    problems = [custom(not_thread_safe).with_lam(0.1 * k) for k in range(6)]
    assert_same(rpgfast.solve_batch(problems), [rpgfast.solve(problem) for problem in problems])


@pytest.mark.parametrize("workers", [1, 2])
def test_blas_is_held_to_one_thread_and_restored(workers):
    seen = set()

    def interrupt(x):
        seen.update(blas_threads())
        raise KeyboardInterrupt

    with threadpool_limits(2):
        before = blas_threads()
        with pytest.raises(KeyboardInterrupt):
            rpgfast.solve_batch([pca(0), custom(interrupt)], workers)
        assert seen == {1} and blas_threads() == before and not pool_threads()


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_long_solves():
    started = threading.Lock()

    def callback(iterate):
        if started.acquire(blocking=False):
            os.kill(os.getpid(), signal.SIGINT)
        steps.append(iterate.nit)
        time.sleep(0.05)

    steps = []
    with pytest.raises(KeyboardInterrupt):
        rpgfast.solve_batch([pca(0)] * 50, 2, tol=0.0, callback=callback)
    assert len(steps) < 200 and not pool_threads()


def test_an_abandoned_stream_lets_the_interpreter_exit():
    script = (
        "import itertools, rpgfast\n"
        "problem = rpgfast.stiefel_spca(rpgfast.datasets.random_data(10, 40), 3, 0.5)\n"
        "stream = rpgfast.solve_stream(itertools.repeat(problem), 2)\n"
        "print(next(stream).success)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=300)
    assert (done.returncode, done.stdout.strip(), done.stderr) == (0, b"True", b"")


def record_threads(monkeypatch):
    threads, run_from = [], _solve.run_from

    def recording(*arguments):
        threads.append(threading.current_thread())
        return run_from(*arguments)

    monkeypatch.setattr(_solve, "run_from", recording)
    monkeypatch.setattr("rpgfast.kernels.runtime.threads.usable_cores", lambda: 3)
    return threads


def test_starts_use_the_pool_and_do_not_depend_on_it(monkeypatch):
    problem, threads = pca(0, lam=1.2), record_threads(monkeypatch)
    pooled = rpgfast.solve(problem, n_starts=8)
    assert [thread.name for thread in threads] == ["rpgfast"] * 8
    monkeypatch.setattr("rpgfast.kernels.runtime.threads.usable_cores", lambda: 1)
    assert_same([pooled], [rpgfast.solve(problem, n_starts=8)])
    assert_same([pooled], [rpgfast.solve(problem, n_starts=8, max_time=600)])
    assert pooled.fun <= rpgfast.solve(problem).fun


def test_starts_stay_on_their_thread_in_a_batch_or_with_python_code(monkeypatch):
    threads = record_threads(monkeypatch)
    rpgfast.solve_batch([pca(0), pca(1)], 1, n_starts=3)
    rpgfast.solve(pca(0), n_starts=3, callback=lambda iterate: False)
    rpgfast.solve(custom(nearest_to_one), n_starts=3)
    assert threads == [threading.current_thread()] * 12


def test_callback_and_max_time_end_all_starts(monkeypatch):
    threads = record_threads(monkeypatch)
    stopped = rpgfast.solve(pca(0), n_starts=5, callback=lambda iterate: True)
    late = rpgfast.solve(pca(0), n_starts=5, max_time=0.0)
    assert (stopped.status, late.status, len(threads)) == (Status.CALLBACK, Status.MAX_TIME, 2)


def test_problems_and_results_pickle():
    problems = mixed()
    results = rpgfast.solve_batch(problems)
    assert_same(rpgfast.solve_batch(pickle.loads(pickle.dumps(problems))), results)
    assert_same(pickle.loads(pickle.dumps(results)), results)


def test_progress_bar(capsys):
    rpgfast.solve_batch([pca(0)] * 7)
    assert capsys.readouterr() == ("", "")
    rpgfast.solve_batch([pca(0)] * 7, progress=True)
    assert "7/7" in capsys.readouterr().err


def test_summary_has_a_row_for_each_problem():
    with pytest.warns(UserWarning, match="1 of 2"):
        table = rpgfast.summary(rpgfast.solve_stream([pca(0), custom(raising)]))
    result = rpgfast.solve(pca(0))
    assert table.status.tolist() == ["CONVERGED", "FAILED"]
    assert table.nonzeros.tolist() == [np.count_nonzero(result.x), 0]
    assert (table.fun[0], table.n[0], table.p[0]) == (result.fun, 40, 3)
    assert table.error[1] == "ZeroDivisionError: no gradient here"
    assert rpgfast.summary([]).columns.equals(table.columns)
    with pytest.raises(TypeError, match="must hold rpgfast"):
        rpgfast.summary([pca(0)])
