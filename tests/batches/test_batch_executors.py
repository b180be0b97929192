import functools
import itertools
import math
import multiprocessing
import os
import pickle
import signal
import tempfile
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from test_batch import assert_same, custom, mixed, nearest_to_one, pca, raising
from traced import Traced

import rpgfast
from rpgfast._batches import chunks, map_items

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
            patch.setattr(chunks, "held", self.held)
            future.set_result(pickle.loads(pickle.dumps(function(*arguments))))
        return future


def test_thread_executor_gives_the_same_results_and_stays_open():
    with ThreadPoolExecutor(2) as executor:
        for problems in (mixed(), iter(mixed())):
            assert_same(
                rpgfast.solve_batch(problems, executor=executor), rpgfast.solve_batch(mixed())
            )


@pytest.mark.parametrize(("forget_at", "copies"), [(None, {1}), (8, {2, 3})])
def test_work_goes_in_chunks_and_shared_data_is_not_sent_again(forget_at, copies):
    data = rpgfast.datasets.random_data(150, 200)
    problems = [rpgfast.stiefel_spca(data, 2, 0.1 + 1e-3 * i) for i in range(200)]
    wire = Wire(forget_at)
    results = rpgfast.solve_batch(problems, 1, wire, max_iter=2)
    assert_same(results, rpgfast.solve_batch(problems, max_iter=2))
    assert 8 < len(wire.sizes) < 60
    # A worker that has lost the data sends back the one or two chunks in flight.
    assert sum(size > data.nbytes for size in wire.sizes) in copies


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
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("kind", ["build", "closure", "problems"])
def test_each_process_gets_shared_data_once(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(tempfile, "tempdir", str(folder := tmp_path / "temporary"))
    folder.mkdir()
    traced = Traced(tmp_path / "arrivals")
    inputs, build = {
        "build": (range(100), traced.build),
        "closure": (range(100), lambda seed: traced.build(seed)),
        "problems": (traced.problems(100), None),
    }[kind]
    with forked_pool() as pool:
        pool.submit(int).result()  # workers forked later would inherit the data
        results = rpgfast.solve_batch(inputs, executor=pool, build=build)
    assert_same(results, rpgfast.solve_batch(inputs, build=build))
    assert set(traced.arrivals().values()) == {1} and not os.listdir(folder)


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_pool_without_temporary_space_or_with_an_unpicklable_build(tmp_path, monkeypatch):
    lock = threading.Lock()
    with forked_pool() as pool:
        with pytest.raises(TypeError, match=r"build cannot be pickled.*lock"):
            rpgfast.solve_batch(range(3), executor=pool, build=lambda seed: lock and pca(seed))
        pool.submit(int).result()
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
        results = rpgfast.solve_batch(range(9), executor=pool, build=pca)
    assert_same(results, rpgfast.solve_batch(map(pca, range(9))))


def test_any_executor_gets_build_once_and_forgets_old_batches():
    data, wire = rpgfast.datasets.random_data(150, 200), Wire()
    for _ in range(4):
        wire.sizes.clear()
        build = functools.partial(rpgfast.stiefel_spca, data, 2)
        rpgfast.solve_batch(np.linspace(0.1, 0.2, 8), 1, wire, build=build, max_iter=1)
        assert sum(size > data.nbytes for size in wire.sizes) == 1
    assert len(chunks._kept) == 2


def test_large_items_go_in_small_chunks():
    items, wire = [(seed, np.zeros(2**18)) for seed in range(24)], Wire()
    rpgfast.solve_batch(iter(items), 1, wire, build=first_as_seed, max_iter=1)
    assert max(wire.sizes) < 3 * items[0][1].nbytes


def first_as_seed(item):
    return pca(item[0])


@posix
def test_a_dead_loky_worker_fails_one_item():
    from joblib.externals import loky

    problem = pca(0)

    def build(seed):
        return os._exit(1) if seed == 2 else problem

    with loky.get_reusable_executor(1) as pool, pytest.warns(UserWarning, match="1 of 8 problems"):
        results = rpgfast.solve_batch(range(8), executor=pool, build=build)
    assert [i for i, result in enumerate(results) if not result.success] == [2]


@pytest.mark.parametrize("how", [{"workers": 1}, {"workers": 3}, {"executor": Wire()}])
def test_a_plain_function_is_mapped_in_order_and_may_raise(how):
    assert map_items(math.isqrt, range(50), **how) == [math.isqrt(i) for i in range(50)]
    assert map_items(math.isqrt, [], **how) == []
    with pytest.raises(ValueError, match="nonnegative"):
        map_items(math.isqrt, [4, 9, -1, 16], **how)
