"""Output files: whole or absent, and safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from .._base.checks import Array
from .._base.files import replacing

_MONTH = "(jan|feb|mar(ch)?|apr(il)?|may|june?|july?|aug|sept?|oct|nov|dec)"
# What a spreadsheet would run as a formula, or change into a different number or a date.
_CONVERTED = re.compile(
    r"\s*[-=+@].*|0\d+|\d{16,}|\d+\.\d*0|[\d.]+e[-+]?\d+|\d{1,2}[-/:]\d{1,2}|true|false"
    rf"|{_MONTH}[- ]?\d{{1,2}}|\d{{1,2}}[- ]?{_MONTH}",
    re.IGNORECASE | re.DOTALL,
)


def as_text(name: str) -> str:
    return f"'{name}" if _CONVERTED.fullmatch(name) else name


def table_bytes(values: Array, heading: str, names: Sequence[str]) -> bytes:
    """CSV with a named row for each row of `values`, and a column for each component."""
    frame = pd.DataFrame(
        values,
        index=pd.Index([as_text(name) for name in names], name=heading),
        columns=[f"PC{j + 1}" for j in range(values.shape[1])],
    )
    # Quoted names cannot be split by a spreadsheet that expects another delimiter.
    text: str = frame.to_csv(lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def write_atomically(path: Path, content: bytes) -> None:
    try:
        with replacing(path) as file:
            file.write(content)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}") from error
