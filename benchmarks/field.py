"""Products, complex points, subspaces, groups, MCP, maps and own manifolds, against NumPy."""

import math
from itertools import islice
from pathlib import Path
from time import process_time
from typing import Any

import rpgfast

from .field_problems import CASES, Case
from .measure import blas_threads
from .report import Row, table

GAPS = 1e-4, 1e-6  # relative, above our objective
STRIDE = 5  # the rival's iterations between looks at its objective, which are not timed
OTHER_SIZES: dict[str, list[tuple[Any, ...]]] = {
    "sparse SVD": [(60, 3000, 3, 0.1), (1000, 2000, 6, 0.1)],
    "Wannier modes": [(128, 4, 0.1), (512, 12, 0.1)],
    "row-sparse subspace": [(50, 500, 3, 6.0), (200, 10_000, 8, 30.0)],
    "gene sets": [(50, 500, 3, 6.0, 10), (200, 10_000, 8, 40.0, 50)],
    "MCP loadings": [(50, 500, 3, 1.0), (200, 10_000, 8, 4.0)],
    "spectral clustering": [(100, 4, 0.002), (500, 8, 0.0003)],
    "communities": [(1000, 10), (2000, 20)],
}


def _solved(problem: rpgfast.Problem, target: float | None = None) -> tuple[float, rpgfast.Result]:
    def once() -> tuple[float, rpgfast.Result]:
        began = process_time()
        result = rpgfast.solve(problem, target=target)
        return process_time() - began, result

    return min(once(), once(), key=lambda pair: pair[0])


def _rival_seconds(case: Case, constant: float, value: float, limit: float) -> list[float]:
    """Until it first comes within each of the gaps; infinite if that takes more than `limit`."""
    iterates, spent, reached = case.iterates(constant), 0.0, [math.inf] * len(GAPS)
    while spent < limit and reached[-1] == math.inf:
        began = process_time()
        x = next(islice(iterates, STRIDE - 1, None))
        spent += process_time() - began
        gap = (case.problem.objective(x) - value) / abs(value)
        reached = [min(t, spent) if gap <= g else t for t, g in zip(reached, GAPS, strict=True)]
    return reached


def _row(name: str, arguments: tuple[Any, ...], patience: float) -> Row:
    case = CASES[name](*arguments)
    ours, result = _solved(case.problem)
    row = {
        "problem": name,
        "shape": str(case.problem.shape),
        "status": result.status.name.lower(),
        "ms": 1e3 * ours,
        "NumPy": case.rival,
    }
    # The rival gets the best of its constants for each gap, and is told when to stop.
    best = [math.inf] * len(GAPS)
    for constant in case.constants:
        seconds = _rival_seconds(case, constant, result.fun, min(patience * ours, best[-1]))
        best = list(map(min, best, seconds))
    rough = _solved(case.problem, result.fun + GAPS[0] * abs(result.fun))[0]
    for column, theirs, seconds in zip(
        ("both to 1e-4", "speed-up"), best, (rough, ours), strict=True
    ):
        row[column] = (
            f"{theirs / seconds:.1f}"
            if theirs < math.inf
            else f"over {patience * ours / seconds:.0f}"
        )
    return row


def run(full: bool, out: Path) -> None:
    with blas_threads(1):
        rows = [
            _row(name, arguments, 20.0 if full else 4.0)
            for name in CASES
            for arguments in [(), *OTHER_SIZES[name] * full]
        ]
    table("Our whole solve, against NumPy until it is within 1e-6 of that", rows, out / "field.csv")
