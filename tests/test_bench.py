"""The parts of bench.py run, at tiny sizes, and write what they say. Nothing here is timed."""

import csv
import importlib
import inspect

import numpy as np
import pytest

import bench
from benchmarks import large, measure, targets


@pytest.fixture
def run(tmp_path):
    """Runs a part, and returns a reader of its CSV files."""

    def read(name):
        with (tmp_path / f"{name}.csv").open() as file:
            rows = list(csv.DictReader(file))
        assert rows
        return rows

    def run_part(part):
        bench.main([part, "--out", str(tmp_path)])
        return read

    return run_part


def test_demo(run, capsys):
    pytest.importorskip("sklearn")
    read = run("demo")
    for model in measure.MODELS:
        rows = read(f"demo-{model}")
        assert tuple(row["method"] for row in rows) == measure.METHODS
        assert {row["status"] for row in rows} == {"converged"}
        assert all(float(row["zeros %"]) > 50 and float(row["variance %"]) > 25 for row in rows)
    assert "variance %" in capsys.readouterr().out


def test_paper(run, monkeypatch, tmp_path):
    pytest.importorskip("matplotlib")
    from benchmarks import paper

    monkeypatch.setattr(paper, "QUICK", paper.Plan(1, 1, 200, 32, 50))
    monkeypatch.setattr(paper, "DATA", {"random": paper.DATA["random"]})
    read = run("paper")
    runs = read("paper-runs")
    assert {row["capped"] for row in runs} == {"True", "False"}
    assert all(row["iterations"] == "200" for row in runs if row["capped"] == "True")
    assert len(read("paper-claims")) == len(paper.CLAIMS)
    outcomes = read("paper-divergence")
    assert any(int(row["varpg diverged"]) for row in outcomes)
    assert not any(int(row["parpg diverged"]) for row in outcomes)
    assert len(list(tmp_path.glob("paper-*.png"))) == 5


def test_peers(run, monkeypatch, tmp_path):
    pytest.importorskip("pystop")
    pytest.importorskip("smopt")
    from benchmarks import peers

    cases = [peers.Case(model, 24, 2, 1.0) for model in measure.MODELS]
    plan = peers.Plan(1, cases, [(20, 12)], [peers.RealCase("wine", 2, 0.2)])
    monkeypatch.setattr(peers, "QUICK", plan)
    monkeypatch.setattr(peers, "PEER_MAX_ITER", 1000)
    read = run("peers")
    assert {row["failures"] for row in read("peers") if "SLPG" not in row["solver"]} == {"0"}
    smopt = next(row for row in read("peers-real") if row["solver"] == "smopt SLPG")
    assert smopt["failures"] == "0" and abs(float(smopt["gap %"])) < 10
    (row,) = read("peers-sklearn")
    assert abs(int(row["our non-zeros"]) - int(row["sklearn non-zeros"])) <= 2
    assert len(read("peers-iteration-cost")) == len(cases)
    assert (tmp_path / "peers.png").stat().st_size > 0


def test_real(run, monkeypatch):
    from benchmarks import real

    cases = [real.RealCase("spectra", 2, 0.2), real.RealCase("wine", 3, 0.1, "raw")]
    monkeypatch.setattr(real, "QUICK", real.Plan(2, cases, [(40, 3)], 60.0))
    read = run("real")
    runs, (overall,) = read("real-pca"), read("real")
    assert {row["status"] for row in runs + read("real-modes")} == {"converged"}
    assert len({row["objective"] for row in runs}) == int(overall["runs"]) == 4
    assert float(overall["worst gap %"]) == max(float(row["gap %"]) for row in runs)


def test_cca(run, monkeypatch):
    pytest.importorskip("cca_zoo")
    from benchmarks import cca

    cases = [cca.Case(kind, "chain", 150, 20, 3, (0.9,)) for kind in ("weights", "factor")]
    monkeypatch.setattr(cca, "QUICK", cca.Plan(1, cases))
    weights, factor, _ = run("cca")("cca")
    for name in "correlation", "peer correlation":
        assert 0.85 < float(weights[name]) < 0.91 and float(factor[name]) > 0.6


def test_targets(run, monkeypatch):
    monkeypatch.setattr(targets, "QUICK", targets.Plan(1, cold_start=False))
    rows = run("targets")("targets")
    assert all(np.isfinite(float(row["value"])) for row in rows)
    for row in rows:
        if row["target"].startswith("published"):
            assert float(row["value"]) == pytest.approx(float(row["target"].split()[1]), rel=0.03)


def test_large(run, monkeypatch):
    plan = large.Plan((large.Case(300, 2000, 2, True),), large.Case(20, 100, 3), 60.0)
    monkeypatch.setattr(large, "QUICK", plan)
    read = run("large")
    assert [row["status"] for row in read("large")] == ["converged"] * 3
    assert read("large-scaling")[0]["against n"] == "200"


@pytest.mark.parametrize("part", ["batch", "estimator"])
def test_the_long_parts_import_and_take_the_usual_arguments(part):
    module = importlib.import_module(f"benchmarks.{bench.PARTS[part]}")
    assert list(inspect.signature(module.run).parameters) == ["full", "out"]


def test_the_demo_needs_no_other_extra():
    loaded = measure.python("-c", "import sys, bench, benchmarks.demo; print(*sys.modules)").split()
    assert "sklearn" in loaded
    assert not {"matplotlib", "tqdm", "pystop", "smopt"} & set(loaded)


def test_variance_does_not_count_a_repeated_component():
    a = np.diag([2.0, 1.0, 1.0])
    assert measure.percent_variance(a, np.eye(3)[:, [0, 0, 1]]) == pytest.approx(100 * 5 / 6)


def test_an_unknown_part_is_named(capsys):
    with pytest.raises(SystemExit):
        bench.main(["nothing"])
    assert "'nothing'" in capsys.readouterr().err


def test_counts(run, monkeypatch):
    from benchmarks import counts

    monkeypatch.setattr(counts, "SOURCES", ["digits"])
    assert all(float(row["variance / theirs"]) > 0.99 for row in run("counts")("counts"))


def test_composite(run):
    read = run("composite")
    rows = read("composite-subspaces")
    assert all(float(row["error"]) < 1e-5 and float(row["their error"]) < 1e-5 for row in rows)
    assert all(float(row["1 - least cosine"]) < 1e-3 for row in read("composite-dictionaries"))
