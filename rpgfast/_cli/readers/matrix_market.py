"""Matrix Market files, with every line checked against the header.

SciPy's reader trusts the header: it cuts 2.75 to 2 in an integer file, ignores what follows a
number, doubles a symmetric matrix that has both triangles, and pads a short array with zeros.
"""

import codecs
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..._base.checks import Array
from .arrays import checked_values
from .cells import marked_encoding
from .dataset import Dataset, Hints, reading_as
from .expansion import check_room, check_shape, text_bytes

# About the memory that reading takes, in bytes: for each byte of text, and for each number.
_BYTE_COST, _NUMBER_COST = 2, 20
_FIELDS = "real", "double", "integer", "unsigned-integer", "pattern"
_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_COMMENT = re.compile(rb"^[ \t]*%.*", re.MULTILINE)
# Fortran writes 1.5D+03, and leaves out the letter before an exponent of three digits.
_FORTRAN = re.compile(rb"(\.\d*+)(?=[-+]\d{3}\b)|(?<=[\d.])[dD](?=[-+]?\d)")
_NUMBER = re.compile(rb"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)


class _Header(NamedTuple):
    shape: tuple[int, int]
    entries: int | None  # None for an array
    width: int  # numbers on each line
    symmetry: str
    last_line: int


def _lines(content: bytes, after: int = 0) -> Iterator[tuple[int, list[bytes]]]:
    """The number and the words of each line that is neither blank nor a comment."""
    for number, line in itertools.islice(enumerate(io.BytesIO(content), 1), after, None):
        if (words := line.split()) and not words[0].startswith(b"%"):
            yield number, words


def _header(content: bytes) -> _Header:
    banner = content[:1000].lstrip().partition(b"\n")[0].decode("latin-1").lower().split()
    if len(banner) < 5 or banner[0].lstrip("%") != "matrixmarket" or banner[0][0] != "%":
        raise ValueError("line 1 is not like '%%MatrixMarket matrix coordinate real general'")
    kind, layout, field, symmetry = banner[1:5]
    fields = _FIELDS if layout == "coordinate" else _FIELDS[:-1]
    choices = ("matrix",), ("coordinate", "array"), fields, _MIRROR_SIGNS
    for word, known in zip((kind, layout, field, symmetry), choices, strict=True):
        if word not in known:
            raise ValueError(f"line 1 says {word!r}, and only these are read: {', '.join(known)}")

    number, words = next(_lines(content), (2, []))
    meaning = ["rows", "columns"] + ["entries"] * (layout == "coordinate")
    if len(words) != len(meaning) or not all(word.isdigit() for word in words):
        raise ValueError(f"line {number} must hold these whole numbers: {', '.join(meaning)}")
    m, n, *entries = map(int, words)
    if symmetry != "general" and m != n:
        raise ValueError(f"a {symmetry} matrix must be square, and this one is {m} x {n}")
    if layout == "array":
        return _Header((m, n), None, 1, symmetry, number)
    return _Header((m, n), entries[0], 2 if field == "pattern" else 3, symmetry, number)


def _table(content: bytes, header: _Header) -> Array | None:
    """A row for each line of the body, or None unless all are plain and of the right width."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of an empty body
            table = np.loadtxt(
                io.BytesIO(content),
                comments=None,
                skiprows=header.last_line,
                ndmin=2,
                encoding="latin-1",
            )
    except ValueError:
        return None
    if not table.size:
        return np.empty((0, header.width))
    return table if table.shape[1] == header.width else None


def _body(content: bytes, header: _Header) -> Array:
    if (table := _table(content, header)) is not None:
        return table
    content = _FORTRAN.sub(rb"\1e", _COMMENT.sub(b"", content))
    if (table := _table(content, header)) is not None:
        return table
    for number, words in _lines(content, header.last_line):
        if not all(map(_NUMBER.fullmatch, words)):
            raise ValueError(f"line {number} holds something other than plain numbers")
        if len(words) != header.width:
            fault = f"holds {len(words)} number(s), and the header calls for {header.width}"
            raise ValueError(f"line {number} {fault}")
    raise ValueError("its lines are not plain numbers")


def _check_count(found: int, expected: int) -> None:
    if found != expected:
        cause = "; it may be truncated" * (found < expected)
        raise ValueError(f"it holds {found} entries, and its header calls for {expected}{cause}")


def _refuse_asymmetry(rows: Any, columns: Any, symmetry: str) -> None:
    """For the first of the cells that disagree with their mirrors, if there are any."""
    if len(rows):
        i, j = rows[0] + 1, columns[0] + 1
        fault = f"entry ({i}, {i}) is not zero" if i == j else f"({i}, {j}) and ({j}, {i}) disagree"
        raise ValueError(f"the header says {symmetry}, but {fault}")


def _differ(a: Array, b: Array) -> Any:
    return ~np.isclose(a, b, rtol=1e-12, atol=0.0, equal_nan=True)


def _dense(values: Array, header: _Header) -> Array:
    (m, n), sign = header.shape, _MIRROR_SIGNS[header.symmetry]
    if not sign or len(values) == m * n:
        _check_count(len(values), m * n)
        matrix = values.reshape(n, m).T
        if sign:
            rows, columns = np.nonzero(_differ(matrix, sign * matrix.T))
            _refuse_asymmetry(rows, columns, header.symmetry)
        return matrix
    _check_count(len(values), n * (n + sign) // 2)
    columns, rows = np.triu_indices(n, sign < 0)  # the lower triangle, column by column
    matrix = np.zeros((n, n))
    matrix[columns, rows], matrix[rows, columns] = sign * values, values
    return matrix


def _mirrored(stored: Any, symmetry: str) -> Any:
    """Each entry and its mirror once, whether the file has one of them or both."""
    rows, columns = np.r_[stored.row, stored.col], np.r_[stored.col, stored.row]
    values = np.r_[stored.data, _MIRROR_SIGNS[symmetry] * stored.data]
    order = np.lexsort((columns, rows))
    rows, columns, values = rows[order], columns[order], values[order]
    again = (rows[1:] == rows[:-1]) & (columns[1:] == columns[:-1])
    clashes = np.flatnonzero(again & _differ(values[1:], values[:-1]))
    _refuse_asymmetry(rows[clashes], columns[clashes], symmetry)
    first = np.r_[True, ~again][: len(rows)]
    return scipy.sparse.coo_array((values[first], (rows[first], columns[first])), stored.shape)


def _sparse(table: Array, content: bytes, header: _Header, notes: list[str]) -> Any:
    places = table[:, :2]
    inside = ((places >= 1) & (places <= header.shape) & (places == places.round())).all(axis=1)
    if not inside.all():
        lines = itertools.islice(_lines(content, header.last_line), int(inside.argmin()), None)
        m, n = header.shape
        fault = f"names no cell of a {m} x {n} matrix, whose rows and columns count from 1"
        raise ValueError(f"line {next(lines)[0]} {fault}")
    is_pattern = header.width == 2
    values = np.ones(len(table)) if is_pattern else table[:, 2]
    matrix = scipy.sparse.coo_array((values, tuple(places.T.astype(np.int64) - 1)), header.shape)
    matrix = matrix.tocsr().tocoo()  # sums repeated entries
    if is_pattern:
        matrix.data[:] = 1.0
    elif repeats := len(table) - matrix.nnz:
        notes.append(f"{repeats} of the entries repeat a cell, and are added to it.")
    return matrix if header.symmetry == "general" else _mirrored(matrix, header.symmetry)


def read_matrix_market(path: Path, hints: Hints) -> Dataset:
    content, notes = text_bytes(path, _BYTE_COST), list[str]()
    with reading_as(".mtx"):
        if (encoding := marked_encoding(content)) not in (None, "utf-8"):
            content = content.decode(str(encoding)).encode()
        content = (
            content.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        )
        header = _header(content)
        check_shape(header.shape)
        check_room(len(content) + _NUMBER_COST * header.width * content.count(b"\n"))
        table = _body(content, header)
        if header.entries is None:
            matrix = _dense(table[:, 0], header)
        else:
            _check_count(len(table), header.entries)
            matrix = _sparse(table, content, header, notes)
    return Dataset(checked_values(matrix, hints), notes=notes)
