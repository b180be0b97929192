"""Tables for the terminal and as CSV, and progress."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

Row = dict[str, Any]
T = TypeVar("T")


def progress(items: Iterable[T], label: str) -> Iterable[T]:
    from tqdm import tqdm  # late, because the demo runs without it

    yield from tqdm(list(items), label, leave=False, mininterval=1.0, disable=None)


def grouped(rows: Iterable[Row], *keys: str) -> dict[tuple[Any, ...], list[Row]]:
    """Rows by their values for `keys`, in order of first appearance."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def write_csv(rows: Sequence[Row], path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _cell(value: Any, column: str) -> str:
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if column.startswith("objective"):
        return f"{value:.6g}"
    return f"{value:.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"


def table(title: str, rows: Sequence[Row], path: Path) -> None:
    """Print `rows`, and write them unrounded to the CSV file `path`."""
    write_csv(rows, path)
    show(title, rows)


def show(title: str, rows: Sequence[Row]) -> None:
    columns = []
    for name in rows[0]:
        cells = [name, *(_cell(row[name], name) for row in rows)]
        align = str.ljust if isinstance(rows[0][name], str) else str.rjust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    lines = ("  ".join(line).rstrip() for line in zip(*columns, strict=True))
    print("", title, *lines, sep="\n", flush=True)
