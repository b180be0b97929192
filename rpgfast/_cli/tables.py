"""Tables of results, which are safe to open in a spreadsheet."""

import csv
import os
import re
from collections.abc import Sequence

import pandas as pd

from .._base.checks import Array
from .readers import Dataset

_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t(ember)?)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?"
)
# What a spreadsheet accepts beside digits in a number, an amount, a date or a time.
_TRIMMINGS = re.compile(
    rf"{_MONTH}|(?<=\d)([ap]m| [ap]m?|z)$|(?<=[\d.])[et](?=[-+]?\d)|[-+/:.,%()\s$\xa3\xa5\u20ac]",
    re.IGNORECASE,
)
_SHOWN_AS_TYPED = re.compile(r"(0|[1-9]\d{0,10})(\.\d{0,9}[1-9])?")
_EVALUATED = re.compile(r"\s*([-=+@].*|true|false|#n/a|#\S+[!?])\s*", re.IGNORECASE | re.DOTALL)


def as_text(name: str) -> str:
    """With an apostrophe if a spreadsheet would run the name as a formula, or convert it."""
    is_converted = not _SHOWN_AS_TYPED.fullmatch(name) and _TRIMMINGS.sub("", name).isdecimal()
    return f"'{name}" if is_converted or _EVALUATED.fullmatch(name) else name


def _table_bytes(values: Array, prefix: str, *columns: tuple[str, Sequence[str]]) -> bytes:
    """CSV with these headed columns of names, and then a column for each component."""
    frame = pd.DataFrame(values, columns=[f"{prefix}{j + 1}" for j in range(values.shape[1])])
    for heading, names in reversed(columns):
        frame.insert(0, as_text(heading), list(map(as_text, names)), allow_duplicates=True)
    # Quoted names cannot be split by a spreadsheet that expects another delimiter.
    text: str = frame.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def of_variables(values: Array, prefix: str, data: Dataset) -> bytes:
    return _table_bytes(values, prefix, ("variable", data.variable_names()))


def of_samples(scores: Array, prefix: str, data: Dataset, label: str | None) -> bytes:
    """The classes are headed as the user named them, unless that was by a file or a number."""
    heading = label if label and not (label.isdecimal() or os.path.isfile(label)) else "label"
    classes = [(heading, data.classes)] if data.classes else []
    return _table_bytes(scores, prefix, ("sample", data.sample_names()), *classes)
