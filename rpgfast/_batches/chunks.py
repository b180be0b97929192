"""The message that an executor's worker gets, and what it does with it."""

import contextlib
import os
import pickle
import weakref
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

from .._problems import Problem
from .._results import failed_result
from .._solvers import Settings, solve_or_fail
from ..kernels.runtime.threads import single_threaded_blas
from .items import Outcome, solve_item

_KEPT_COUNT, _KEPT_FLOATS = 8, 2**25
_KEPT_BATCHES = 2


class Recent:
    """The last eight values, and more while they are small. Threads may share it."""

    def __init__(self) -> None:
        self.entries: dict[bytes, tuple[Any, float]] = {}

    def get(self, token: bytes) -> Any:
        return self.entries.get(token, (None,))[0]

    def add(self, token: bytes, value: Any, floats: float) -> list[Any]:
        """Returns the values that made way."""
        self.entries[token] = value, floats
        total, dropped = 0.0, []
        for age, (old, entry) in enumerate(reversed(self.entries.copy().items())):
            total += entry[1]
            if age >= _KEPT_COUNT and total > _KEPT_FLOATS:
                self.entries.pop(old, None)
                dropped.append(entry[0])
        return dropped


# Data that this process can supply by token, and what a worker keeps alive for each batch.
held: "weakref.WeakValueDictionary[bytes, Any]" = weakref.WeakValueDictionary()
_kept: dict[bytes, Recent] = {}


class Builder:
    """A batch's `build`, as shared data: any callable can then be held weakly."""

    def __init__(self, build: Callable[[Any], Any]) -> None:
        self.build = build

    def run(self, job: Any, settings: Settings) -> Outcome:
        item, entry = job
        return solve_item(self.build, item, entry, settings)

    def failed(self, settings: Settings, error: Exception) -> Outcome:
        """For a job that was lost even when it ran alone."""
        return Outcome(failed_result(None, settings.method, error))


class Chunk:
    """Jobs that name their data by token. A plain class, so that Dask does not look inside."""

    def __init__(self, batch: bytes, settings: Settings) -> None:
        self.batch, self.settings = batch, settings
        # Each is a problem without its data, or an item and its entry for a `Builder`.
        self.jobs: list[tuple[Any, bytes]] = []
        self.data: dict[bytes, Any] = {}
        self.files: dict[bytes, str] = {}
        self.shared: dict[bytes, float] = {}  # the sizes of data that later chunks will need
        self.name = os.urandom(16).hex()

    def __dask_tokenize__(self) -> str:
        return self.name


class Solved(NamedTuple):
    outcomes: list[Outcome]
    seconds: float


class Lacking(NamedTuple):
    """The reply of a worker without some of the data."""

    tokens: frozenset[bytes] = frozenset()
    worker: str | None = None


def _find(chunk: Chunk, token: bytes) -> Any:
    if (value := held.get(token)) is not None:
        return value
    value = chunk.data.get(token)
    if value is None and token in chunk.files:
        with contextlib.suppress(FileNotFoundError), open(chunk.files[token], "rb") as file:
            value = pickle.load(file)
    if value is not None and token in chunk.shared:
        held[token] = value
        _kept.setdefault(chunk.batch, Recent()).add(token, value, chunk.shared[token])
        for batch in list(_kept)[:-_KEPT_BATCHES]:
            _kept.pop(batch, None)
    return value


def _solve(job: Any, data: Any, settings: Settings) -> Outcome:
    if isinstance(data, Builder):
        return data.run(job, settings)
    return Outcome(solve_or_fail(Problem.with_data(job, data), settings))


def solve_chunk(chunk: Chunk) -> Solved | Lacking:
    """Runs on a worker."""
    data = {token: _find(chunk, token) for token in {token for _, token in chunk.jobs}}
    if missing := frozenset(token for token, value in data.items() if value is None):
        return Lacking(missing)
    began = perf_counter()
    with single_threaded_blas():
        outcomes = [_solve(job, data[token], chunk.settings) for job, token in chunk.jobs]
    return Solved(outcomes, perf_counter() - began)
