"""A disk cache for kernels that cannot go stale, race, or fail for want of a writable folder.

Numba's own cache watches one source file and rewrites a shared index. Here a kernel is one file,
written atomically, named after the source that it depends on, in a folder named after the
runtime and the toolchain.
"""

import contextlib
import functools
import os
import pickle
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, config, serialize
from numba.core.caching import NullCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.misc.appdirs import AppDirs

from .perf_map import record
from .sources import digest, module_digest

_KERNELS = Path(__file__).resolve().parent.parent
_IN_TREE = _KERNELS / "__pycache__" / "compiled"
_RUNTIME = module_digest(__name__) or "unknown"


@functools.cache
def _toolchain() -> str:
    versions = sys.version, np.__version__, numba.__version__, llvmlite.__version__
    target = cpu_target.target_context.codegen().magic_tuple()
    switches = bool(config.BOUNDSCHECK), int(config.OPT), os.environ.get("RPGFAST_LANES")
    return digest(repr((versions, target, switches)).encode())


def cache_folders() -> list[Path]:
    """Folders searched for compiled kernels; new ones go to the first that can be written."""
    if config.CACHE_DIR:
        roots = [Path(config.CACHE_DIR) / "rpgfast"]
    else:
        roots = [_IN_TREE, Path(AppDirs("rpgfast", appauthor=False).user_cache_dir)]
    return [root / _RUNTIME / _toolchain() for root in roots]


def _write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, temporary = tempfile.mkstemp(dir=path.parent, suffix=".tmp")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
        os.chmod(temporary, 0o644)  # an image built by root is run by other users
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)


@functools.cache
def _remove_outdated() -> None:
    """Only the package's own folder is pruned: other installations may share the rest."""
    for folder in _IN_TREE.glob("*"):
        if folder.name != _RUNTIME:
            shutil.rmtree(folder, ignore_errors=True)


class KernelCache(NullCache):
    """Stores the one compiled signature of a kernel."""

    def __init__(self, name: str, has_entry: bool) -> None:
        self.kernel, self.has_entry = name, has_entry
        self._name = name if has_entry else f"{name}.inner"
        self._sources = module_digest(name.rpartition(".")[0])
        self._filename = f"{self._name}-{self._sources}.bin"
        self.is_storable = self._sources is not None
        self._folders = cache_folders() if self.is_storable else []

    def is_stored(self) -> bool:
        return any(os.path.isfile(folder / self._filename) for folder in self._folders)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # not `refresh`, whose imports only compiling needs
        for folder in self._folders:
            with contextlib.suppress(OSError):
                checksum, _, payload = (folder / self._filename).read_bytes().partition(b"\n")
                if checksum == digest(payload).encode():
                    reduced = pickle.loads(payload)
                    compiled = compiler.CompileResult._rebuild(target_context, *reduced)
                    record(self._name, compiled, reduced)
                    return compiled
        return None

    def save_overload(self, sig: Any, compiled: Any) -> None:
        reduced = compiled._reduce()
        record(self._name, compiled, reduced)
        payload = serialize.dumps(reduced)
        content = digest(payload).encode() + b"\n" + payload
        for folder in self._folders:
            with contextlib.suppress(OSError):
                _write_atomically(folder / self._filename, content)
                if _IN_TREE in folder.parents:
                    _remove_outdated()
                    for other in folder.glob(f"{self._name}-*.bin"):
                        if other.name != self._filename:
                            other.unlink()
                return
