"""Check the work and the minima of quick solves against the committed baseline, without a clock."""

import argparse
import csv
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from rpgfast._analysis.noise import NoiseWarning
from rpgfast._analysis.routes import ROUTES as FIT_ROUTES
from rpgfast._solvers.routes import ROUTES, named

from ..measure import blas_threads
from ..report import Row, show, write_csv
from .cases import CASES, Outcome

BASELINE = Path(__file__).with_name("baseline.csv")

# Another processor's rounding sends a run along another path. Such changes average out, so a mean
# over n cases is allowed these margins divided by the root of n.
MARGINS = {"gradients": 0.3, "inner_iterations": 0.4, "objective": 0.01}
_FEW = 10  # added to both counts, so that 2 becoming 3 is no great loss

Outcomes = Mapping[str, Outcome]


def measure() -> Outcomes:
    with blas_threads(1), warnings.catch_warnings(action="ignore", category=NoiseWarning):
        return {name: run() for name, run in CASES.items()}


def write(outcomes: Outcomes, path: Path) -> None:
    rounded = {
        name: outcome._replace(objective=f"{outcome.objective:.8g}", scale=f"{outcome.scale:.3g}")
        for name, outcome in outcomes.items()
    }
    write_csv([{"case": name, **outcome._asdict()} for name, outcome in rounded.items()], path)


def read(path: Path) -> Outcomes:
    with path.open(newline="") as file:
        rows = list(csv.reader(file))[1:]
    return {
        name: Outcome(route, converged == "True", int(count), int(inner), *map(float, rest))
        for name, route, converged, count, inner, *rest in rows
    }


def _loss(measure: str, old: Outcome, new: Outcome) -> float:
    if measure == "objective":
        return (new.objective - old.objective) / old.scale
    return math.log((getattr(new, measure) + _FEW) / (getattr(old, measure) + _FEW))


class Change(NamedTuple):
    mean: float
    margin: float

    def __str__(self) -> str:
        return f"{self.mean:+.2%} ({self.margin:.2%})"


def totals(baseline: Outcomes, outcomes: Outcomes) -> Iterator[Row]:
    """Each measure's `Change`: over all cases, then by the route in the baseline."""
    groups = {"all": [name for name in baseline if name in outcomes]}
    for name in groups["all"]:
        groups.setdefault(baseline[name].route, []).append(name)
    for group, names in groups.items():
        row: Row = {"route": group, "cases": len(names)}
        for measure, margin in MARGINS.items():
            mean = fmean(_loss(measure, baseline[name], outcomes[name]) for name in names)
            row[measure] = Change(math.expm1(mean), margin / math.sqrt(len(names)))
        yield row


def faults(baseline: Outcomes, outcomes: Outcomes) -> Iterator[str]:
    routes = [*ROUTES, *named.ROUTES, *(f"SparsePCA {route[0]}" for route in FIT_ROUTES)]
    for route in sorted({*routes} - {outcome.route for outcome in outcomes.values()}):
        yield f"no case takes the route {route!r}: add some to benchmarks/gate/cases.py"
    for name in sorted(baseline.keys() ^ outcomes.keys()):
        yield f"{name!r} is {'no longer a case' if name in baseline else 'not in the baseline'}"
    yield from (f"{name!r} does not converge" for name, o in outcomes.items() if not o.converged)
    for row in totals(baseline, outcomes):
        for measure in MARGINS:
            if not row[measure].mean <= row[measure].margin:
                yield f"{row['route']}: {measure} rose beyond the margin: {row[measure]}"


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser("bench.py gate", description=__doc__)
    parser.add_argument("--update", action="store_true", help="rewrite the baseline")
    update, outcomes = parser.parse_args(arguments).update, measure()
    if update:
        write(outcomes, BASELINE)
        print(f"Wrote {len(outcomes)} cases to {BASELINE}")
    baseline = read(BASELINE)
    if not update:
        show("Changes since the baseline (and their margins)", list(totals(baseline, outcomes)))
    found = list(faults(baseline, outcomes))
    for fault in found:
        print(f"FAILED: {fault}")
    if found and not update:
        print("If the change is deliberate, commit the result of: python bench.py gate --update")
    return int(bool(found))
