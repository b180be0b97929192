"""NumPy's and MATLAB's files, and the checks on any matrix that is read as it is."""

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

from ..._data import checked_matrix
from .dataset import CellError, Dataset, Hints, reading_as
from .expansion import array_size, check_room, check_shape
from .numbers import FILL_ADVICE

_MAT_HEADER, _MAT_COMPRESSED = 128, 15


def checked_values(matrix: Any, hints: Hints) -> Any:
    """A real matrix, in CSR form if it is sparse. It is finite, but for gaps that are allowed."""
    matrix = checked_matrix(matrix, "the array")
    is_bad = np.isinf if hints.allows_gaps else lambda values: ~np.isfinite(values)
    if scipy.sparse.issparse(matrix):
        check_shape(matrix.shape)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        entries = matrix.tocoo()
        bad = is_bad(entries.data)
        rows, columns, matrix = entries.row[bad], entries.col[bad], entries.tocsr()
    else:
        rows, columns = np.nonzero(is_bad(matrix))
    if len(rows):
        value = matrix[rows[0], columns[0]]
        advice = f"; {FILL_ADVICE}" if np.isnan(value) else ""
        raise CellError(rows[0] + 1, columns[0] + 1, f"{value} is not a finite number{advice}")
    return matrix


def _choose(arrays: Mapping[str, Any], key: str | None, notes: list[str]) -> Any:
    if key is not None:
        return arrays[key]
    if len(arrays) == 1:
        return next(iter(arrays.values()))
    matrices = [
        name
        for name, a in arrays.items()
        if a.ndim == 2 and min(a.shape) > 1 and a.dtype.kind in "fiubc"
    ]
    if len(matrices) != 1:
        raise ValueError(f"it holds {', '.join(arrays) or 'nothing'}; choose one with --key")
    notes.append(f"Used the array {matrices[0]!r}, the only matrix in the file.")
    return arrays[matrices[0]]


def _wanted(sizes: Mapping[str, float], hints: Hints) -> list[str]:
    """The arrays to load, given each one's size in memory. With --key the rest stay on disk."""
    if hints.key is not None and hints.key not in sizes:
        listing = ", ".join(sizes) or "nothing"
        raise ValueError(f"it has no array named {hints.key!r}; it holds {listing}")
    names = [
        name for name in sizes if hints.key is None or name in (hints.key, hints.sample_weight)
    ]
    check_room(sum(sizes[name] for name in names))
    return names


def _dataset(arrays: dict[str, Any], hints: Hints) -> Dataset:
    notes: list[str] = []
    matrix = checked_values(_choose(arrays, hints.key, notes), hints)
    return Dataset(matrix, notes=notes, weights=arrays.get(hints.sample_weight or ""))


def _npy_header(file: IO[bytes]) -> tuple[float, bool]:
    """The array's size in memory, and whether it holds Python objects."""
    npy: Any = np.lib.format
    first_version = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(
        file
    )
    return array_size(math.prod(shape), dtype.itemsize), dtype.hasobject


def load_npy(path: Path) -> Any:
    with path.open("rb") as file, reading_as(".npy"):
        return np.lib.format.read_array(file, allow_pickle=False)


def read_npy(path: Path, hints: Hints) -> Dataset:
    return Dataset(checked_values(load_npy(path), hints))


def read_npz(path: Path, hints: Hints) -> Dataset:
    headers = {}
    with reading_as(".npz"):
        if not zipfile.is_zipfile(path):
            raise ValueError("it is not a complete zip archive")
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                if name.endswith(".npy"):
                    with archive.open(name) as member:
                        headers[name.removesuffix(".npy")] = _npy_header(member)
    # Python objects are not loaded, since that runs code, but need not block their neighbours.
    sizes = {name: size for name, (size, pickled) in headers.items() if not pickled}
    sizes = sizes or dict.fromkeys(headers, 0.0)
    if {"format", "shape", "data"} <= set(sizes):
        check_room(sum(sizes.values()))
        with reading_as(".npz"):
            matrix = scipy.sparse.load_npz(path)
        return Dataset(checked_values(matrix, hints))
    names = _wanted(sizes, hints)
    with reading_as(".npz"), np.load(path, allow_pickle=False) as stored:
        arrays = {name: stored[name] for name in names}
    return _dataset(arrays, hints)


def _expanded_sizes(path: Path) -> Iterator[int]:
    """Each variable's bytes in a version 5 to 7 file. SciPy tells only shapes, which say nothing
    of sparse matrices, cells and structures."""
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(_MAT_HEADER).endswith(b"IM") else ">II")
        while len(head := file.read(tag.size)) == tag.size:
            kind, size = tag.unpack(head)
            end = file.tell() + size
            if kind == _MAT_COMPRESSED:
                size = tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))[1]
            yield size
            file.seek(end)


def read_mat(path: Path, hints: Hints) -> Dataset:
    with reading_as(".mat"):
        version = scipy.io.matlab.matfile_version(path)[0]
        if version == 2:
            raise ValueError("version 7.3 is not supported; save it with -v7")
        listed = scipy.io.whosmat(path)
        stored = list(_expanded_sizes(path)) if version else [0] * len(listed)
    sizes = {
        name: size + (0 if kind in ("sparse", "logical") else array_size(math.prod(shape), 0))
        for (name, shape, kind), size in zip(listed, stored, strict=False)
        if not name.startswith("__")
    }
    names = _wanted(sizes, hints)
    with reading_as(".mat"):
        contents = scipy.io.loadmat(path, variable_names=names)
    return _dataset({name: contents[name] for name in names if name in contents}, hints)
