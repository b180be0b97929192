"""Outputs survive full disks and closed pipes, and names survive spreadsheets."""

import errno
import io
import itertools
import os
import sys
from pathlib import Path

import pytest

from rpgfast._cli.tables import as_text


def written():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


@pytest.mark.parametrize("has_run", [False, True])
@pytest.mark.parametrize("step", [0, 2])
@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_failed_write_leaves_the_old_outputs(fit, monkeypatch, call, step, has_run):
    Path("out").mkdir()
    if has_run:
        fit("wine.csv -p 2 --out out")
    before, steps, plain = written(), itertools.count(), getattr(os, call)

    def failing(*arguments):
        if next(steps) == step:
            raise OSError(errno.ENOSPC, "No space left on device")
        plain(*arguments)

    monkeypatch.setattr(os, call, failing)
    status, out, err = fit("wine.csv -p 3 --out out")
    assert status == 1 and "PC3" in out
    assert "cannot write out" in err and "No space left" in err
    assert written() == before


@pytest.mark.parametrize(
    ("code", "status"), [(errno.EPIPE, 0), (errno.EINVAL, 0), (errno.ENOSPC, 1)]
)
def test_files_are_written_whatever_happens_to_standard_output(fit, monkeypatch, code, status):
    class Broken(io.StringIO):
        def write(self, text):
            raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Broken())
        actual, _, err = fit("wine.csv wine.csv -p 2 --scale --out out")
    assert (actual, len(written())) == (status, 6)
    assert err.count("standard output") == status and "wine.csv" not in err


def test_patterns_that_the_shell_left_are_expanded(fit):
    for name in "run2.csv", "run1.csv", "run[1].csv":
        Path(name).write_bytes(Path("wine.csv").read_bytes())
    status, out, err = fit("run?.csv run[1].csv none*.csv -p 1 --scale")
    fitted = [line.split(":")[0] for line in out.splitlines() if "samples" in line]
    assert fitted == ["run1.csv", "run2.csv", "run[1].csv"]
    assert status == 1 and "none*.csv: No such file" in err


def test_which_names_a_spreadsheet_would_change():
    changed = (
        "2020-01-02|1/2/2020|2.1.2020|2020-01-02 10:30:00|2020-01-02T10:30Z|10:30|3 PM|1 1/2|50%|"
        "$5|(5)|1,000|.5|5.|1.50|2310009E13|1e-5|123456789012|MARCH1|Jan 2020|2-Jan-2020|"
        "January 5, 2020|TRUE|#N/A|#DIV/0!|\t=1| 12"
    )
    for name in changed.split("|"):
        assert as_text(name) == f"'{name}"
    for name in (
        "0",
        "12",
        "1100.5",
        "T1",
        "E2",
        "TP53",
        "1p",
        "2a",
        "May",
        "MARCHF1",
        "x-1",
        "5 kg",
    ):
        assert as_text(name) == name
