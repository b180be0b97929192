"""Output files: whole or absent, and safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Sequence

import pandas as pd

from .._base.checks import Array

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
