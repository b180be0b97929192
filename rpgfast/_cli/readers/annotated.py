"""AnnData's .h5ad files: one matrix and its names are read, and the rest stays on disk."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._base.optional import require
from .arrays import checked_values
from .dataset import Dataset, Hints, reading_as
from .expansion import array_size, check_room
from .grid import spelled


def _size(node: Any) -> float:
    """Bytes in memory for an HDF5 dataset, or for all in a group."""
    if hasattr(node, "dtype"):
        return array_size(node.size or 0, node.dtype.itemsize)
    return sum(map(_size, node.values()))


def _places(file: Any, key: str | None, notes: list[str]) -> tuple[str, str]:
    """Where the matrix is, and where the table of its variables is."""
    places = {
        name if name not in ("X", "raw") else f"layers/{name}": (f"layers/{name}", "var")
        for name in file.get("layers", ())
    }
    raw = "raw." if "raw.X" in file else "raw/"  # before anndata 0.7, and since
    places |= {"X": ("X", "var"), "raw": (f"{raw}X", f"{raw}var")}
    places = {
        name: (matrix, variables)
        for name, (matrix, variables) in places.items()
        if matrix in file and file[matrix].attrs.get("encoding-type") != "null"
    }
    listing = ", ".join(places) or "none"
    if key not in places and f"layers/{key}" in places:
        key = f"layers/{key}"
    elif f"layers/{key}" in places:
        notes.append(f"Used .{key}, and not the layer of that name, which is --key layers/{key}.")
    if (key or "X") not in places:
        raise ValueError(f"it has no matrix {key or 'X'!r}; --key may name these: {listing}")
    if key is None and len(places) > 1:
        notes.append(f"Used the matrix 'X'. --key may name these: {listing}.")
    return places[key or "X"]


def _as_frame(table: Any, file: Any) -> Any:
    """Before anndata 0.7, a table was a record array that starts with its index, and whose
    categories were codes into a list in `uns`."""
    if not isinstance(table, np.ndarray):
        return table
    frame = pd.DataFrame({name: list(table[name]) for name in table.dtype.names or ()})
    for name in frame.columns:
        if (levels := file.get(f"uns/{name}_categories")) is not None:
            levels = np.atleast_1d(levels.asstr()[()] if levels.dtype.kind in "OS" else levels[()])
            frame[name] = pd.Categorical.from_codes(frame[name], levels)
    return frame.set_index(frame.columns[0])


def _labels(table: Any, name: str | None) -> list[str] | None:
    if name not in table:
        return None
    return ["" if pd.isna(value) else spelled(value) for value in table[name]]


def _mask(table: Any, name: str) -> Any:
    flags = [column for column, values in table.items() if values.dtype.kind == "b"]
    if name not in flags:
        known = ", ".join(flags) or "none"
        raise ValueError(f"--mask-var {name!r} is not a boolean column; its variables have {known}")
    if not (mask := table[name].to_numpy(bool, na_value=False)).any():
        raise ValueError(f"--mask-var {name!r} is true for no variable")
    return mask


def read_annotated(path: Path, hints: Hints) -> Dataset:
    elements = require("anndata.io", "h5ad", "Reading an .h5ad file")
    h5py = require("h5py", "h5ad", "Reading an .h5ad file")
    notes: list[str] = []
    with reading_as(".h5ad"):
        file = h5py.File(path, "r")
    with file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of older encodings, which are read all the same
        places = *_places(file, hints.key, notes), "obs"
        with reading_as(".h5ad"):
            check_room(sum(_size(file[place]) for place in places))
            matrix, *tables = (elements.read_elem(file[place]) for place in places)
            variables, samples = (_as_frame(table, file) for table in tables)
            names, labels = (list(map(spelled, table.index)) for table in (variables, samples))
            if matrix.shape != (len(labels), len(names)):
                raise ValueError(f"its matrix, of shape {matrix.shape}, does not fit its names")

    for name in set(hints.drop) - set(names):
        raise ValueError(f"there is no variable {name!r} to drop")
    data = Dataset(matrix.tocsr() if hasattr(matrix, "tocsr") else matrix, names, labels, notes)
    data.classes, data.groups = map(_labels, (samples, variables), hints.annotations)
    keep = ~np.isin(names, hints.drop)
    if hints.mask_var is not None:
        keep &= _mask(variables, hints.mask_var)
        notes.append(f"Kept the {keep.sum()} of {len(keep)} variables marked {hints.mask_var}.")
    if not keep.all():
        data.keep_variables(keep)
    data.values = checked_values(data.values, hints)
    annotations = variables if hints.transpose else samples
    if hints.sample_weight in annotations:
        data.weights = annotations[hints.sample_weight].to_numpy()[keep if hints.transpose else ...]
    return data
