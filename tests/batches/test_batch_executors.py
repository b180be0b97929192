import functools
import itertools
import multiprocessing
import os
import pickle
import signal
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from test_batch import assert_same, custom, mixed, nearest_to_one, pca, raising

import rpgfast
from rpgfast._batches import remote as _remote

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and SIGKILL")


def forked_pool():
    rpgfast.solve_batch(mixed())  # the children inherit loaded kernels
    return ProcessPoolExecutor(2, multiprocessing.get_context("fork"))


def die(x):
    os.kill(os.getpid(), signal.SIGKILL)


def die_once(marker, x):
    if not os.path.exists(marker):
        open(marker, "w").close()
        die(x)
    return nearest_to_one(x)


class Wire(Executor):
    """Pickles every call, and runs it against a store of data that the caller cannot reach."""

    def __init__(self, forget_at=None):
        self.sizes, self.held, self.forget_at = [], {}, forget_at

    def submit(self, function, *arguments):
        message = pickle.dumps((function, arguments))
        self.sizes.append(len(message))
        if len(self.sizes) == self.forget_at:
            self.held.clear()
        function, arguments = pickle.loads(message)
        future = Future()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_remote, "_held", self.held)
            future.set_result(pickle.loads(pickle.dumps(function(*arguments))))
        return future


def test_thread_executor_gives_the_same_results_and_stays_open():
    with ThreadPoolExecutor(2) as executor:
        for problems in (mixed(), iter(mixed())):
            assert_same(
                rpgfast.solve_batch(problems, executor=executor), rpgfast.solve_batch(mixed())
            )


@pytest.mark.parametrize(("forget_at", "copies"), [(None, 2), (8, 3)])
def test_work_goes_in_chunks_and_shared_data_is_not_sent_again(forget_at, copies):
    data = rpgfast.datasets.random_data(150, 200)
    problems = [rpgfast.stiefel_spca(data, 2, 0.1 + 1e-3 * i) for i in range(200)]
    wire = Wire(forget_at)
    results = rpgfast.solve_batch(problems, 1, wire, max_iter=2)
    assert_same(results, rpgfast.solve_batch(problems, max_iter=2))
    assert 8 < len(wire.sizes) < 60
    assert sum(size > data.nbytes for size in wire.sizes) == copies


def test_endless_stream_on_an_executor_is_bounded():
    problem, read = pca(0), itertools.count()
    stream = rpgfast.solve_stream((problem for _ in read), 1, Wire(), max_iter=1)
    assert len(list(itertools.islice(stream, 1000))) == 1000
    stream.close()
    assert next(read) <= 1000 + 512


def test_what_cannot_travel_fails_alone():
    problems = [*map(pca, range(20)), custom(lambda x: (0.0, x)), custom(raising), None, pca(0)]
    with pytest.warns(UserWarning, match="3 of 24 problems failed.*problem 20"):
        results = rpgfast.solve_batch(iter(problems), 1, Wire())
    assert [i for i, result in enumerate(results) if not result.success] == [20, 21, 22]
    assert "lambda" in results[20].error and "no gradient here" in results[21].error


def test_checkpoint_with_an_executor(tmp_path):
    problems, wire = [pca(seed) for seed in range(9)], Wire()
    first = rpgfast.solve_batch(problems, executor=Wire(), checkpoint=tmp_path / "c")
    assert_same(rpgfast.solve_batch(problems, executor=wire, checkpoint=tmp_path / "c"), first)
    assert wire.sizes == []


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_process_pool_survives_a_killed_worker_and_a_deadly_problem(tmp_path):
    problems = [pca(seed) for seed in range(30)]
    expected = rpgfast.solve_batch([*problems[:10], custom(nearest_to_one), *problems[10:]])
    problems.insert(10, custom(functools.partial(die_once, tmp_path / "died")))
    problems.insert(20, custom(die))
    with forked_pool() as pool, pytest.warns(UserWarning, match="1 of 32 problems failed"):
        results = rpgfast.solve_batch(problems, executor=pool)
    assert "BrokenProcessPool" in results.pop(20).error
    assert_same(results, expected)
    assert (tmp_path / "died").exists()


@posix
def test_dask_cluster_loses_nothing_when_a_worker_is_killed():
    distributed = pytest.importorskip("distributed")
    base = pca(0, 200)
    problems = [base.with_lam(0.2 + 1e-3 * i) for i in range(400)]
    problems += [*map(pca, range(5)), custom(lambda x: (0.5 * ((x - 1) ** 2).sum(), x - 1))]
    expected = rpgfast.solve_batch(problems)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())

        def killing():
            for index, problem in enumerate(problems):
                if index == 150:
                    os.kill(victim, signal.SIGKILL)
                yield problem

        assert_same(rpgfast.solve_batch(killing(), executor=client.get_executor()), expected)
        assert_same(rpgfast.solve_batch(problems[:3], executor=client), expected[:3])
        assert victim not in client.run(os.getpid, on_error="ignore").values()
    with pytest.raises(ValueError, match="has been closed"):
        rpgfast.solve_batch(problems, executor=client)
