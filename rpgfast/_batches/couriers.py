"""How chunks, and the data that they share, reach the workers of an executor."""

import contextlib
import os
import pickle
import shutil
import tempfile
import weakref
from collections.abc import Iterable
from concurrent import futures
from typing import Any

from ..kernels.runtime.threads import usable_cores
from .chunks import Chunk, Lacking, Recent, solve_chunk

_REPLACEMENTS = 3  # of a broken process pool, with no result in between


class Unsendable(Exception):
    """Shared data could not be pickled, for the reason in `__cause__`."""


def _pool_like(old: Any) -> Any:
    """A new pool with the same settings, if it is the standard one or loky's (as in joblib)."""
    if type(old) is futures.ProcessPoolExecutor:
        names = "_max_workers", "_mp_context", "_initializer", "_initargs"
        return futures.ProcessPoolExecutor(*(vars(old)[name] for name in names))
    if "loky" not in type(old).__module__.split("."):
        return None
    kind = next(kind for kind in type(old).__mro__ if kind.__name__ == "ProcessPoolExecutor")
    kept = "max_workers", "context", "timeout", "initializer", "initargs", "env"
    return kind(**{name: getattr(old, f"_{name}") for name in kept})


class Courier:
    """For any executor. That cannot address a worker, so shared data goes with the first chunks,
    one for each worker, and with any that comes back for the lack of it."""

    def __init__(self, executor: Any, workers: int | None) -> None:
        self.executor = executor
        self.workers = workers or self._count_workers()
        self.copies: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()
        self.replacement: Any = None
        self.replacements = 0

    def _count_workers(self) -> int:
        """The `Executor` interface does not tell its size, so this is a guess for unknown kinds."""
        return getattr(self.executor, "_max_workers", None) or usable_cores()

    def connection(self) -> object:
        """What chunks travel over, and are lost with. None while it is down; raises once it is
        gone for good."""
        return self

    def submit(self, chunk: Chunk, shared: dict[bytes, Any], lacking: Lacking) -> Any:
        """The future of `solve_chunk`. `lacking` is the reply to earlier tries."""
        for token, data in shared.items():
            copies = self.copies.get(data, 0)
            if copies < self.workers or token in lacking.tokens:
                chunk.data[token], self.copies[data] = data, copies + 1
        try:
            return self.executor.submit(solve_chunk, chunk)
        except futures.BrokenExecutor:
            # One dead process breaks a pool for good, so a like one takes over.
            if self.replacements >= _REPLACEMENTS or (pool := _pool_like(self.executor)) is None:
                raise
            self.replacements += 1
            self.executor = self.replacement = pool
            return self.executor.submit(solve_chunk, chunk)

    def note_success(self) -> None:
        """A chunk has come back solved."""
        self.replacements = 0

    def close(self, unfinished: Iterable[futures.Future[Any]]) -> None:
        """Let go of the batch's chunks and data. The user's executor stays open."""
        for future in unfinished:
            future.cancel()
        if self.replacement is not None:
            self.replacement.shutdown(wait=False)


def _dump(data: Any, path: str) -> None:
    try:
        with open(path, "wb") as file:
            pickle.dump(data, file, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError) as error:  # as for a lambda or a closure
        try:
            import cloudpickle
        except ImportError:
            raise error from None
        with open(path, "wb") as file:
            cloudpickle.dump(data, file)


class ProcessCourier(Courier):
    """For the standard process pool. Its workers are on this machine, so shared data is written to
    a temporary file, which each reads once."""

    def __init__(self, executor: Any, workers: int | None) -> None:
        super().__init__(executor, workers)
        self.folder, self.files = "", Recent()

    def _file(self, token: bytes, data: Any, floats: float) -> str:
        """The path of the data, or "" if there is no room for it."""
        if (path := self.files.get(token)) is None:
            try:
                self.folder = self.folder or tempfile.mkdtemp(prefix="rpgfast-")
                _dump(data, path := os.path.join(self.folder, token.hex()))
            except OSError:
                self._remove(path)
                path = ""
            except Exception as error:
                raise Unsendable from error
            for old in self.files.add(token, path, floats):
                self._remove(old)
        return str(path)

    @staticmethod
    def _remove(path: str | None) -> None:
        with contextlib.suppress(OSError):
            os.remove(path or "")

    def submit(self, chunk: Chunk, shared: dict[bytes, Any], lacking: Lacking) -> Any:
        for token in shared.keys() - lacking.tokens:
            if path := self._file(token, shared[token], chunk.shared[token]):
                chunk.files[token] = path
        rest = {token: data for token, data in shared.items() if token not in chunk.files}
        return super().submit(chunk, rest, lacking)

    def close(self, unfinished: Iterable[futures.Future[Any]]) -> None:
        super().close(unfinished)
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)
