"""Refuses a file that would not fit in memory, before it is expanded."""

import gzip
import io
import zlib
from pathlib import Path

from ..._base.checks import check_memory

_GZIP_MARK = b"\x1f\x8b"
_CHUNK = 2**22
_FAIR_SAMPLE = 2**28  # bytes of text from which the rest of a file is projected


def check_room(size: float) -> None:
    """`size` is in bytes."""
    check_memory(size / 8, "it is too large: once expanded, it")


def array_size(entries: float, itemsize: int) -> float:
    """Bytes for an array as it is stored, and for the fit's copy in double precision."""
    return float(entries) * (itemsize + 8)


def check_shape(shape: tuple[int, ...]) -> None:
    """A sparse matrix may store nothing, yet each row and column gets a name and its results."""
    check_room(100.0 * sum(map(int, shape)))


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == _GZIP_MARK


def _check_gzip(content: bytes, cost: float) -> None:
    """gzip records its size only modulo 4 GiB, so the text is counted, and not kept."""
    file, size = io.BytesIO(content), 0
    with gzip.open(file) as text:
        while chunk := text.read(_CHUNK):
            size += len(chunk)
            whole = size * len(content) / file.tell()
            try:
                check_room(cost * size)
            except MemoryError:
                check_room(cost * whole)  # to name what the whole file needs
                raise
            if size >= _FAIR_SAMPLE:  # without `cost`, since the rest may be less compressed
                check_room(whole)


def text_bytes(path: Path, cost: float) -> bytes:
    """The content of a text file, or of its gzip. Reading takes `cost` bytes for each of them."""
    check_room(cost * path.stat().st_size)
    content = path.read_bytes()
    if not content.startswith(_GZIP_MARK):
        return content
    try:
        _check_gzip(content, cost)
        return gzip.decompress(content)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"it is not a complete gzip file: {error}") from error
