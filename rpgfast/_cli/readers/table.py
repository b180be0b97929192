"""Finds the row labels and the variables in a table's body.

Where a file can be read in two ways, the error names the option that decides.
"""

import itertools
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import numbers
from .dataset import Dataset, Hints
from .grid import UNCALCULATED, Grid
from .heading import IDENTIFIER, counts_up, mostly_text
from .numbers import is_missing, is_text

_QUANTITY = re.compile(r"-?[$\u20ac\xa3] ?-?[\d.,]+|-?[\d.,]+( ?[%$\u20ac\xa3]| [^\W\d]{1,3})")
_SPOILT = re.compile(r"inf(inity)?|[A-Z]{1,3}[$ ] ?-?\d+[.,]\d+", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_RECALCULATE = "the formula has no stored value; open the workbook, recalculate it, and save it"


def _check_calculated(grid: Grid) -> None:
    if grid.exact is not None:
        for i, j in np.argwhere(grid.cells == UNCALCULATED)[:1]:
            raise grid.error(i, j, _RECALCULATE)


def _has_labels(body: Grid, name: str | None) -> bool:
    column = body.cells[:, 0]
    if body.cells.shape[1] == 1:
        return False
    if name == "" or body.columns[0] in body.categories or IDENTIFIER.fullmatch(name or ""):
        return True
    if all(map(_QUANTITY.fullmatch, column)):
        raise body.error(0, 0, f"{column[0]!r} has a unit; remove it, or give --labels")
    if len(column) >= 5 and counts_up(column):
        ask = "give --labels if it names the rows, or else --no-labels"
        raise body.error(0, 0, f"this column counts up in steps of 1; {ask}")
    return mostly_text(column)


def _is_word(cell: str) -> bool:
    """Text that is not a number with a unit or a slip in it."""
    return cell[:1].isalpha() and not is_missing(cell) and not _SPOILT.fullmatch(cell)


def _holds_words(cells: NDArray[Any]) -> bool:
    return all(_is_word(cell) or is_missing(cell) for cell in cells) and any(map(_is_word, cells))


def _set_text_aside(
    body: Grid,
    header: NDArray[Any] | None,
    keep: NDArray[Any],
    asked: bool | None,
    notes: list[str],
) -> list[str] | None:
    """Clear `keep` for the row labels and for columns of words. Returns the labels."""
    first = None if header is None else header[0]
    source = 0 if keep[0] and (_has_labels(body, first) if asked is None else asked) else None
    labels = None
    for j in np.flatnonzero(keep):
        column = body.cells[:, j]
        is_category = body.columns[j] in body.categories
        if j == source or is_category or _holds_words(column):
            keep[j] = False
            name = f" ({header[j]})" if header is not None and header[j] else ""
            where = f"Column {body.columns[j]}{name}" if body.columns[j] else "The index"
            distinct = labels is None and asked is None and len(set(column)) == len(column)
            if j == source or (distinct and (is_category or all(map(_is_word, column)))):
                _check_calculated(body.take(columns=[j]))
                labels = column.tolist()
                notes.append(f"{where} names the rows.")
                if _SUMMARY.fullmatch(last := labels[-1]) and (
                    header is None or last not in header
                ):
                    raise body.error(-1, j, f"{last!r} is not a sample; remove or rename the row")
            else:
                kind = "categories" if is_category else "words"
                notes.append(f"{where} holds {kind}, and is left out.")
    return labels


def _set_counters_aside(
    body: Grid, header: NDArray[Any] | None, keep: NDArray[Any], notes: list[str]
) -> None:
    """Clear `keep` for identifiers beyond the first column, and point out other counters."""
    for j in np.flatnonzero(keep[1:]) + 1:
        column, name = body.cells[:, j], "" if header is None else header[j]
        where = f"Column {body.columns[j]}" + f" ({name})" * bool(name)
        if len(column) < 5 or not all(map(str.isdecimal, column)):
            continue
        if IDENTIFIER.fullmatch(name) and len(set(column)) == len(column):
            keep[j] = False
            notes.append(f"{where} numbers the rows, and is left out.")
        elif counts_up(column):
            notes.append(f"{where} counts up in steps of 1. If it is no variable, give --drop.")


def _kept_rows(labels: list[str], names: set[str], dropped: set[str]) -> NDArray[Any]:
    """Where the rows are the variables again, as in a correlation matrix, --drop takes both."""
    is_square = set(labels) - dropped == names
    return np.array([not (is_square and label in dropped) for label in labels])


def _kept_columns(
    grid: Grid, header: NDArray[Any] | None, drop: tuple[str, ...]
) -> tuple[NDArray[Any], list[str]]:
    """Also returns the names in `drop` that no column has."""
    keep, unmatched = np.ones(len(grid.columns), bool), []
    for name in drop:
        named = header is not None and name in header
        found = header == name if named else grid.columns.astype(str) == name
        if not np.any(found):
            unmatched.append(name)
        keep &= ~found
    return keep, unmatched


def _variable_rows(
    body: Grid, labels: list[str] | None, drop: tuple[str, ...], notes: list[str]
) -> NDArray[Any]:
    """Where the variables are in rows, it is rows that are dropped by name or hold words."""
    keep = ~np.isin(labels, drop) if labels and drop else np.ones(len(body.rows), bool)
    for i in np.flatnonzero(keep):
        if _holds_words(body.cells[i]):
            keep[i] = False
            name = f" ({labels[i]})" if labels else ""
            notes.append(f"Row {body.rows[i]}{name} holds words, and is left out.")
    if not keep.any():
        raise ValueError("no row of numbers is left")
    return keep


def _only(found: NDArray[Any], kind: str, name: str) -> NDArray[Any]:
    if found.sum() > 1:
        raise ValueError(f"{found.sum()} {kind} are named {name!r}")
    return np.flatnonzero(found)


def _take_annotations(
    header: NDArray[Any] | None, body: Grid, keep: NDArray[Any], hints: Hints
) -> tuple[Grid, Any, Any]:
    """The body less the row that annotates its columns, the column that annotates its rows, and
    that row. Either may be None. Clears `keep` for the column."""
    column_name, row_name = hints.annotations
    column = row = None
    if row_name and is_text(row_name):
        for i in _only((body.cells == row_name).any(axis=1), "rows", row_name):
            _check_calculated(body.take([i]))
            row, body = body.as_labels(i, slice(None)), body.take(body.rows != body.rows[i])
    if column_name:
        for j in _only(~_kept_columns(body, header, (column_name,))[0], "columns", column_name):
            _check_calculated(body.take(columns=[j]))
            column, keep[j] = body.as_labels(slice(None), j), False
    return body, column, row


def read_table(header: NDArray[Any] | None, body: Grid, hints: Hints, notes: list[str]) -> Dataset:
    """The table as it lies in the file, even if it is then to be transposed."""
    keep, unmatched = _kept_columns(body, header, hints.drop)
    dropped = set() if header is None else set(header[~keep])
    body, of_rows, of_columns = _take_annotations(header, body, keep, hints)
    labels = _set_text_aside(body, header, keep, hints.labels, notes)
    for name in unmatched:
        if not (hints.transpose and name in (labels or ())):
            raise ValueError(f"there is no column {'or row ' * hints.transpose}{name!r} to drop")
    _set_counters_aside(body, header, keep, notes)
    if not keep.any():
        raise body.error(0, 0, "no column holds numbers")

    body, names = body.take(columns=keep), None if header is None else header[keep].tolist()
    rows = np.ones(len(body.rows), bool)
    if labels and names and hints.covariance is not False:
        rows &= _kept_rows(labels, set(names), dropped)
    if hints.transpose:
        rows &= _variable_rows(body, labels, hints.drop, notes)
        if names and _SUMMARY.fullmatch(names[-1]) and names[-1] not in (labels or ()):
            raise body.error(0, -1, f"{names[-1]!r} is not a sample; leave it out with --drop")
    if not rows.all():
        body, labels = body.take(rows), labels and list(itertools.compress(labels, rows))
    _check_calculated(body)
    if names and UNCALCULATED in names:
        raise ValueError(
            f"the name of column {body.columns[names.index(UNCALCULATED)]}: {_RECALCULATE}"
        )
    values, mark = numbers.parse(body, hints)
    if mark == "comma":
        notes.append("Read with decimal commas.")
    if names and "" in names:
        raise body.error(0, names.index(""), "the header has no name for this column")
    data = Dataset(values, names, labels, notes, columns=body.columns.tolist())
    data.classes = None if of_rows is None else of_rows[rows].tolist()
    data.groups = None if of_columns is None else of_columns[keep].tolist()
    return data
