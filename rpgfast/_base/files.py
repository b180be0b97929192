"""Writing files so that they are either whole or as they were."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import BinaryIO


def _beside(path: Path, stack: contextlib.ExitStack) -> Path:
    """The name for a temporary file, which is removed with the stack."""
    other = path.with_name(f".rpgfast-{os.urandom(8).hex()}.tmp")
    stack.callback(other.unlink, missing_ok=True)
    return other


@contextlib.contextmanager
def _synced(path: Path) -> Iterator[BinaryIO]:
    with path.open("xb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A draft that takes the place of `path` if the block ends without an exception."""
    with contextlib.ExitStack() as stack:
        with _synced(draft := _beside(path, stack)) as file:
            yield file
        draft.replace(path)


def _keep(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy)
    except OSError:  # not every file system has links
        shutil.copy2(path, copy)


def replace_together(contents: Mapping[Path, bytes]) -> None:
    """Write every file, or none. Even the last renaming can fail, as on Windows for a file that is
    open in a spreadsheet, so the old files are kept until then."""
    with contextlib.ExitStack() as stack, contextlib.ExitStack() as undo:
        drafts = {path: _beside(path, stack) for path in contents}
        old = {path: _beside(path, stack) for path in contents if path.exists()}
        try:
            for path, content in contents.items():
                with _synced(drafts[path]) as file:
                    file.write(content)
                if path in old:
                    _keep(path, old[path])
            for path, draft in drafts.items():
                draft.replace(path)
                if path in old:
                    undo.callback(old[path].replace, path)
                else:
                    undo.callback(path.unlink)
        except OSError as error:
            raise OSError(f"cannot write {path}: {error.strerror}") from error
        undo.pop_all()
