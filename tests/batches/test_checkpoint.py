import contextlib
import dataclasses
import errno
import multiprocessing
import os
import pickle
import shutil
import signal
import sqlite3
import subprocess
import sys

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator
from test_batch import assert_same, custom, mixed, nearest_to_one, pca, raising
from threadpoolctl import threadpool_limits

import rpgfast
from rpgfast import Result, Status
from rpgfast._batches import batch as _batch
from rpgfast._batches import lock as _lock
from rpgfast.datasets import random_data

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")

# Prints a line for each result, and never ends by itself.
ENDLESS = """
import itertools, resource, signal, sys, threadpoolctl, rpgfast
signal.signal(signal.SIGINT, signal.default_int_handler)
with threadpoolctl.threadpool_limits(1):
    base = rpgfast.stiefel_spca(rpgfast.datasets.random_data(10, 40, seed=1234), 3, 0.5)
rpgfast.solve(base)
if len(sys.argv) > 2:
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]),) * 2)
problems = (base.with_lam(0.3 + 1e-5 * i) for i in itertools.count())
for result in rpgfast.solve_stream(problems, 2, checkpoint=sys.argv[1]):
    print(result.time, flush=True)
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "batch.sqlite"


@pytest.fixture
def solved(monkeypatch):
    """The problems that batches go on to solve."""
    problems, solve = [], _batch.solve_or_fail

    def recording(problem, *rest):
        problems.append(problem)
        return solve(problem, *rest)

    monkeypatch.setattr(_batch, "solve_or_fail", recording)
    return problems


def assert_every_field_equal(ours, theirs):
    for field in dataclasses.fields(Result):
        a, b = getattr(ours, field.name), getattr(theirs, field.name)
        assert type(a) is type(b)
        np.testing.assert_array_equal(a, b)


def test_a_second_call_solves_only_what_is_new(path, solved):
    first = rpgfast.solve_batch(mixed(), checkpoint=path, history=True)
    solved.clear()
    copies, extra = pickle.loads(pickle.dumps(mixed())), pca(99)
    second = rpgfast.solve_batch(iter([*copies, extra]), 1, checkpoint=path, history=True)
    assert solved == [extra] and os.listdir(path.parent) == [path.name]
    for ours, theirs in zip(second, first, strict=False):
        assert_every_field_equal(ours, theirs)
    assert second[0].x.flags.writeable


@posix
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGINT", "full disk"])
def test_resumes_after_a_real_interruption(path, solved, ending):
    limit = ["600000"] if ending == "full disk" else []
    command = [sys.executable, "-c", ENDLESS, str(path), *limit]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            times = [float(run.stdout.readline()) for _ in range(10 if limit else 100)]
            if not limit:
                run.send_signal(getattr(signal, ending))
            run.wait(60)
            times += [float(line) for line in run.stdout if line.endswith("\n")]
            errors = run.stderr.read()
        finally:
            run.kill()
    cause = {"SIGKILL": "", "SIGINT": "KeyboardInterrupt", "full disk": "cannot write checkpoint"}
    assert run.returncode != 0 and cause[ending] in errors
    with threadpool_limits(1):  # some BLAS versions round the start differently on more threads
        base = pca(1234)
    problems = [base.with_lam(0.3 + 1e-5 * i) for i in range(len(times) + 200)]
    results = rpgfast.solve_batch(problems, checkpoint=path)
    assert solved and not set(solved) & set(problems[: len(times)])
    assert [result.time for result in results[: len(times)]] == times
    assert_same(results, rpgfast.solve_batch(problems))


def test_results_are_stored_while_an_earlier_problem_still_runs(path, solved):
    def slow(x):
        if len(solved) == 6:  # the other worker has finished all before the last
            raise KeyboardInterrupt
        return nearest_to_one(x)

    def wait(iterate):
        while iterate.x.shape == (5, 2) and len(solved) < 6:
            os.sched_yield()

    others = [pca(seed) for seed in range(5)]
    with pytest.raises(KeyboardInterrupt):
        rpgfast.solve_batch([custom(slow), *others], 2, checkpoint=path, callback=wait)
    solved.clear()
    rpgfast.solve_batch([first := custom(nearest_to_one), *others], checkpoint=path)
    assert first in solved and not set(solved) & set(others[:4])


def nudged(array):
    array = array.copy()
    array[3, 4] += 1e-7
    return array


def towards(target):
    return custom(lambda x: (0.5 * ((x - target) ** 2).sum(), x - target))


def quadratic(scale):
    """All of these agree at their start, which is zero."""
    smooth = rpgfast.Smooth(lambda x: (scale * (x**2).sum() - x.sum(), 2 * scale * x - 1))
    return rpgfast.Problem(rpgfast.Euclidean(4), smooth)


class Ridge:
    def __init__(self, weight):
        self.weight = weight

    def value(self, x):
        return 0.5 * self.weight * (x**2).sum()

    def prox(self, x, step):
        return x / (1 + step * self.weight)


WIDE, TALL = random_data(10, 40), random_data(40, 10)
spca = rpgfast.stiefel_spca
DIFFERENT = {
    "wide data": lambda k: spca(nudged(WIDE) if k else WIDE, 3, 0.5),
    "tall data": lambda k: spca(nudged(TALL) if k else TALL, 3, 0.5),
    "operator": lambda k: spca(aslinearoperator(nudged(WIDE) if k else WIDE), 3, 0.5),
    "centring": lambda k: spca(WIDE + 1, 3, 0.5, center=bool(k)),
    "p": lambda k: spca(WIDE, 3 + k, 0.5),
    "lam": lambda k: spca(WIDE, 3, 0.5 + k * 1e-15),
    "penalty": lambda k: spca(WIDE, 3, (rpgfast.L1, rpgfast.L21)[k](0.5)),
    "model": lambda k: (spca, rpgfast.oblique_spca)[k](WIDE, 3, 0.5),
    "closure": lambda k: towards(1.0 + k * 1e-6),
    "curvature": lambda k: quadratic(1.0 + k),
    "own penalty": lambda k: spca(WIDE, 2, Ridge(1.0 + k)),
    "start": lambda k: rpgfast.Problem(
        rpgfast.Oblique(5, 1), rpgfast.Smooth(nearest_to_one), x0=np.eye(5)[k]
    ),
}


@pytest.mark.parametrize("change", DIFFERENT)
def test_other_problems_are_refused_and_do_no_harm(path, solved, change):
    build = DIFFERENT[change]
    first = rpgfast.solve_batch([pca(0), build(0)], checkpoint=path, max_iter=5)
    solved.clear()
    with pytest.raises(ValueError, match="other problems: problem 1 differs"):
        rpgfast.solve_batch([pca(0), build(1), pca(1)], checkpoint=path, max_iter=5)
    assert_same(rpgfast.solve_batch([pca(0), build(0)], checkpoint=path, max_iter=5), first)
    assert solved == []


def test_layout_and_rounding_do_not_change_a_problem(path, solved):
    rpgfast.solve_batch([spca(WIDE, 3, 0.5), spca(TALL, 3, 0.5)], checkpoint=path)
    solved.clear()
    moved = shutil.move(path, path.with_name("elsewhere"))
    # Reversing the samples rounds the Gram matrix differently, as another BLAS would.
    again = [spca(np.asfortranarray(WIDE, ">f8"), 3, 0.5), spca(TALL[::-1], 3, 0.5)]
    assert all(result.success for result in rpgfast.solve_batch(again, checkpoint=moved))
    assert solved == []


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", "manpg"),
        ("tol", 1e-3),
        ("max_iter", 7),
        ("max_time", 9.0),
        ("target", 0.0),
        ("n_starts", 2),
        ("random_state", 1),
        ("history", True),
        ("options", {"memory": 2}),
        ("x0", np.eye(40, 3)),
    ],
)
def test_other_settings_are_refused_by_name(path, name, value):
    rpgfast.solve_batch([pca(0)], checkpoint=path)
    with pytest.raises(ValueError, match=f"other settings: {name} was"):
        rpgfast.solve_batch([pca(0)], checkpoint=path, **{name: value})


def test_an_unseeded_batch_resumes_with_its_seed(path):
    problem, keywords = custom(nearest_to_one), {"random_state": None, "max_iter": 1}
    (first,) = rpgfast.solve_batch([problem], checkpoint=path, **keywords)
    assert_same(rpgfast.solve_batch([problem] * 2, checkpoint=path, **keywords), [first] * 2)


def test_failed_and_cut_short_problems_are_tried_again(path, solved):
    def callback(iterate):
        return 1 / (iterate.x.shape[0] - 8)

    with pytest.warns(UserWarning, match="2 of 3"):
        problems = [custom(raising), pca(0, 8), pca(0)]
        first = rpgfast.solve_batch(problems, checkpoint=path, callback=callback)
    assert first[2].status is Status.CALLBACK
    mended = [custom(nearest_to_one), pca(0, 9), pca(0)]
    assert all(result.success for result in rpgfast.solve_batch(mended, checkpoint=path))


def test_foreign_newer_and_busy_files_are_refused_untouched(path):
    def refused(file, error, text):
        before = file.read_bytes()
        with pytest.raises(error, match=text):
            rpgfast.solve_batch([pca(0)], checkpoint=file)
        assert file.read_bytes() == before

    (notes := path.with_name("notes")).write_text("my only copy\n" * 20)
    refused(notes, ValueError, "not a sound checkpoint")
    with contextlib.closing(sqlite3.connect(other := path.with_name("other"))) as db:
        db.execute("CREATE TABLE people (name)")
    refused(other, ValueError, "not an rpgfast checkpoint")
    with contextlib.closing(rpgfast.solve_stream([pca(0)] * 2, 1, checkpoint=path)) as stream:
        next(stream)
        refused(path, OSError, "in use by another batch")
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    refused(path, ValueError, "format version 2")
    with pytest.raises(OSError, match=r"cannot write checkpoint .*missing"):
        rpgfast.solve_batch([pca(0)], checkpoint=path.parent / "missing" / "file")


OTHER_WRITER = "import sqlite3, sys; sqlite3.connect(sys.argv[1], 0).execute('CREATE TABLE t (a)')"


@posix
def test_copying_an_open_checkpoint_keeps_other_writers_out(path, monkeypatch):
    monkeypatch.setattr(_lock, "_TRIES", 1)
    with contextlib.closing(rpgfast.solve_stream([pca(0)] * 3, 1, checkpoint=path)) as stream:
        first = next(stream)
        shutil.copytree(path.parent, backup := path.parent.with_name(f"{path.parent.name}-copy"))
        os.link(path, alias := path.with_name("alias"))
        for name in (path, alias):
            with pytest.raises(OSError, match="in use by another batch"):
                rpgfast.solve_batch([pca(0)], checkpoint=name)
        other = subprocess.run([sys.executable, "-c", OTHER_WRITER, path], capture_output=True)
        assert b"database is locked" in other.stderr
        assert rpgfast.solve_batch([pca(0)], checkpoint=backup / path.name)[0].time == first.time
        assert len(list(stream)) == 2


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_neither_keeps_nor_frees_the_lock(path, monkeypatch):
    monkeypatch.setattr(_lock, "_TRIES", 1)
    next(stream := rpgfast.solve_stream([pca(0)] * 2, 1, checkpoint=path))
    with multiprocessing.get_context("fork").Pool(1) as pool:
        with pytest.raises(OSError, match="in use by another batch"):
            pool.apply(rpgfast.solve_batch, ([],), {"checkpoint": path})
        (lock,) = _lock._held
        lock.forget()  # as the parent's death would
        _lock.FileLock(str(path)).release()
    stream.close()


@posix
@pytest.mark.parametrize("code", ["ENOLCK", "ENOSYS", "EOPNOTSUPP", "EINVAL"])
def test_a_file_system_without_locks_is_named_before_any_solve(path, solved, monkeypatch, code):
    def refuse(*_):
        raise OSError(getattr(errno, code), os.strerror(getattr(errno, code)))

    with monkeypatch.context() as patch, pytest.raises(OSError, match="has no locks") as caught:
        patch.setattr("fcntl.fcntl", refuse)
        patch.setattr("fcntl.flock", refuse)
        rpgfast.solve_batch([pca(0)], checkpoint=path)
    assert caught.value.errno == getattr(errno, code) and solved == []
    assert rpgfast.solve_batch([pca(0)], checkpoint=path)[0].success


def test_any_file_name_will_do(tmp_path):
    rpgfast.solve_batch([pca(0)], checkpoint=tmp_path / (name := "50%20 #é.sqlite"))
    assert os.listdir(tmp_path) == [name]


@pytest.fixture
def short_rows(monkeypatch):
    """SQLite's limit of 1e9 bytes, lowered to 3,000."""

    def connect(*arguments, real=sqlite3.connect, **keywords):
        (db := real(*arguments, **keywords)).setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 3000)
        return db

    monkeypatch.setattr(sqlite3, "connect", connect)


