"""From a Parquet file, or a folder of its parts, to a table's header and body."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._base.optional import require
from .dataset import Dataset, Hints, reading_as
from .expansion import check_room
from .grid import ANY_NUMBER, Grid, spelled
from .table import read_table

PARQUET = (".parquet", ".pq")
_CELL_COST = 60  # about the bytes of memory that reading takes
_NUMERIC = ("boolean", "decimal", "floating", "integer", "mixed-integer-float")
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def _parts(folder: Path) -> list[Path]:
    """With part.2 before part.10. Names that start with _ or . are the writer's own records."""
    if (folder / "_delta_log").exists():
        raise ValueError("it is a Delta table, whose files include deleted rows; export it first")
    parts = [
        path
        for path in folder.rglob("*")
        if (path.suffix.lower() in PARQUET or (not path.suffix and folder.suffix in PARQUET))
        and path.is_file()
        and not any(name.startswith(("_", ".")) for name in path.relative_to(folder).parts)
    ]
    if not parts:
        raise ValueError("it is a folder with no Parquet files; name the files to be read")
    return sorted(parts, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path)))


def _chunks(metadata: Any) -> list[Any]:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    return [group.column(j) for group in groups for j in range(group.num_columns)]


def _read_part(parquet: Any, path: Path, metadata: Any) -> tuple[Any, set[Any]]:
    """A frame, and the columns that the file declares to be categories."""
    chunks, schema = _chunks(metadata), metadata.schema.to_arrow_schema()
    # As dictionaries, strings that the file holds once are not copied for each row.
    strings = {c.path_in_schema for c in chunks if c.physical_type == "BYTE_ARRAY"}
    strings -= {c.path_in_schema for c in chunks if "DELTA" in "".join(c.encodings)}
    with path.open("rb") as file:
        table = parquet.ParquetFile(file, metadata=metadata, read_dictionary=sorted(strings)).read()
    frame, record = table.to_pandas(), table.schema.pandas_metadata or {}
    declared = {field.name for field in schema if hasattr(field.type, "index_type")}
    declared |= {c.name for c in metadata.schema if c.logical_type.type == "ENUM"}
    declared |= {
        c.get("field_name") for c in record.get("columns", ()) if c["pandas_type"] == "categorical"
    }
    fields = [name for name in table.column_names if name not in record.get("index_columns", ())]
    return frame, {c for c, field in zip(frame.columns, fields, strict=True) if field in declared}


def _is_default(index: Any) -> bool:
    is_range = isinstance(index, pd.RangeIndex)
    return is_range and index.name is None and (index.start, index.step) == (0, 1)


def _frame(path: Path) -> tuple[Any, set[Any]]:
    parquet = require("pyarrow.parquet", "parquet", "Reading a Parquet file")
    parts, frames, categories = _parts(path) if path.is_dir() else [path], [], set()
    with reading_as(".parquet"):
        records = []
        for part in parts:
            with part.open("rb") as file:
                records.append(parquet.read_metadata(file))
        chunks = [chunk for metadata in records for chunk in _chunks(metadata)]
        check_room(sum(_CELL_COST * c.num_values + c.total_uncompressed_size for c in chunks))
        for part, metadata in zip(parts, records, strict=True):
            frame, declared = _read_part(parquet, part, metadata)
            folders = (name.partition("=") for name in part.relative_to(path).parent.parts)
            keys = {unquote(key): unquote(value) for key, sign, value in folders if sign}
            frames.append(frame.assign(**{k: v for k, v in keys.items() if k not in frame}))
            categories |= declared | set(keys)
            if set(frames[-1].columns) != set(frames[0].columns):
                raise ValueError(f"{part.name} and {parts[0].name} have different columns")
        frames = [frame for frame in frames if len(frame)] or frames[:1]
        renumber = all(_is_default(frame.index) for frame in frames)
        return pd.concat(frames, ignore_index=renumber), categories


def _spellings(column: Any) -> NDArray[Any]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        words = np.array([*map(_spelling, column.cat.categories), ""], object)
        return np.asarray(words[column.cat.codes])
    return np.where(column.isna(), "", np.fromiter(map(_spelling, column), object))


def _spelling(value: Any) -> str:
    """Also for the levels of a pandas index."""
    if isinstance(value, tuple):
        return " ".join(map(_spelling, value)).strip()
    return spelled(value)


def _grid(columns: list[Any], numbers: list[int], categories: set[Any]) -> Grid:
    shape = len(columns[0]), len(columns)
    cells, exact = np.empty(shape, object, order="F"), np.full(shape, np.nan, order="F")
    declared = []
    for j, column in enumerate(columns):
        if column.name in categories:
            declared.append(numbers[j])
        elif (kind := pd.api.types.infer_dtype(column)) in _NUMERIC:
            exact[:, j] = column.to_numpy(np.float64, na_value=np.nan)
            column = pd.Series(exact[:, j]) if kind == "boolean" else column
            # Only the first column, or distinct whole numbers, can name the rows.
            if j and not ((exact[:, j] == exact[:, j].round()).all() and column.is_unique):
                cells[:, j] = ANY_NUMBER
                odd = ~np.isfinite(exact[:, j])
                cells[odd, j] = _spellings(column[odd]) if odd.any() else ""
                continue
        cells[:, j] = _spellings(column)
    rows = np.arange(1, shape[0] + 1)
    return Grid(cells, rows, np.array(numbers), exact, categories=frozenset(declared))


def read_parquet(path: Path, hints: Hints) -> Dataset:
    frame, categories = _frame(path)
    if 0 in frame.shape:
        raise ValueError("it holds no data")
    header, columns = list(map(_spelling, frame.columns)), [c for _, c in frame.items()]
    numbers = list(range(1, len(columns) + 1))
    # A range with no name is stored as its ends, and so is not one of the file's columns.
    is_column = not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None
    if is_column or not (_is_default(frame.index) or hints.labels is False):
        header.insert(0, _spelling(tuple(filter(None, frame.index.names))) or "index")
        columns.insert(0, pd.Series(frame.index.to_flat_index(), name=object()))
        numbers = [j + is_column for j in range(len(columns))]
        hints = hints._replace(labels=hints.labels is not False)
    elif levels := [j for j, name in enumerate(header) if _UNNAMED_INDEX.fullmatch(name)]:
        # Other programs keep pandas' index as columns, and drop the record of what they are.
        index = pd.MultiIndex.from_frame(frame.iloc[:, levels]).to_flat_index()
        rest = [j for j in range(len(header)) if j not in levels]
        header, numbers = ["index", *(header[j] for j in rest)], [j + 1 for j in (levels[0], *rest)]
        columns = [pd.Series(index, name=object()), *(columns[j] for j in rest)]
        hints = hints._replace(labels=hints.labels is not False)
    return read_table(np.array(header, object), _grid(columns, numbers, categories), hints, [])
