"""Reads a file of any supported kind, and applies the options that all kinds share."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from .annotated import read_annotated
from .annotations import read_annotation
from .arrays import load_npy, read_mat, read_npy, read_npz
from .cells import read_cells
from .dataset import Dataset, Hints
from .expansion import is_gzip
from .gaps import account_for_gaps
from .grid import Grid
from .heading import header_and_body
from .matrix_market import read_matrix_market
from .numbers import is_missing
from .parquet import PARQUET, read_parquet
from .table import read_table
from .weights import checked_weights, take_weight_variable
from .workbook import WORKBOOKS, read_sheet


def _read_grid(cells: Callable[..., Grid], path: Path, hints: Hints) -> Dataset:
    notes: list[str] = []
    header, body = header_and_body(cells(path, hints, notes), hints, notes)
    return read_table(header, body, hints, notes)


_TEXT, _MATRIX_MARKET = (".csv", ".tsv", ".tab", ".txt", ".dat"), (".mtx", ".mm")
_READERS: dict[str, Callable[[Path, Hints], Dataset]] = {
    **dict.fromkeys(_TEXT, partial(_read_grid, read_cells)),
    **dict.fromkeys(WORKBOOKS, partial(_read_grid, read_sheet)),
    **dict.fromkeys(PARQUET, read_parquet),
    ".h5ad": read_annotated,
    ".npy": read_npy,
    ".npz": read_npz,
    ".mat": read_mat,
    **dict.fromkeys(_MATRIX_MARKET, read_matrix_market),
}


def split_name(path: Path) -> tuple[str, str]:
    """The stem and the suffix, apart from any .gz."""
    path = path if path.name else path.resolve()  # "." is a folder of parts
    name = Path(path.stem) if path.suffix.lower() == ".gz" else path
    return name.stem, name.suffix.lower()


def _checked_suffix(path: Path) -> str:
    suffix = split_name(path)[1]
    path.open("rb").close()  # so that a missing file is called missing, whatever its format
    if suffix not in _READERS:
        known = ", ".join(_READERS)
        raise ValueError(f"the file type {suffix!r} is not supported; use one of {known}")
    if suffix not in (*_TEXT, *_MATRIX_MARKET) and is_gzip(path):
        raise ValueError(f"a {suffix} file is not read through gzip; decompress it first")
    return suffix


def _as_stored(path: Path, hints: Hints) -> Dataset:
    suffix = PARQUET[0] if path.is_dir() else _checked_suffix(path)
    if hints.mask_var is not None and suffix != ".h5ad":
        raise ValueError("--mask-var applies to .h5ad files only")
    if hints.skip_rows and suffix not in (*_TEXT, *WORKBOOKS):
        raise ValueError("--skip-rows applies to text tables and workbooks only")
    if hints.drop and suffix not in (*_TEXT, *WORKBOOKS, *PARQUET, ".h5ad"):
        raise ValueError("--drop applies to tables and .h5ad files only")
    return _READERS[suffix](path, hints)


def _weights_in_file(path: Path, labels: list[str] | None) -> Any:
    if path.suffix.lower() == ".npy":
        return load_npy(path)
    table = _as_stored(path, Hints())
    if labels and table.labels and table.labels != labels:
        raise ValueError("its rows are not named as the samples are, in the same order")
    return table.values


def _add_weights(data: Dataset, source: str) -> None:
    if data.weights is None:
        take_weight_variable(data, source)
    if data.weights is None:
        if not Path(source).is_file():
            raise ValueError(f"--sample-weight {source!r} names no column of numbers, and no file")
        try:
            data.weights = _weights_in_file(Path(source), data.labels)
        except ValueError as error:
            raise ValueError(f"the weights in {source}: {error}") from error
    data.weights = checked_weights(data)
    data.notes.append(f"The samples are weighted by {source}.")


def _annotation(option: str, source: str, names: list[str], kind: str) -> list[str]:
    if not Path(source).is_file():
        raise ValueError(f"{option} {source!r} names nothing in the data, and no file")
    try:
        return read_annotation(Path(source), names, kind)
    except ValueError as error:
        raise ValueError(f"{option} {source}: {error}") from error


def add_classes(data: Dataset, source: str) -> None:
    data.classes = data.classes or _annotation("--label", source, data.sample_names(), "sample")
    if not any(data.classes):
        raise ValueError(f"--label {source!r} is blank for every sample")
    if blank := data.classes.count(""):
        data.notes.append(f"Samples with no label: {blank}.")


def _add_groups(data: Dataset, source: str) -> None:
    groups = data.groups or _annotation(
        "--feature-groups", source, data.variable_names(), "variable"
    )
    data.groups = ["" if is_missing(group) else group for group in groups]
    if not any(data.groups):
        raise ValueError(f"--feature-groups {source!r} is blank for every variable")
    if blank := data.groups.count(""):
        data.notes.append(f"Variables in no group, each of which stands alone: {blank}.")


def read(path: Path, hints: Hints, *, may_lack_label: bool = False) -> Dataset:
    """The file's data, with samples in rows."""
    data = _as_stored(path, hints)
    if hints.transpose:
        data.transpose()
    if hints.sample_weight is not None:
        _add_weights(data, hints.sample_weight)
    if (label := hints.label) is not None and (data.classes or not may_lack_label):
        add_classes(data, label)
    if hints.feature_groups is not None:
        _add_groups(data, hints.feature_groups)
    if hints.allows_gaps:
        account_for_gaps(data)
    return data
