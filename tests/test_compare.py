"""`bench.py compare`, on a repository of its own and on simulated timings. No test reads a clock:
the suite here brings one that the package advances."""

import math
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import bench

pytest.importorskip("asv_runner")
from benchmarks.compare import rounds, sides, verdicts

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="benchmarks run in forks")

_PACKAGE = """
COST, GRADIENTS, OBJECTIVE, BYTES, IS_BROKEN, now = 0.02, 100, -50.0, 0, False, 0.0
"""
_SUITE = """
import os, signal
import rpgfast

class Solve:
    params, param_names = (1, 2), ("size",)
    timer = staticmethod(lambda: rpgfast.now)
    def setup(self, size):
        self.setups = getattr(self, "setups", 0) + 1
    def time_solve(self, size):
        assert self.setups == 1
        rpgfast.now += rpgfast.COST ** (2 - size)
    def track_gradients(self, size):
        return rpgfast.GRADIENTS
    def track_objective(self, size):
        return rpgfast.OBJECTIVE

def peakmem_build():
    b"x" * (rpgfast.BYTES + 10**7)

def track_feature():
    if not hasattr(rpgfast, "FEATURE"):
        raise NotImplementedError
    return 1

def track_raises():
    return 1 / (not rpgfast.IS_BROKEN)

def track_dies():
    if rpgfast.IS_BROKEN:
        os.kill(os.getpid(), signal.SIGKILL)
    return 1
"""


