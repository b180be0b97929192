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
from .dataset import CellError, Hints, reading_as
from .expansion import check_room
from .grid import Grid, spelled
from .numbers import is_number

# About the memory that reading takes, in bytes: for each byte of XML, and for each cell.
_BYTE_COST, _CELL_COST = 5, 40
_ROWS_SAMPLED = 200


@contextlib.contextmanager
def _opened(path: Path, *, formulas: bool = False) -> Iterator[Any]:
    openpyxl = require("openpyxl", "xlsx", "Reading a workbook")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of what saving it would lose
        if file.read(4) == b"\xd0\xcf\x11\xe0":
            raise ValueError("it has a password, or the old .xls format; save it as a plain .xlsx")
        with reading_as(".xlsx"):
            with zipfile.ZipFile(file) as archive:
                parts = [part for part in archive.infolist() if "/media/" not in part.filename]
            check_room(_BYTE_COST * sum(part.file_size for part in parts))
            book = openpyxl.load_workbook(
                file, read_only=True, data_only=not formulas, keep_links=False
            )
        with contextlib.closing(book):
            yield book


def _rows(sheet: Any, skip: int = 0) -> Iterator[list[Any]]:
    """The cells that are stored, for each row that has any."""
    sheet.reset_dimensions()  # some programs record too small a range
    with reading_as(".xlsx"):
        for row in sheet.iter_rows(min_row=skip + 1):
            if stored := [cell for cell in row if hasattr(cell, "row")]:
                yield stored


def _holds_numbers(sheet: Any) -> bool:
    """Whether it could hold a table: two rows, each with two numbers."""
    rows = itertools.islice(_rows(sheet), _ROWS_SAMPLED)
    counts = (sum(is_number(spelled(cell.value)) for cell in row) for row in rows)
    return len(list(itertools.islice((count for count in counts if count >= 2), 2))) == 2


def _choose(sheets: list[Any], asked: str | None, notes: list[str]) -> Any:
    listing = ", ".join(repr(sheet.title) for sheet in sheets) or "none"
    if asked is not None:
        named = {str(i + 1): sheet for i, sheet in enumerate(sheets)}
        named |= {sheet.title.strip().casefold(): sheet for sheet in sheets}
        if (sheet := named.get(asked.strip().casefold())) is None:
            raise ValueError(f"it has no sheet {asked!r}; its sheets are {listing}")
        return sheet
    if len(sheets) == 1:
        return sheets[0]
    tables = [s for s in sheets if s.sheet_state == "visible" and _holds_numbers(s)]
    if len(tables) != 1:
        raise ValueError(f"its sheets are {listing}; choose one with --sheet")
    notes.append(f"Used the sheet {tables[0].title!r}, the only one that shows a table of numbers.")
    return tables[0]


def _check_calculated(path: Path, title: str, empty: set[tuple[int, int]]) -> None:
    """A program may write a formula without its value, which would pass for a blank cell."""
    with _opened(path, formulas=True) as book:
        for cell in itertools.chain.from_iterable(_rows(book[title])):
            if cell.data_type == "f" and (cell.row, cell.column) in empty:
                fault = "the formula has no stored value; open the workbook, and save it again"
                raise CellError(cell.row, cell.column, fault)


def _grid(rows: list[int], columns: list[int], values: list[Any]) -> Grid:
    """Only rows and columns that are in use, since one stray cell may lie a million rows down."""
    (row_numbers, i), (column_numbers, j) = (
        np.unique(places, return_inverse=True) for places in (rows, columns)
    )
    shape = len(row_numbers), len(column_numbers)
    check_room(_CELL_COST * shape[0] * shape[1])
    cells, exact = np.full(shape, "", object), np.full(shape, np.nan)
    cells[i, j] = np.fromiter(map(spelled, values), object)
    exact[i, j] = [value if type(value) in (int, float) else np.nan for value in values]
    # Numbers that are stored as text may come from any country.
    return Grid(cells, row_numbers, column_numbers, exact, points_may_group=True)


def read_sheet(path: Path, hints: Hints, notes: list[str]) -> Grid:
    rows, columns, values, empty = [], [], [], set()
    with _opened(path) as book:
        sheet = _choose(book.worksheets, hints.sheet, notes)
        for cell in itertools.chain.from_iterable(_rows(sheet, hints.skip_rows)):
            if (value := cell.value) is not None:
                rows.append(cell.row)
                columns.append(cell.column)
                values.append(value)
            elif cell.data_type == "n":
                empty.add((cell.row, cell.column))
    if empty:
        _check_calculated(path, sheet.title, empty)
    if not values:
        raise ValueError(f"the sheet {sheet.title!r} holds no data")
    return _grid(rows, columns, values)
