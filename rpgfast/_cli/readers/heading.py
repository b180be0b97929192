"""Finds the top of a table: skips its titles, and splits off its header.

Where a file can be read in two ways, the error names the option that decides.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import numbers
from .dataset import Hints
from .grid import Grid
from .numbers import is_number, is_text

IDENTIFIER = re.compile(
    r"(.*[ _.])?id|index|row|row\.?names?|#|no\.|unnamed: 0(\.\d+)?", re.IGNORECASE
)


def _lacks_only_a_corner(grid: Grid, filled: NDArray[Any], top: int, transposed: bool) -> bool:
    """Whether a row is a header with no name for the labels, even if gaps fill the next row."""
    count, below = filled[top].sum(), grid.cells[top + 1][filled[top + 1]]
    if count < max(2, filled[top + 1 :].any(axis=0).sum() - 1):
        return False
    if filled[top, 0]:  # as R writes it
        return len(below) > count and not mostly_text(below[1:])
    return transposed or not all(map(is_text, below))


def _skip_titles(grid: Grid, transposed: bool, notes: list[str]) -> Grid:
    """A title is a row of text above the table that is shorter than the table's rows."""
    filled = grid.cells != ""
    if grid.widened is not None:
        filled &= ~grid.widened
    counts = filled.sum(axis=1)
    width = int(np.sort(counts)[len(counts) * 3 // 4])
    top = 0
    while top + 1 < len(counts) and counts[top] < width and grid.rows[top] not in grid.headers:
        row, below = grid.cells[top][filled[top]], grid.cells[top + 1][filled[top + 1]]
        wordy = is_text(row[0]) or row[0].startswith("#")
        brief = len(row) == 1 and filled[top, 0]
        # Directly above the numbers, a row of several cells is a header or a sample with gaps.
        above_text = 2 * sum(map(is_number, below)) < len(below) or len(below) < width - 1
        if not (wordy and (brief or above_text)) or _lacks_only_a_corner(
            grid, filled, top, transposed
        ):
            break
        top += 1
    if top and not any(map(is_text, grid.cells[top, 1:])):  # no header follows
        labelled = is_text(grid.cells[top, 0])
        for i in range(top):
            if any(map(is_number, grid.cells[i])) or (
                labelled and grid.rows[i] + 1 == grid.rows[top]
            ):
                raise grid.error(i, filled[i].argmin(), "a value is missing; or give --skip-rows")
    if top:
        notes.append(f"Skipped the title above row {grid.rows[top]}.")
    return grid.take(slice(top, None)).without_blanks()


def _looks_like_an_axis(values: NDArray[Any]) -> bool:
    """Years, wavelengths or column numbers: too orderly to be a sample."""
    steps = np.diff(values)
    if not (np.isfinite(values).all() and len(steps) and ((steps > 0).all() or (steps < 0).all())):
        return False
    even = np.allclose(steps, steps.mean(), rtol=0.1 if len(values) >= 5 else 1e-6, atol=0)
    return len(values) >= 8 or (even and len(values) >= 3) or values.tolist() == [0, 1]


def counts_up(column: NDArray[Any]) -> bool:
    return all(map(str.isdecimal, column)) and bool((np.diff(column.astype(float)) == 1).all())


def mostly_text(column: NDArray[Any]) -> bool:
    return 2 * sum(map(is_text, column)) > len(column)


def _has_header(grid: Grid, transposed: bool) -> bool:
    first, body = grid.cells[0], grid.cells[1:51]
    if grid.rows[0] in grid.headers:
        return True
    if first[0] == "" and (mostly_text(body[:, 0]) or counts_up(body[:, 0])):
        return True
    if transposed and IDENTIFIER.fullmatch(first[0]):
        return True
    numeric = np.flatnonzero([not mostly_text(column) for column in body.T])
    text = [j for j in numeric if is_text(first[j])]
    digits = [j for j in numeric if is_number(first[j])]
    if text and not digits:
        return True
    ask = "give --header if this row names the columns, or else --no-header"
    if text:
        raise grid.error(0, text[0], f"{first[text[0]]!r} is text in a row of numbers; {ask}")
    if len(numeric) and _looks_like_an_axis(numbers.rough_values(first[numeric])):
        others = [_looks_like_an_axis(numbers.rough_values(row[numeric])) for row in body[:9]]
        if 2 * sum(others) < len(others):
            raise grid.error(0, numeric[0], f"the row's numbers run in sequence; {ask}")
    return not len(numeric)


def _without_comment_mark(grid: Grid) -> Grid:
    """`numpy.savetxt` starts its header with "# ", which is a cell if spaces divide them."""
    if grid.cells[0, 0] != "#" or (grid.cells[1:, -1] != "").any():
        return grid
    grid.cells[0, :-1] = grid.cells[0, 1:].copy()
    return grid.take(columns=slice(-1))


def _split_header(grid: Grid) -> tuple[NDArray[Any], Grid]:
    header, body = grid.cells[0].copy(), grid.take(slice(1, None))
    header[0] = header[0].removeprefix("# ")  # as numpy.savetxt writes it
    if header[-1] == "" and header[0] != "" and (body.cells[:, -1] != "").all():
        first = body.cells[:, 0]
        # R gives the row names no heading. With one such as "id", it is the last name that is lost.
        if (mostly_text(first) or counts_up(first)) and not IDENTIFIER.fullmatch(header[0]):
            header = np.roll(header, 1)
    return header, body


def _check_row_lengths(grid: Grid) -> None:
    """A stray cell would otherwise be reported as a gap in every other row."""
    filled = grid.cells != ""
    if 2 * filled[:, -1].sum() < len(filled) and not filled[0, -1]:
        row = int(filled[:, -1].argmax())
        raise grid.error(row, -1, "this row has more cells than the others")


def header_and_body(grid: Grid, hints: Hints, notes: list[str]) -> tuple[NDArray[Any] | None, Grid]:
    grid = grid.without_blanks()
    if len(grid.rows) > 1:
        grid = _skip_titles(grid, hints.transpose, notes)
    if len(grid.rows) < 2:
        raise ValueError("it holds fewer than two rows of data")
    grid = _without_comment_mark(grid)
    _check_row_lengths(grid)
    if _has_header(grid, hints.transpose) if hints.header is None else hints.header:
        return _split_header(grid)
    if hints.header is None:
        notes.append("Found no header, so the first row is data.")
    return None, grid