@pytest.fixture
def compare(tmp_path, monkeypatch, capsys):
    """Commits a package, and returns a function that edits it and gives the status and lines."""
    package, suite = tmp_path / "rpgfast" / "__init__.py", tmp_path / "asv" / "benchmarks"
    for folder in package.parent, suite:
        folder.mkdir(parents=True)
    package.write_text(_PACKAGE)
    shutil.copy(sides.SUITE / "benchmarks" / "tuning.py", suite)
    (suite / "__init__.py").write_text("from . import tuning; tuning.apply()")
    (suite / "toy.py").write_text(_SUITE)
    (suite / "new.py").write_text("from rpgfast import FEATURE\ndef track_new(): return 1")
    monkeypatch.setattr(sides, "ROOT", tmp_path)
    monkeypatch.setattr(sides, "SUITE", suite.parent)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for words in ["init"], ["add", "rpgfast"], [*identity, "commit", "--no-gpg-sign", "-m", "Base"]:
        subprocess.run(["git", *words], cwd=tmp_path, check=True, capture_output=True)

    def run(edit, *arguments):
        package.write_text(_PACKAGE + edit)
        status = bench.main(["compare", *arguments, "--out", str(tmp_path)])
        return status, [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    return run


def test_regressions_come_worst_first_in_text_and_markdown(compare, tmp_path):
    edit = "COST *= 1.1; GRADIENTS = 130; OBJECTIVE = -49.0; BYTES = 5 * 10**7"
    status, lines = compare(edit, "HEAD", "-b", r"Solve.*\(1", "-b", r"time_solve|peakmem")
    rows = lines[4:9]
    assert status == 1 and rows[0].startswith("MORE MEMORY")
    assert rows[1] == "WORSE 1.300 exact 100 130 toy.Solve.track_gradients(1)"
    assert rows[2].startswith("SLOWER 1.100 1.100 to 1.100 20 ms 22 ms")
    assert rows[3] == "WORSE 1.020 exact -50 -49 toy.Solve.track_objective(1)"
    assert rows[4].startswith("1.000 1.000 to 1.000 1 s 1 s")
    shown, folded = (tmp_path / "compare.md").read_text().split("<details>")
    assert "Regressions: 4 of 5" in shown and "`toy.Solve.time_solve(1)`" in shown
    assert "`toy.Solve.time_solve(2)`" in folded


def test_gains_and_new_benchmarks_are_no_regression(compare):
    status, lines = compare("COST /= 2; GRADIENTS = 50; FEATURE = 1", "HEAD")
    assert status == 0 and any(line.startswith("faster 0.500") for line in lines)
    feature, new = sorted((line for line in lines if line.startswith("not compared")), reverse=True)
    assert "toy.track_feature" in feature and feature.endswith("lacks what it needs")
    assert "new.track_new" in new and "ImportError" in new


def test_two_commits_leave_the_working_tree_out(compare):
    assert compare("COST *= 2", "HEAD", "HEAD", "-b", "time_")[0] == 0


def test_a_benchmark_that_breaks_is_a_regression_and_the_rest_still_run(compare):
    status, lines = compare("IS_BROKEN = True", "HEAD", "-b", "raises|dies|gradients")
    failures = [line for line in lines if line.startswith("FAILS")]
    assert status == 1 and "Regressions: 2 of 4 compared." in lines
    assert "ZeroDivisionError" in failures[0] and "Killed" in failures[1]


@pytest.mark.parametrize(
    ("edit", "arguments", "cause"),
    [
        ("", ["nowhere"], "no commit 'nowhere'"),
        ("", ["HEAD", "HEAD~1"], "no commit 'HEAD~1'"),
        ("", ["HEAD", "-b", "nothing"], "no benchmark matches 'nothing'"),
        ("", ["HEAD", "-b", "("], "not a regular expression"),
    ],
)
def test_what_cannot_be_compared_is_named(compare, capsys, edit, arguments, cause):
    with pytest.raises(SystemExit, match="2"):
        compare(edit, *arguments)
    assert cause in capsys.readouterr().err


def test_asv_calls_a_quick_benchmark_many_times_on_one_set_up(compare):
    """The tuning reaches into asv, so a new release could undo it."""
    program = (
        "from asv_runner.discovery import get_benchmark_from_name as named\n"
        "import rpgfast; rpgfast.COST = 1e-6\n"
        "b = named('asv/benchmarks', 'toy.Solve.time_solve-0'); b.do_setup()\n"
        "print(b.do_run()['number'] > 1, b.rounds > 2, b.pretty_name)"
    )
    command = [sys.executable, "-c", program]
    assert subprocess.check_output(command, cwd=sides.ROOT) == b"True True Solve: time (solve)\n"


def test_intervals_cover_the_truth_despite_outliers():
    rng = np.random.default_rng(0)
    samples = 0.1 + 0.02 * rng.standard_t(2, (600, 10))
    covered = [low < 0.1 < high for low, _, high in map(verdicts.interval, samples)]
    assert 0.92 < np.mean(covered) < 0.98


def _flags(monkeypatch, rng, slowdowns, layout):
    """Which of some simulated benchmarks are flagged. `layout` is the spread between processes."""
    cases = [verdicts.Case(str(i), "time", "", len(slowdowns)) for i in range(len(slowdowns))]

    def simulate(_, case):
        ratio = slowdowns[int(case.name)] * math.exp(rng.normal(0, layout))
        case.rounds.append([(1.0, ratio * math.exp(noise)) for noise in rng.normal(0, 0.02, 8)])

    monkeypatch.setattr(rounds, "_measure", simulate)
    monkeypatch.setattr(rounds, "at_once", lambda *_: None)
    rounds.measure_all([], cases)
    return [case.is_regression() for case in cases]


@pytest.mark.parametrize("count", [1, 50])
def test_unlucky_processes_seldom_raise_an_alarm_however_many_benchmarks_run(monkeypatch, count):
    rng = np.random.default_rng(count)
    assert sum(any(_flags(monkeypatch, rng, [1.0] * count, 0.04)) for _ in range(20)) <= 1


def test_one_slow_benchmark_among_many_is_found(monkeypatch):
    rng = np.random.default_rng(0)
    assert sum(_flags(monkeypatch, rng, [1.0] * 49 + [1.1], 0.015)[-1] for _ in range(20)) >= 19
