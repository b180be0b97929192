"""From a sheet of an Excel workbook to a grid of cells."""

import contextlib
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.optional import require
from .dataset import Hints, listing, reading_as
from .expansion import check_room
from .grid import UNCALCULATED, Grid, spelled
from .numbers import is_number

WORKBOOKS = (".xlsx", ".xlsm")
# About the memory that reading takes, in bytes: for each byte of XML, and for each cell.
_BYTE_COST, _CELL_COST = 5, 40
_ROWS_SAMPLED = 200


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    openpyxl = require("openpyxl", "xlsx", "Reading a workbook")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of what saving it would lose
        if file.read(4) == b"\xd0\xcf\x11\xe0":
            raise ValueError("it has a password, or the old .xls format; save it as a plain .xlsx")
        with reading_as(".xlsx"):
            with zipfile.ZipFile(file) as archive:
                parts = [part for part in archive.infolist() if "/media/" not in part.filename]
            check_room(_BYTE_COST * sum(part.file_size for part in parts))
            book = openpyxl.load_workbook(file, read_only=True, keep_links=False)
        with contextlib.closing(book):
            yield book


def _parser(worksheet: Any) -> Any:
    from .sheet import Sheet  # late, because it needs openpyxl

    return Sheet(worksheet)


def _holds_numbers(worksheet: Any) -> bool:
    """Whether it could hold a table: two rows, each with two numbers."""
    with reading_as(".xlsx"):
        rows = itertools.islice(_parser(worksheet).rows(), _ROWS_SAMPLED)
        counts = (sum(v is UNCALCULATED or is_number(spelled(v)) for *_, v in row) for row in rows)
        return len(list(itertools.islice((count for count in counts if count >= 2), 2))) == 2


def _choose(sheets: list[Any], asked: str | None, notes: list[str]) -> Any:
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    titles = ", ".join(repr(s.title) + " (hidden)" * (s not in visible) for s in sheets) or "none"
    if asked is not None:
        named = {str(i + 1): sheet for i, sheet in enumerate(visible)}
        named |= {sheet.title.strip().casefold(): sheet for sheet in sheets}
        if (sheet := named.get(asked.strip().casefold())) is None:
            raise ValueError(f"it has no sheet {asked!r}; its sheets are {titles}")
        if len(visible) < len(sheets):
            notes.append(f"Used the sheet {sheet.title!r}. Hidden sheets have no number.")
        return sheet
    if len(sheets) == 1:
        return sheets[0]
    tables = list(filter(_holds_numbers, visible))
    if len(tables) != 1:
        raise ValueError(f"its sheets are {titles}; choose one with --sheet")
    notes.append(f"Used the sheet {tables[0].title!r}, the only one that shows a table of numbers.")
    return tables[0]


def _grid(stored: list[tuple[int, int, Any]], transposed: bool) -> Grid:
    """Only rows and columns that are in use, since one stray cell may lie a million rows down."""
    *places, values = zip(*stored, strict=True)
    (rows, i), (columns, j) = (np.unique(axis, return_inverse=True) for axis in places)
    shape = len(rows), len(columns)
    check_room(_CELL_COST * shape[0] * shape[1])
    cells, exact = np.full(shape, "", object), np.full(shape, np.nan)
    cells[i, j] = np.fromiter(map(spelled, values), object)
    exact[i, j] = [value if type(value) in (int, float) else np.nan for value in values]
    # TRUE and FALSE are 1 and 0 in a variable of their own. Among numbers they are a slip.
    has_numbers = np.isfinite(exact).any(axis=int(transposed))
    for row, column, value in zip(i, j, values, strict=True):
        if type(value) is bool and not has_numbers[row if transposed else column]:
            cells[row, column], exact[row, column] = str(int(value)), value
    # Numbers that are stored as text may come from any country.
    return Grid(cells, rows, columns, exact, points_may_group=True, widened=np.zeros(shape, bool))


def _block(grid: Grid, top: int, area: Any) -> tuple[slice, slice]:
    """Where a range of the sheet lies in the grid, from the row `top` down."""
    rows = np.searchsorted(grid.rows, (top, area.max_row + 1))
    return slice(*rows), slice(*np.searchsorted(grid.columns, (area.min_col, area.max_col + 1)))


def _as_declared(grid: Any, sheet: Any, notes: list[str]) -> Grid:
    """With each merged cell's value across its range, and without the totals of tables."""
    for area in sheet.merges():
        i, j = _block(grid, area.min_row, area)
        if area.min_row in grid.rows[i] and area.min_col in grid.columns[j]:
            for layer in grid.cells, grid.exact:
                layer[i, j] = layer[i.start, j.start]
            grid.widened[i, j.start + 1 : j.stop] = True
    headers = set()
    for area, has_header, totals in sheet.declared_tables():
        headers |= {area.min_row} if has_header else set()
        if totals:
            block = _block(grid, area.max_row + 1 - totals, area)
            grid.cells[block], grid.exact[block] = "", np.nan
            notes.append(f"Row {area.max_row} holds a table's totals, and is left out.")
    declared: Grid = grid._replace(headers=frozenset(headers))
    return declared


def read_sheet(path: Path, hints: Hints, notes: list[str]) -> Grid:
    with _opened(path) as book:
        worksheet = _choose(book.worksheets, hints.sheet, notes)
        with reading_as(".xlsx"):
            sheet = _parser(worksheet)
            if stored := list(itertools.chain.from_iterable(sheet.rows())):
                grid = _as_declared(_grid(stored, hints.transpose), sheet, notes)
                hidden = sheet.hidden_rows(), sheet.hidden_columns()
    if not stored or grid.rows[-1] <= hints.skip_rows:
        raise ValueError(f"the sheet {worksheet.title!r} holds no data")
    grid = grid.take(grid.rows > hints.skip_rows)
    for kind, used, unseen in zip(
        ("rows", "columns"), (grid.rows, grid.columns), hidden, strict=True
    ):
        if found := np.intersect1d(used, np.array(unseen, int)).tolist():
            notes.append(f"Hidden {kind}, which are read like the others: {listing(found)}.")
    return grid
