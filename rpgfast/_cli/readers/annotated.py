"""AnnData's .h5ad files: one matrix and its names are read, and the rest stays on disk."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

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
    places = {name: (f"layers/{name}", "var") for name in file.get("layers", ())}
    places |= {"X": ("X", "var"), "raw": ("raw/X", "raw/var")}
    places = {
        name: (matrix, variables)
        for name, (matrix, variables) in places.items()
        if matrix in file and file[matrix].attrs.get("encoding-type") != "null"
    }
    listing = ", ".join(places) or "none"
    if (key or "X") not in places:
        raise ValueError(f"it has no matrix {key or 'X'!r}; --key may name these: {listing}")
    if key is None and len(places) > 1:
        notes.append(f"Used the matrix 'X'. --key may name these: {listing}.")
    return places[key or "X"]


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
            matrix, variables, samples = (elements.read_elem(file[place]) for place in places)
            names, labels = (list(map(spelled, table.index)) for table in (variables, samples))
            if matrix.shape != (len(labels), len(names)):
                raise ValueError(f"its matrix, of shape {matrix.shape}, does not fit its names")

    for name in set(hints.drop) - set(names):
        raise ValueError(f"there is no variable {name!r} to drop")
    data = Dataset(matrix.tocsr() if hasattr(matrix, "tocsr") else matrix, names, labels, notes)
    if hints.drop:
        data.keep_variables(~np.isin(names, hints.drop))
    data.values = checked_values(data.values, hints)
    annotations = variables if hints.transpose else samples
    if hints.sample_weight in annotations:
        data.weights = annotations[hints.sample_weight].to_numpy()
    return data
