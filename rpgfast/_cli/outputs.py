"""The files of one run, which are replaced together."""

import argparse
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._base.files import replace_together
from .._base.optional import require
from .console import complain

Files = Iterable[tuple[str, bytes]]  # what follows the stem in each name, and the content


def prepare(arguments: argparse.Namespace) -> None:
    """Find what would stop the outputs before any time is spent on fitting."""
    if arguments.progress:
        require("tqdm", "progress", "--progress")
    if arguments.plot:
        if arguments.out is None:
            raise ValueError("--plot needs --out DIR")
        require("matplotlib", "plot", "--plot")
    if arguments.out is not None:
        try:
            arguments.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise OSError(f"cannot create the folder {arguments.out}: {error.strerror}") from error


def _check_inputs_are_spared(targets: Iterable[Path], arguments: argparse.Namespace) -> None:
    sides = (
        getattr(arguments, name, None) for name in ("sample_weight", "label", "feature_groups")
    )
    inputs = [path for path in (*arguments.files, *sides) if path and os.path.exists(path)]
    for target in targets:
        if target.exists() and any(map(target.samefile, inputs)):
            raise ValueError(f"its output would replace the input {target}; use another --out")


def _earlier(summary: Path) -> set[str]:
    """The names of the files that were written with this summary."""
    try:
        return set(map(str, json.loads(summary.read_bytes())["files"]))
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def write(stem: str, files: Files, summary: dict[str, Any], arguments: argparse.Namespace) -> None:
    """If making a picture fails or is interrupted, the files before it are still written."""
    if (folder := arguments.out) is None:
        return
    contents, record = {}, folder / f"{stem}.summary.json"
    try:
        for suffix, content in files:
            contents[folder / f"{stem}.{suffix}"] = content
    finally:
        names = [path.name for path in contents]
        text = json.dumps(summary | {"files": names}, indent=2, allow_nan=False)
        contents[record] = f"{text}\n".encode()
        _check_inputs_are_spared(contents, arguments)
        left = sorted(_earlier(record) - set(names))
        stale = ", ".join(name for name in left if (folder / name).exists())
        replace_together(contents)
        if stale:
            complain("warning", f"from an earlier run in {folder}, and not of this fit", stale)
