"""Compiling side by side, and without helpers when they cannot be had."""

import os
import subprocess
import sys
import threading
import time

import pytest

from rpgfast.kernels.runtime import crew
from rpgfast.kernels.runtime.cache import KernelCache

# Stalls at its first kernel, so that a helper compiles the rest, callers before their callees.
IN_A_DAEMON = """
import multiprocessing, time
import rpgfast
from numba.core import event
from rpgfast.kernels.runtime import calls, crew

def stall(job):
    for _ in range(12000):
        if calls._crew._waiting and calls._crew._size:
            time.sleep(0.01)
    crew.Crew.claim(calls._crew, job)

def main():
    crew._WORK_PER_HELPER, crew._most_helpers, calls._crew.claim = 1, lambda: 1, stall
    with event.install_recorder("numba:compile") as compiled:
        tangent = rpgfast.Oblique(2).project([1, 0], [3, 4])[:, 0].tolist()
    here = {entry.data["dispatcher"].py_func for _, entry in compiled.buffer}
    built = [kernel for kernel in calls.all_kernels if kernel._dispatcher]
    print(tangent, len(built) > 1, sum(kernel.function in here for kernel in built), flush=True)

if __name__ == "__main__":
    (daemon := multiprocessing.Process(target=main, daemon=True)).start()
    daemon.join()
"""
READY = f"import os, sys, time; os.write(1, {crew.READY!r}); "


def test_a_daemon_runs_what_its_helper_compiled(tmp_path):
    (script := tmp_path / "script.py").write_text(IN_A_DAEMON)
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, script], env=env, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[0.0, 4.0] True 1\n", "")


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture
def jobs(monkeypatch, tmp_path):
    """Work for one helper, whose program each test replaces."""
    monkeypatch.setattr(crew.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(crew, "usable_cores", lambda: 2)
    monkeypatch.setattr(crew.config, "NUMBA_NUM_THREADS", 2)
    monkeypatch.setattr(crew, "_LINGER", 0.01)
    names = (f"rpgfast.kernels.linalg.blocks.{name}" for name in ("dot", "add", "copy"))
    return {KernelCache(name, False): crew._WORK_PER_HELPER for name in names}


@pytest.mark.parametrize(
    "program",
    [
        "raise SystemExit(1)",
        READY,
        READY + "input()",
        READY + "input(); " + READY + "input()",
        None,
    ],
    ids=["fails at once", "hangs up", "dies at work", "stores nothing", "cannot start"],
)
def test_a_failed_helper_holds_nothing_up_and_is_not_replaced(jobs, monkeypatch, program):
    monkeypatch.setattr(crew, "_PROGRAM", program)
    if program is None:
        monkeypatch.setattr(crew, "_PROGRAM", "")
        monkeypatch.setattr(sys, "executable", os.path.join("missing", "python"))
    helpers = crew.Crew()
    with helpers.sharing(jobs):
        wait_until(lambda: not helpers._size)
    assert helpers._has_failed and not helpers._taken and helpers._licence is None
    with helpers.sharing(jobs):
        assert not helpers._size


def test_a_stuck_helper_is_not_waited_for_and_ctrl_c_withdraws_the_work(jobs, monkeypatch):
    started, start = [], crew._start_helper
    monkeypatch.setattr(crew, "_start_helper", lambda: started.append(start()) or started[0])
    monkeypatch.setattr(crew, "_PROGRAM", READY + "time.sleep(100)")
    monkeypatch.setattr(crew, "_PATIENCE", 0.01)
    helpers = crew.Crew()
    with pytest.raises(KeyboardInterrupt), helpers.sharing(jobs):
        wait_until(lambda: helpers._taken)
        helpers.claim([*jobs][-1])
        assert helpers._taken and helpers._waiting
        raise KeyboardInterrupt
    assert not helpers._waiting
    started[0].kill()
    wait_until(lambda: not helpers._size)


def test_an_idle_helper_leaves(jobs, monkeypatch):
    monkeypatch.setattr(crew, "_PROGRAM", READY + "input()")
    helpers = crew.Crew()
    with helpers.sharing({next(iter(jobs)): crew._WORK_PER_HELPER}):
        assert helpers._licence
    wait_until(lambda: not helpers._size)
    assert not helpers._has_failed and helpers._licence is None


@pytest.mark.parametrize("reason", ["frozen", "embedded", "limited", "read-only", "little work"])
def test_no_helper_is_started(jobs, monkeypatch, tmp_path, reason):
    monkeypatch.setattr(threading, "Thread", None)
    if reason == "frozen":
        monkeypatch.setattr(sys, "frozen", True, raising=False)
    elif reason == "embedded":
        monkeypatch.setattr(sys, "executable", "/usr/bin/uwsgi")
    elif reason == "limited":
        monkeypatch.setattr(crew.config, "NUMBA_NUM_THREADS", 1)
    elif reason == "read-only":
        (tmp_path / "rpgfast").touch()
    else:
        jobs = dict.fromkeys(jobs, 100)
    helpers = crew.Crew()
    with helpers.sharing(jobs):
        assert not helpers._size


def test_one_process_at_a_time_has_helpers(jobs, tmp_path):
    code = "from rpgfast.kernels.runtime import crew; print(crew._take_licence())"
    env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    with crew._take_licence():
        assert subprocess.check_output([sys.executable, "-c", code], env=env).split() == [b"None"]
