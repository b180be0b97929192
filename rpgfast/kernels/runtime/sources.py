"""Digests of the kernels' source, which decide whether compiled code on disk is still right.

Kernels call each other by address, so compiled code depends only on its own module and on what
that imports: inlined helpers, constants and the layouts of structs.
"""

import functools
import hashlib
import re
from collections.abc import Iterator
from importlib import resources
from importlib.resources.abc import Traversable

_PACKAGE = __name__.rsplit(".", 2)[0]
_IMPORT = re.compile(rb"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def _read(folder: Traversable, package: str) -> Iterator[tuple[str, bytes]]:
    for entry in folder.iterdir():
        if entry.name.endswith((".py", ".pyc")):
            yield f"{package}.{entry.name.removesuffix('.py')}", entry.read_bytes()
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _read(entry, f"{package}.{entry.name}")


# Read at import, so that it describes the code that is loaded even if the files change later.
try:
    _SOURCES = dict(_read(resources.files(_PACKAGE), _PACKAGE))
except (OSError, ValueError):  # a frozen application, which has no files
    _SOURCES = {}


def _imported_by(module: str) -> Iterator[str]:
    for dots, tail, names in _IMPORT.findall(_SOURCES[module]):
        target = ".".join([*module.split(".")[: -len(dots)], *filter(None, [tail.decode()])])
        members = [f"{target}.{name}" for name in ["__init__", *re.findall(r"\w+", names.decode())]]
        yield from (name for name in (target, *members) if name in _SOURCES)


@functools.cache
def _closure(module: str) -> frozenset[str]:
    return frozenset([module]).union(*map(_closure, _imported_by(module)))


@functools.cache
def module_digest(module: str) -> str | None:
    """Of a module and all that it imports. None if its code cannot be read."""
    if module not in _SOURCES and f"{module}.pyc" not in _SOURCES:
        return None
    # Bytecode outside __pycache__ may be loaded in place of source, and its imports are not parsed.
    has_bytecode = any(name.endswith(".pyc") for name in _SOURCES)
    names = sorted(_SOURCES if has_bytecode else _closure(module))
    return digest(b"".join(_SOURCES[name] for name in names))
