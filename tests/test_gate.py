"""The gate without a clock. CI reads the committed baseline; these record their own."""

import functools

import pytest

import bench
import rpgfast

pytest.importorskip("sklearn")
from benchmarks import gate


@pytest.fixture(scope="module")
def outcomes():
    return gate.measure()


@pytest.fixture
def run(outcomes, monkeypatch, tmp_path, capsys):
    """Records a baseline, and returns a function that gives the gate's status and its faults."""
    monkeypatch.setattr(gate, "BASELINE", tmp_path / "baseline.csv")
    gate.write(outcomes, gate.BASELINE)

    def run_gate(*arguments, found=None):
        if found is not None:
            monkeypatch.setattr(gate, "measure", lambda: found)
        status = bench.main(["gate", *arguments])
        return status, [s for s in capsys.readouterr().out.splitlines() if s.startswith("FAILED")]

    return run_gate


def _changed(outcomes, route, /, **changes):
    """Each change is a function of the outcome, for the cases that take `route`."""
    return {
        name: o._replace(**{k: f(o) for k, f in changes.items()}) if o.route == route else o
        for name, o in outcomes.items()
    }


def test_the_cases_converge_and_take_every_route(run, outcomes):
    assert run(found=outcomes) == (0, [])


@pytest.mark.parametrize(
    ("cases", "options", "fault"),
    [
        ("alpha=", {"sweeps": 0}, "proximal: objective rose"),
        ("ill-conditioned B", {"route": "proximal"}, "gradients rose"),
    ],
)
def test_it_fails_when_a_device_is_switched_off(run, outcomes, monkeypatch, cases, options, fault):
    monkeypatch.setattr(rpgfast, "solve", functools.partial(rpgfast.solve, options=options))
    monkeypatch.setattr(gate, "CASES", {k: case for k, case in gate.CASES.items() if cases in k})
    status, faults = run(found=outcomes | gate.measure())
    assert status == 1 and any(fault in line for line in faults)


@pytest.mark.parametrize(
    ("measure", "worse"),
    [
        ("gradients", lambda o: int(1.25 * o.gradients)),
        ("inner_iterations", lambda o: int(1.3 * o.inner_iterations)),
        ("objective", lambda o: o.objective + 0.01 * o.scale),
        ("objective", lambda o: float("nan")),
    ],
)
def test_a_loss_on_one_route_is_not_hidden_by_gains_on_another(run, outcomes, measure, worse):
    found = _changed(outcomes, "proximal", gradients=lambda o: o.gradients // 2)
    status, faults = run(found=_changed(found, "amanpg", **{measure: worse}))
    assert status == 1 and any(f"amanpg: {measure} rose" in fault for fault in faults)


def test_a_deliberate_change_passes_once_the_baseline_is_rewritten(run, outcomes):
    found = _changed(outcomes, "proximal", gradients=lambda o: 2 * o.gradients)
    assert [run(*words, found=found)[0] for words in ([], ["--update"], [])] == [1, 0, 0]


def test_no_baseline_excuses_a_failed_run_or_a_route_without_cases(run, outcomes):
    found = _changed(outcomes, "rpg", converged=lambda o: False, route=lambda o: "manpg")
    status, faults = run("--update", found=found)
    assert status == 1 and "no case takes the route 'rpg'" in faults[0]
    assert "does not converge" in faults[1]


def test_a_new_case_needs_a_baseline(run, outcomes):
    found = {**outcomes, "new": next(iter(outcomes.values()))}
    assert run(found=found) == (1, ["FAILED: 'new' is not in the baseline"])
