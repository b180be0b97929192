"""`build=`: items become problems on the workers."""

import itertools
import threading
import time

import numpy as np
import pytest
import scipy.sparse
from test_batch import assert_same, custom, nearest_to_one, pca, pool_threads
from test_batch_executors import Wire

import rpgfast
from rpgfast import Status
from rpgfast._batches import batch as _batch
from rpgfast.datasets import random_data

everywhere = pytest.mark.parametrize("where", ["inline", "threads", "executor"])


def on(where):
    return {
        "workers": 3 if where == "threads" else 1,
        "executor": Wire() if where == "executor" else None,
    }


def fit(data):
    return rpgfast.stiefel_spca(data, 3, 0.2, center=True)


def fragile(seed):
    if seed == 3:
        raise FileNotFoundError("no such sample")
    if seed == 5:
        next(iter(()))
    return None if seed == 7 else pca(seed)


def times(results):
    """These tell a stored result from one solved again."""
    return [result.time for result in results]


@everywhere
def test_results_are_those_of_solve(where):
    arrays = [random_data(m, n) for m, n in [(10, 40), (20, 128), (60, 12), (3, 300)]]
    arrays.append(scipy.sparse.random(30, 50, 0.3, random_state=0))
    expected = [rpgfast.solve(fit(array)) for array in arrays]
    assert_same(rpgfast.solve_batch(arrays, build=fit, **on(where)), expected)
    assert_same(list(rpgfast.solve_stream(iter(arrays), build=fit, **on(where))), expected)


def test_builds_run_together_on_the_workers_and_once_each():
    barrier, calls = threading.Barrier(3, timeout=30), []

    def build(seed):
        calls.append((seed, threading.current_thread().name))
        barrier.wait()
        return pca(seed)

    assert all(result.success for result in rpgfast.solve_batch(range(6), 3, build=build))
    assert sorted(calls) == [(seed, "rpgfast") for seed in range(6)]


def test_built_problems_with_python_code_take_turns(monkeypatch, tmp_path):
    scratch = np.empty((5, 2))

    def not_thread_safe(x):
        scratch[:] = x
        time.sleep(1e-4)
        return nearest_to_one(scratch)

    monkeypatch.setattr(_batch, "usable_cores", lambda: 3)
    build, lams = custom(not_thread_safe).with_lam, [0.1 * k for k in range(6)]
    expected = [rpgfast.solve(build(lam)) for lam in lams]
    for path in (None, tmp_path / "built", tmp_path / "built"):
        assert_same(rpgfast.solve_batch(lams, build=build, checkpoint=path), expected)
    assert_same(rpgfast.solve_batch(map(build, lams), checkpoint=tmp_path / "given"), expected)


@everywhere
def test_an_exception_fails_its_item_alone_and_is_tried_again(where, tmp_path):
    path = tmp_path / "batch"
    with pytest.warns(UserWarning, match="3 of 9 problems failed.*problem 3: FileNotFoundError"):
        first = rpgfast.solve_batch(range(9), build=fragile, checkpoint=path, **on(where))
    assert [i for i, result in enumerate(first) if result.status is Status.FAILED] == [3, 5, 7]
    assert "build must return a rpgfast.Problem, not NoneType" in first[7].error
    second = rpgfast.solve_batch(range(9), build=pca, checkpoint=path, **on(where))
    assert_same(second, rpgfast.solve_batch(map(pca, range(9))))
    assert times(second[::2]) == times(first[::2])


@everywhere
def test_a_checkpoint_is_the_same_with_and_without_build(where, tmp_path):
    path = tmp_path / "batch"
    given = rpgfast.solve_batch(map(pca, range(5)), checkpoint=path)
    built = rpgfast.solve_batch(range(9), build=pca, checkpoint=path, **on(where))
    assert times(built[:5]) == times(given)
    with pytest.warns(UserWarning, match="3 of 9"):  # which must not cost what is stored
        rpgfast.solve_batch(range(9), build=fragile, checkpoint=path, **on(where))
    assert times(rpgfast.solve_batch(map(pca, range(9)), checkpoint=path)) == times(built)


@everywhere
def test_the_same_items_with_other_content_are_refused(where, tmp_path):
    path = tmp_path / "batch"
    first = rpgfast.solve_batch(range(4), build=pca, checkpoint=path)
    with pytest.raises(ValueError, match="other problems"):
        rpgfast.solve_batch(range(9), build=pca(0).with_lam, checkpoint=path, **on(where))
    again = rpgfast.solve_batch(range(9), build=pca, checkpoint=path, **on(where))
    assert times(again[:4]) == times(first)


def test_what_overtakes_a_refused_item_is_withdrawn(tmp_path):
    path, overtaken = tmp_path / "batch", threading.Event()
    with pytest.warns(UserWarning, match="2 of 7"):
        first = rpgfast.solve_batch(range(7), build=fragile, checkpoint=path)

    def other(seed):
        """Agrees up to item 4, so its result for the gap at 3 is of use."""
        if seed == 6:
            assert overtaken.wait(60)
        if seed == 8:
            overtaken.set()
        return pca(seed if seed <= 4 else seed + 100)

    with pytest.raises(ValueError, match="problem 6 differs"):
        rpgfast.solve_batch(range(9), 2, build=other, checkpoint=path)
    built, solved = [], set()
    again = rpgfast.solve_batch(
        range(9),
        1,
        build=lambda seed: built.append(seed) or pca(seed),
        checkpoint=path,
        callback=lambda _: solved.add(built[-1]),
    )
    assert solved == {5, 7, 8} and times(again[::2][:4]) == times(first[::2])


@everywhere
def test_an_endless_stream_of_items_is_bounded(where):
    read = itertools.count()
    stream = rpgfast.solve_stream(read, build=pca, max_iter=1, **on(where))
    assert len(list(itertools.islice(stream, 300))) == 300
    stream.close()
    assert next(read) <= 300 + 512 and not pool_threads()
