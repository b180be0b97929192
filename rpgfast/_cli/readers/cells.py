"""From a text file's bytes to a grid of strings: the encoding and the delimiter."""

import codecs
import csv
import io
import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .dataset import CellError, Hints
from .expansion import check_room, text_bytes
from .grid import Grid, numbered, tidy
from .numbers import is_number

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# About the memory that reading takes, in bytes: for each byte of text, and for each cell.
_BYTE_COST, _CELL_COST = 12, 20
_DELIMITERS = "\t;,| "
# In Western European text, characters beyond ASCII are letters or units, and come in ones or twos.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{3}|[^\x00-\x7f\xa0\xb0-\xb3\xb5\xc0-\xff\u20ac\u2013\u2019]"
)


def marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits and delimiters in UTF-16 have a zero in every other byte.
    even, odd = content[0:4000:2].count(0), content[1:4000:2].count(0)
    if max(even, odd) > min(len(content), 4000) / 4 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _error_after(text: str, fault: str) -> CellError:
    """For a fault that is found before the delimiter is known."""
    lines = re.split(r"\r\n?|\n", text)
    return CellError(len(lines), 1 + max(map(lines[-1].count, _DELIMITERS[:-1])), fault)


def _decode(content: bytes, asked: str | None, notes: list[str]) -> str:
    marked = marked_encoding(content)
    encoding = marked or asked or "utf-8"
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook or an archive, not text; save it as .xlsx or CSV")
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        before = content[: error.start].decode(encoding, "replace")
    if not (marked or asked):
        western = content.decode("cp1252", "replace")
        if not _NOT_WESTERN.search(western):
            notes.append("Not UTF-8, so read as cp1252. If names look wrong, give --encoding.")
            return western
    fault = f"the text is not valid {encoding}; name its encoding, as in --encoding cp1250"
    raise _error_after(before, fault)


def _rows(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _detect_delimiter(text: str, delimiters: str) -> str:
    """The one that splits most rows and leaves the largest share of numbers."""
    sample = "\n".join(itertools.islice(filter(str.strip, io.StringIO(text)), 60))

    def merit(delimiter: str) -> float:
        try:
            rows = [row for row in _rows(sample, delimiter) if row]
        except csv.Error:
            return -1.0
        rows = rows[len(rows) // 2 :]  # titles come first
        cells = [cell.strip() for row in rows for cell in row[:50] if cell.strip()]
        if not cells or 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return -1.0
        share = sum(map(is_number, cells)) / len(cells)
        return share / 4 if delimiter == " " else share  # labels and padding hold spaces too

    best = max(delimiters, key=merit)
    return best if merit(best) >= 0 else ","


def _row_lengths(text: str, delimiter: str) -> NDArray[Any]:
    """pandas must be told the longest, and pads the others without a word."""
    lengths: list[int] = []
    try:
        for row in _rows(text + "\n\n", delimiter):
            lengths.append(len(row))
    except csv.Error:  # a field of absurd length
        lengths.append(1)
    if lengths[-1]:  # the blank line that was added has been swallowed
        raise CellError(len(lengths), lengths[-1], "a quotation mark in this row is never closed")
    return np.array(lengths)


def read_cells(path: Path, hints: Hints, notes: list[str], delimiters: str = _DELIMITERS) -> Grid:
    """Every row and column of the file, with skipped rows blank."""
    content = text_bytes(path, _BYTE_COST)
    text = _decode(content, hints.encoding, notes).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise _error_after(text[: text.index("\0")], "a zero byte, which text does not hold")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    delimiter = hints.delimiter
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):  # Excel's convention
        delimiter, lines[0] = delimiter or declared[1], ""
    text = "\n".join("" if i < hints.skip_rows else line for i, line in enumerate(lines))
    if not text.strip():
        raise ValueError("it holds no data")
    delimiter = delimiter or _detect_delimiter(text, delimiters)
    lengths = _row_lengths(text, delimiter)
    check_room(_BYTE_COST * len(text) + _CELL_COST * len(lengths) * float(lengths.max()))
    frame = pd.read_csv(
        io.StringIO(text),
        sep=delimiter,
        header=None,
        names=range(lengths.max()),
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
    )
    grid = numbered(np.frompyfunc(tidy, 1, 1)(frame.to_numpy()))
    # Semicolons come from places where a point groups thousands.
    return grid._replace(lengths=lengths[: len(frame)], points_may_group=delimiter == ";")
