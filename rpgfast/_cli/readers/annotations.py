"""A class for each sample, or a group for each variable, from a file of its own."""

from pathlib import Path

from .arrays import load_npy
from .cells import read_cells
from .dataset import Hints
from .grid import spelled
from .workbook import WORKBOOKS, read_sheet


def _rows(path: Path, names: list[str]) -> list[list[str]]:
    if path.suffix.lower() == ".npy":
        return [[spelled(value)] for value in load_npy(path).ravel().tolist()]
    if path.suffix.lower() in WORKBOOKS:
        return list(read_sheet(path, Hints(), []).without_blanks().cells.tolist())
    cells = read_cells(path, Hints(), []).without_blanks().cells
    if set(cells.flat).isdisjoint(names):  # then a space is part of a label such as "day 1"
        cells = read_cells(path, Hints(), [], delimiters="\t;,|").without_blanks().cells
    return list(cells.tolist())


def read_annotation(path: Path, names: list[str], kind: str) -> list[str]:
    """One label for each of `names`, in order; or rows of a name and its label, in any order, and
    then the label of a name that is absent is blank. Either may have a header."""
    rows = _rows(path, names)
    if not rows or len(rows[0]) == 1:
        if len(rows) - len(names) not in (0, 1):
            raise ValueError(f"there are {len(rows)} labels for {len(names)} {kind}s")
        if (labels := [label for (label,) in rows[len(rows) - len(names) :]]) == names:
            raise ValueError(f"it has the {kind}s' names, and no labels")
        return labels
    if len(rows[0]) > 2:
        raise ValueError(f"it has {len(rows[0])} columns; keep the {kind}s' names and their labels")
    known = set(names)
    first, second = (len(known.intersection(column)) for column in zip(*rows, strict=True))
    if not (first or second):
        raise ValueError(f"it names no {kind}, such as {names[0]!r}")
    found: dict[str, str] = {}
    for name, label in rows if first >= second else map(reversed, rows):
        if found.setdefault(name, label) != label:
            raise ValueError(f"{name!r} has two labels, {found[name]!r} and {label!r}")
    return [found.get(name, "") for name in names]
