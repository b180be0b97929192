"""A table's cells, before anything is known of their meaning."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .dataset import CellError

ANY_NUMBER = "0.5"  # the cell of a stored number whose spelling is not needed
UNCALCULATED = "=?"  # the cell of a formula whose value the file does not hold


def tidy(cell: str) -> str:
    return cell.replace("\xa0", " ").strip()


def spelled(value: Any) -> str:
    """A typed cell as a CSV file would have it."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    if isinstance(value, bytes):  # as old writers left strings
        value = value.decode(errors="replace")
    return tidy(str(value)) if isinstance(value, str) else str(value).removesuffix(" 00:00:00")


class Grid(NamedTuple):
    """Trimmed strings that remember their row and column in the file."""

    cells: NDArray[Any]
    rows: NDArray[Any]
    columns: NDArray[Any]
    exact: NDArray[Any] | None = None  # what the file stores as a number, and elsewhere NaN
    lengths: NDArray[Any] | None = None  # how many cells each row of a text file has
    points_may_group: bool = False  # whether 1.234 may be a thousand and more
    widened: NDArray[Any] | None = None  # the cells that repeat a merged cell to their left
    headers: frozenset[int] = frozenset()  # the rows that the file declares to be headers
    categories: frozenset[int] = frozenset()  # the columns that it declares to hold labels

    def take(self, rows: Any = slice(None), columns: Any = slice(None)) -> "Grid":
        return self._replace(
            cells=self.cells[rows][:, columns],
            rows=self.rows[rows],
            columns=self.columns[columns],
            exact=None if self.exact is None else self.exact[rows][:, columns],
            lengths=None if self.lengths is None else self.lengths[rows],
            widened=None if self.widened is None else self.widened[rows][:, columns],
        )

    def as_labels(self, i: Any, j: Any) -> NDArray[Any]:
        """A row or a column, with every number spelled out."""
        cells = self.cells[i, j].copy()
        if self.exact is not None:
            stored = (cells == ANY_NUMBER) & np.isfinite(self.exact[i, j])
            cells[stored] = list(map(spelled, self.exact[i, j][stored].tolist()))
        return np.asarray(cells)

    def without_blanks(self) -> "Grid":
        filled = self.cells != ""
        return self.take(filled.any(axis=1), filled.any(axis=0))

    def error(self, i: Any, j: Any, fault: str) -> CellError:
        return CellError(self.rows[i], self.columns[j], fault)


def numbered(cells: NDArray[Any]) -> Grid:
    return Grid(cells, np.arange(1, cells.shape[0] + 1), np.arange(1, cells.shape[1] + 1))
