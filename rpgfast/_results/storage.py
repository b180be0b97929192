"""A result's npz file."""

import os
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._base.checks import Array
from .._base.files import replacing

T = TypeVar("T")

_VERSION = 2  # which adds `form`, for complex answers and tuples. Others are written as 1.


def save(
    path: str | os.PathLike[str], fields: dict[str, Any], x: Array, history: Array | None
) -> None:
    if history is not None:
        fields = {**fields, "history": history}
    try:
        with replacing(Path(path).resolve()) as file:
            np.savez(file, format_version=_VERSION if "form" in fields else 1, x=x, **fields)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def load(path: str | os.PathLike[str], scalars: Iterable[str], build: Callable[..., T]) -> T:
    """`build(fields, x, history)`, with those of `scalars` that the file has."""
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
                version = stored["format_version"].item()
                if version in (1, _VERSION):
                    fields = {name: stored[name].item() for name in scalars if name in stored}
                    return build(fields, stored["x"], stored.get("history"))
        except (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is not a saved rpgfast result: {error}") from None
    raise ValueError(f"{path} has format version {version}, and this rpgfast reads 1 to {_VERSION}")
