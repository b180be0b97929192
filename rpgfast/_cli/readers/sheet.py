"""What a sheet's XML holds and declares.

openpyxl's read-only sheets hide merges, tables and hidden rows, and its ordinary ones load the
whole workbook. So its parser is used directly, and its version is capped.
"""

import posixpath
from collections.abc import Iterator
from typing import Any

from openpyxl.packaging.relationship import get_dependents, get_rels_path
from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser
from openpyxl.worksheet.cell_range import CellRange
from openpyxl.xml.functions import fromstring

from .grid import UNCALCULATED

_TRUE = ("1", "true")
_XLSXWRITER_ENGINE = "124519"  # the version of Excel's engine that XlsxWriter claims


def _awaits_calculation(archive: Any) -> bool:
    """Whether the workbook says that its formulas' stored values are not to be trusted."""
    for name in archive.namelist():
        if posixpath.basename(name) == "workbook.xml":
            for settings in fromstring(archive.read(name)).findall("{*}calcPr"):
                return settings.get("fullCalcOnLoad") in _TRUE or (
                    settings.get("calcOnSave") == "0"
                    and settings.get("calcId") == _XLSXWRITER_ENGINE
                )
    return False


class Sheet(WorkSheetParser):
    """The merges and the hidden rows and columns are known once `rows` is exhausted."""

    def __init__(self, worksheet: Any) -> None:
        book = worksheet.parent
        super().__init__(
            None,
            worksheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        self.archive, self.path = book._archive, worksheet._worksheet_path
        self.is_stale = _awaits_calculation(self.archive)

    def parse_cell(self, element: Any) -> tuple[int, int, Any]:
        cell = super().parse_cell(element)
        value = cell["value"]
        if element.find(FORMULA_TAG) is not None:
            stored = element.findtext(VALUE_TAG)
            if self.is_stale:  # programs that cannot calculate store nothing, or a zero
                is_known = value is not None and stored != "0"
            else:  # the empty text is a value, as in =IF(A1 > 0, A1, "")
                is_known = value is not None or (stored == "" and element.get("t") == "str")
            value = value if is_known else UNCALCULATED
        return cell["row"], cell["column"], value

    def rows(self) -> Iterator[list[tuple[int, int, Any]]]:
        """Each stored cell's row, column and value, for each row that has any."""
        with self.archive.open(self.path) as self.source:
            for _, cells in self.parse():
                if filled := [cell for cell in cells if cell[2] is not None]:
                    yield filled

    def merges(self) -> list[CellRange]:
        return list(self.merged_cells.mergeCell) if self.merged_cells else []

    def hidden_rows(self) -> list[int]:
        return [int(i) for i, row in self.row_dimensions.items() if row.get("hidden") in _TRUE]

    def hidden_columns(self) -> list[int]:
        spans = [span for span in self.column_dimensions.values() if span.get("hidden") in _TRUE]
        last = 2**14  # that a sheet can have
        return [j for s in spans for j in range(int(s["min"]), min(int(s["max"]), last) + 1)]

    def declared_tables(self) -> Iterator[tuple[CellRange, bool, int]]:
        """Each one's range, whether it has a header, and its number of totals rows."""
        if (links := get_rels_path(self.path)) in self.archive.namelist():
            for link in get_dependents(self.archive, links):
                if link.Type.endswith("/table"):
                    table = fromstring(self.archive.read(link.target))
                    totals = int(table.get("totalsRowCount", 0))
                    yield CellRange(table.get("ref")), table.get("headerRowCount") != "0", totals
