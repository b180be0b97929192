"""Numbers as people write them: either decimal mark, and grouped thousands."""

import contextlib
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from .dataset import Hints
from .grid import Grid

_SPACERS = " '\xa0\u202f\u2009\u2019"
_MISSING = {"", "na", "n/a", "#n/a", "nan", "<na>", "null", "none", "?", "-", "."}
FILL_ADVICE = "fill it in, or give --missing impute"


class _Style:
    def __init__(self, mark: str, group: str) -> None:
        whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACERS}]\d{{3}})+"
        self.matches = re.compile(
            rf"[-+\u2212]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+\u2212]?\d+)?"
        ).fullmatch
        self._plain = str.maketrans(mark + "\u2212", ".-", group + _SPACERS)

    def value(self, cell: str) -> float:
        return float(cell.translate(self._plain)) if self.matches(cell) else np.nan

    def values(self, cells: NDArray[Any]) -> Array:
        return np.fromiter(map(self.value, cells.flat), np.float64).reshape(cells.shape)


_STYLES = {"point": _Style(".", ","), "comma": _Style(",", ".")}


def is_number(cell: str) -> bool:
    return any(style.matches(cell) for style in _STYLES.values())


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_text(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell))


def rough_values(cells: NDArray[Any]) -> Array:
    """Good enough to recognise a sequence; NaN where a cell is no number."""
    return min((s.values(cells) for s in _STYLES.values()), key=lambda v: np.isnan(v).sum())


def _parse_text(grid: Grid, decimal: str | None) -> tuple[Array, str]:
    cells, error = grid.cells, grid.error
    joined = "".join(cells.flat)
    if decimal is None and "," not in joined and not grid.points_may_group:
        decimal = "point"
    if decimal == "point" and "_" not in joined:
        with contextlib.suppress(ValueError):  # the usual case, and much faster
            if np.isfinite(values := cells.astype(np.float64)).all():
                return values, decimal

    readings = {name: _STYLES[name].values(cells) for name in ([decimal] if decimal else _STYLES)}
    faults = {name: np.count_nonzero(~np.isfinite(v)) for name, v in readings.items()}
    mark = min(faults, key=faults.__getitem__)
    if faults[mark]:
        i, j = np.argwhere(bad := ~np.isfinite(readings[mark]))[0]
        # In a row of units or a footer, the text is the cause and a blank beside it is not.
        j = next((k for k in np.flatnonzero(bad[i]) if not is_missing(cells[i, k])), j)
        cell = cells[i, j]
        if all(map(is_missing, cells[:, j])):
            raise error(i, j, "every value in this column is missing; leave it out with --drop")
        if is_missing(cell):
            raise error(i, j, f"the value is missing ({cell!r}); {FILL_ADVICE}")
        if is_number(cell) and np.isnan(readings[mark][i, j]):
            raise error(i, j, f"{cell!r} does not use a decimal {mark}, as the table does")
        advice = "" if any(map(is_number, cells[:, j])) else "; leave the column out with --drop"
        raise error(i, j, f"{cell[:40]!r} is not a finite number{advice}")
    if decimal is None and not any(faults.values()):
        for i, j in np.argwhere(readings["point"] != readings["comma"])[:1]:
            fault = "has either a decimal mark or a thousands separator"
            raise error(i, j, f"{cells[i, j]!r} {fault}; give --decimal point or --decimal comma")
    return readings[mark], mark


def _check_whole_rows(grid: Grid) -> None:
    """A short row has lost a cell at an unknown place, which is no gap to fill."""
    if grid.lengths is not None and (short := grid.lengths < grid.columns[-1]).any():
        raise grid.error(short.argmax(), -1, "this row has fewer cells than the others")


def parse(grid: Grid, hints: Hints) -> tuple[Array, str]:
    """The cells' values, and the decimal mark of those that are text."""
    if grid.exact is None and not hints.allows_gaps:
        return _parse_text(grid, hints.decimal)
    values = np.full(grid.cells.shape, np.nan) if grid.exact is None else grid.exact.copy()
    unread = ~np.isfinite(values)
    if hints.allows_gaps:
        _check_whole_rows(grid)
        unread[unread] = ~np.fromiter(map(is_missing, grid.cells[unread]), bool)
    rest = unread.any(axis=0)
    if not rest.any():
        return values, "point"
    # A zero reads the same under either mark, so it stands in for the cells that are settled.
    text = grid.take(columns=rest)
    cells = np.where(unread[:, rest], text.cells, "0")
    parsed, mark = _parse_text(text._replace(cells=cells), hints.decimal)
    values[unread] = parsed[unread[:, rest]]
    return values, mark
