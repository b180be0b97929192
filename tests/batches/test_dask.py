"""Batches on Dask clusters, which the tests start on the loopback address."""

import contextlib
import os
import signal
import sqlite3
import subprocess
import sys
import threading

import pytest
from test_batch import assert_same, custom, pca
from traced import Traced

import rpgfast

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=3, resources={"slot": 3}, silence_logs=50, **LOOPBACK
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("options", [{}, {"resources": {"slot": 1}}])
@pytest.mark.parametrize("built", [False, True])
def test_shared_data_is_scattered_and_reaches_each_worker_once(
    client, tmp_path, monkeypatch, built, options
):
    traced, scatter, calls = Traced(tmp_path / "arrivals"), client.scatter, []
    monkeypatch.setattr(client, "scatter", lambda *a, **k: calls.append(1) or scatter(*a, **k))
    inputs, build = (range(60), traced.build) if built else (traced.problems(60), None)
    results = rpgfast.solve_batch(inputs, executor=client.get_executor(**options), build=build)
    assert_same(results, rpgfast.solve_batch(inputs, build=build))
    assert len(calls) == 1
    assert traced.arrivals() == dict.fromkeys(client.run(os.getpid).values(), 1)


def test_a_build_that_cannot_be_pickled_is_named(client):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="build cannot be pickled"):
        rpgfast.solve_batch(range(3), executor=client, build=lambda seed: lock and pca(seed))


def test_nothing_is_lost_when_a_worker_is_killed(client):
    base = pca(0, 400)
    problems = [base.with_lam(0.2 + 1e-3 * i) for i in range(400)]
    problems += [*map(pca, range(5)), custom(lambda x: (0.5 * ((x - 1) ** 2).sum(), x - 1))]
    expected = rpgfast.solve_batch(problems)
    victim = min(client.run(os.getpid).values())

    def killing():
        for index, problem in enumerate(problems):
            if index == 150:
                os.kill(victim, signal.SIGKILL)
            yield problem

    assert_same(rpgfast.solve_batch(killing(), executor=client), expected)
    assert victim not in client.run(os.getpid, on_error="ignore").values()


# A scheduler and its one worker, which prints its address.
CLUSTER = f"""
import asyncio, sys, distributed

async def main():
    async with distributed.Scheduler(port=int(sys.argv[1]), dashboard=False, **{LOOPBACK}) as s:
        async with distributed.Worker(s.address, nthreads=1, **{LOOPBACK}):
            print(s.address, flush=True)
            await s.finished()

asyncio.run(main())
"""


@contextlib.contextmanager
def own_process(port=0):
    command = [sys.executable, "-c", CLUSTER, str(port)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def test_a_batch_outlasts_a_scheduler_that_returns_and_reports_one_that_does_not(tmp_path):
    build, path = pca(0).with_lam, tmp_path / "batch"
    lams = [0.2 + 1e-4 * i for i in range(3000)]
    with contextlib.ExitStack() as stack:
        first, address = stack.enter_context(own_process())
        client = stack.enter_context(distributed.Client(address, timeout=120, set_as_default=False))
        stream = rpgfast.solve_stream(lams, 1, client, path, build=build)
        results = [next(stream) for _ in range(20)]
        first.kill()
        first.wait()
        second, _ = stack.enter_context(own_process(address.rpartition(":")[2]))
        results += [next(stream) for _ in range(600)]
        client._timeout = 0.5
        second.kill()
        with pytest.raises(ConnectionError, match="Dask client closed"):
            results.extend(stream)
        with pytest.raises(ValueError, match="has been closed"):
            rpgfast.solve_batch([pca(0)], executor=client)
    with contextlib.closing(sqlite3.connect(path)) as db:
        assert db.execute("SELECT count(*) FROM results").fetchone()[0] >= len(results)
    resumed = rpgfast.solve_batch(lams[: len(results)], checkpoint=path, build=build)
    assert [result.time for result in resumed] == [result.time for result in results]
    assert_same(results, rpgfast.solve_batch(lams[: len(results)], build=build))
