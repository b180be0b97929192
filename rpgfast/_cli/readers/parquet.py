"""From a Parquet file to a table's header and body."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._base.optional import require
from .dataset import Dataset, Hints, reading_as
from .expansion import check_room
from .grid import numbered, spelled
from .table import read_table

_CELL_COST = 60  # about the bytes of memory that reading takes
_ANY_NUMBER = "0.5"  # stands for a value whose spelling cannot matter


def _frame(path: Path) -> Any:
    parquet = require("pyarrow.parquet", "parquet", "Reading a Parquet file")
    with path.open("rb") as file, reading_as(".parquet"):
        metadata = parquet.read_metadata(file)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        chunks = [group.column(j) for group in groups for j in range(group.num_columns)]
        check_room(sum(_CELL_COST * c.num_values + c.total_uncompressed_size for c in chunks))
        # As categories, strings that the file holds once are not copied for each row.
        strings = {c.path_in_schema for c in chunks if c.physical_type == "BYTE_ARRAY"}
        source = parquet.ParquetFile(file, metadata=metadata, read_dictionary=sorted(strings))
        return source.read().to_pandas()


def _spellings(column: Any) -> NDArray[Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        words = np.array([*map(_spelling, column.cat.categories), ""], object)
        return np.asarray(words[column.cat.codes])
    return np.where(column.isna(), "", np.fromiter(map(_spelling, column), object))


def _spelling(value: Any) -> str:
    """Also for the levels of a pandas index, and for strings that old writers left as bytes."""
    if isinstance(value, tuple):
        return " ".join(map(_spelling, value)).strip()
    return spelled(value.decode(errors="replace") if isinstance(value, bytes) else value)


def read_parquet(path: Path, hints: Hints) -> Dataset:
    frame = _frame(path)
    if 0 in frame.shape:
        raise ValueError("it holds no data")
    header, columns = list(map(_spelling, frame.columns)), [c for _, c in frame.items()]
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
        header.insert(0, _spelling(tuple(filter(None, frame.index.names))) or "index")
        columns.insert(0, pd.Series(frame.index.to_flat_index()))
        hints = hints._replace(labels=hints.labels is not False)

    shape = len(frame), len(columns)
    cells, exact = np.empty(shape, object, order="F"), np.full(shape, np.nan, order="F")
    for j, column in enumerate(columns):
        if column.dtype.kind in "fiu":
            exact[:, j] = column.to_numpy(np.float64, na_value=np.nan)
            # Only the first column, or distinct whole numbers, can name the rows.
            if j and not ((exact[:, j] == exact[:, j].round()).all() and column.is_unique):
                cells[:, j] = _ANY_NUMBER
                odd = ~np.isfinite(exact[:, j])
                cells[odd, j] = _spellings(column[odd]) if odd.any() else ""
                continue
        cells[:, j] = _spellings(column)
    body, filled = numbered(cells)._replace(exact=exact), (cells != "").any(axis=1)
    if not filled.any():
        raise ValueError("it holds no data")
    body = body if filled.all() else body.take(filled)  # empty rows are skipped, as in text
    return read_table(np.array(header, object), body, hints, [])