@pytest.mark.parametrize("built", [False, True])
def test_a_result_too_large_for_sqlite_is_named_before_its_solve(path, short_rows, built):
    def batch(*sizes):
        inputs, build = (
            (sizes, lambda n: pca(0, n)) if built else ([pca(0, n) for n in sizes], None)
        )
        workers, callback = 1 if built else 2, lambda iterate: seen.add(len(iterate.x))
        return rpgfast.solve_batch(inputs, workers, None, path, build=build, callback=callback)

    seen = set()
    with pytest.raises(ValueError, match=r"problem 2 takes 4,800 bytes.*SQLite's limit.*3,000"):
        batch(40, 83, 200)
    assert seen == {40, 83}
    seen.clear()
    assert all(result.success for result in batch(40, 83, 50)) and seen == {50}


def test_a_result_whose_history_is_too_large_is_still_returned(path, short_rows):
    keywords = {"method": "manpg", "tol": 0.0, "max_iter": 100, "history": True}
    with pytest.warns(UserWarning, match="with its history.*problem 0.*SQLite's limit"):
        results = rpgfast.solve_batch([pca(0)], checkpoint=path, **keywords)
    assert_same(results, [rpgfast.solve(pca(0), **keywords)])


def test_single_results_are_saved_and_loaded(tmp_path):
    with pytest.warns(UserWarning):
        (failed,) = rpgfast.solve_batch([custom(raising)])
    for result in (rpgfast.solve(pca(0)), rpgfast.solve(pca(0), history=True), failed):
        result.save(tmp_path / "result")
        assert_every_field_equal(Result.load(tmp_path / "result"), result)
        with np.load(tmp_path / "result", allow_pickle=False) as stored:
            assert dict(stored)["format_version"] == 1
    assert os.listdir(tmp_path) == ["result"]


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (old := rpgfast.solve(pca(0))).save(tmp_path / "r.npz")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*r\.npz"):
        rpgfast.solve(pca(1)).save(tmp_path / "r.npz")
    assert_same([Result.load(tmp_path / "r.npz")], [old])
    assert os.listdir(tmp_path) == ["r.npz"]


def test_load_refuses_other_files(tmp_path):
    (tmp_path / "text.npz").write_text("text")
    np.savez(tmp_path / "arrays.npz", x=np.ones(3))
    np.savez(tmp_path / "pickled.npz", format_version=1, x=np.array([print]))
    np.savez(tmp_path / "newer.npz", format_version=3)
    for name in ("text", "arrays", "pickled"):
        with pytest.raises(ValueError, match="not a saved rpgfast result"):
            Result.load(tmp_path / f"{name}.npz")
    with pytest.raises(ValueError, match="format version 3"):
        Result.load(tmp_path / "newer.npz")
