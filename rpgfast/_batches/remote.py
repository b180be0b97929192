"""Sends problems to a `concurrent.futures.Executor` in chunks, and gathers the results."""

import math
import os
import weakref
from collections import deque
from collections.abc import Callable
from concurrent import futures
from time import perf_counter
from typing import Any

from .._problems import Problem
from .._results import Result, failed_result
from .._solvers import TICK, Finished, Settings, solve_or_fail
from ..kernels.runtime.threads import single_threaded_blas, usable_cores

_CHUNK_SECONDS = 0.2
_CHUNK_PROBLEMS = 128
_CHUNK_FLOATS = 2**19
_REPLACEMENTS = 3  # of a broken process pool, with no result in between

Jobs = list[tuple[int, Problem]]

# Data that this process can supply by token, and what a worker keeps alive for later chunks.
_held: "weakref.WeakValueDictionary[bytes, Any]" = weakref.WeakValueDictionary()
_kept: deque[Any] = deque(maxlen=8)


class _Chunk:
    """Problems that name their data by token. A plain class, so that Dask does not look inside."""

    def __init__(self, settings: Settings, keep: bool) -> None:
        self.settings, self.keep = settings, keep
        self.problems: list[tuple[dict[str, Any], bytes]] = []
        self.data: dict[bytes, Any] = {}
        self.name = os.urandom(16).hex()

    def __dask_tokenize__(self) -> str:
        return self.name


def solve_chunk(chunk: _Chunk) -> tuple[list[Result], float] | set[bytes]:
    """Runs on a worker. Returns the results and their seconds, or the tokens that it lacks."""
    data = {token: chunk.data.get(token) or _held.get(token) for _, token in chunk.problems}
    if chunk.keep:
        for token, value in chunk.data.items():
            if _held.setdefault(token, value) is value:
                _kept.append(value)
    if missing := {token for token, value in data.items() if value is None}:
        return missing
    began = perf_counter()
    with single_threaded_blas():
        results = [
            solve_or_fail(Problem.with_data(state, data[token]), chunk.settings)
            for state, token in chunk.problems
        ]
    return results, perf_counter() - began


def as_executor(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        return executor.get_executor()
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}"
        )
    return executor


def _capacity(executor: Any) -> int:
    """The `Executor` interface does not tell its size, so this is a guess for unknown kinds."""
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):
        if getattr(client, "status", None) == "closed":
            raise ValueError("executor is a Dask client that has been closed")
        return max(int(sum(client.nthreads().values())), usable_cores())  # type: ignore[union-attr]
    return getattr(executor, "_max_workers", None) or usable_cores()


class Remote:
    """A `Runner` on an executor, which does all the scheduling.

    Data travels with the first chunk that needs it. Later chunks carry only its token, and are
    sent again with the data if their worker lacks it, as a new or restarted one does.
    """

    def __init__(
        self,
        executor: Any,
        workers: int | None,
        total: int | None,
        settings: Settings,
        store: Callable[[int, Result], None] | None,
    ) -> None:
        self.executor, self.settings, self.store, self.total = executor, settings, store, total
        self.slots = 2 * (workers or _capacity(executor))
        self.size, self.floats = 1, 0.0
        self.filling: Jobs = []
        self.running: dict[futures.Future[Any], tuple[Jobs, set[bytes]]] = {}
        self.suspects: deque[tuple[int, Problem]] = deque()
        self.on_trial: int | None = None
        self.finished: Finished = []
        # New for each batch, since a user's callable may have changed since the last one.
        self.tokens: weakref.WeakKeyDictionary[Any, bytes] = weakref.WeakKeyDictionary()
        self.replacement: Any = None
        self.replacements = 0

    @property
    def window(self) -> int:
        return 2 * self.slots * self.size

    def has_room(self) -> bool:
        return len(self.running) < self.slots and not self.suspects and self.on_trial is None

    def put(self, index: int, job: Any) -> None:
        if not isinstance(job, Problem):
            self._finish(index, solve_or_fail(job, self.settings))
            return
        self.floats += job.shape[0] * job.shape[1]
        data = job.smooth.shared_data
        if job.smooth.cost < math.inf and data not in self.tokens:
            is_new = not self.filling or self.filling[-1][1].smooth.shared_data is not data
            self.floats += is_new * job.smooth.cost / 2
        self.filling.append((index, job))
        # Chunks shrink towards the end, so that all workers finish together.
        share = self.size if self.total is None else (self.total - index) // self.slots + 1
        if len(self.filling) >= min(self.size, share) or self.floats >= _CHUNK_FLOATS:
            self._flush()

    def _flush(self) -> None:
        jobs, self.filling, self.floats = self.filling, [], 0.0
        self._send(jobs, set())

    def _send(self, jobs: Jobs, missing: set[bytes]) -> None:
        chunk = _Chunk(self.settings, keep=bool(missing))
        for _, problem in jobs:
            token = self.tokens.get(data := problem.smooth.shared_data)
            if token is None or token in missing:
                token = self.tokens[data] = token or os.urandom(16)
                chunk.data[token] = _held[token] = data
            chunk.problems.append((problem.without_data(), token))
        try:
            self.running[self._submit(chunk)] = jobs, missing
        except Exception as error:
            self._blame(jobs, error)

    def _submit(self, chunk: _Chunk) -> Any:
        try:
            return self.executor.submit(solve_chunk, chunk)
        except futures.BrokenExecutor:
            # One dead process breaks a standard pool for good, so a like one takes over.
            old: Any = self.executor
            if type(old) is not futures.ProcessPoolExecutor or self.replacements >= _REPLACEMENTS:
                raise
            self.replacements += 1
            self.executor = self.replacement = futures.ProcessPoolExecutor(
                *(
                    vars(old)[f"_{n}"]
                    for n in ("max_workers", "mp_context", "initializer", "initargs")
                )
            )
            return self.executor.submit(solve_chunk, chunk)

    def _blame(self, jobs: Jobs, error: Exception) -> None:
        """A lost chunk does not tell which problem was at fault, if any. Each gets a run alone."""
        index, problem = jobs[0]
        if index == self.on_trial:
            self._finish(index, failed_result(problem, self.settings.method, error))
        else:
            self.suspects.extend(jobs)

    def _finish(self, index: int, result: Result) -> None:
        if index == self.on_trial:
            self.on_trial = None
        if self.store is not None:
            self.store(index, result)
        self.finished.append((index, result))

    def _receive(self, future: futures.Future[Any], resend: bool) -> None:
        jobs, missing = self.running[future]
        try:
            reply = future.result()
        except Exception as error:
            self._blame(jobs, error)
        else:
            if not isinstance(reply, set):
                results, seconds = reply
                for (index, _), result in zip(jobs, results, strict=True):
                    self._finish(index, result)
                fitting = int(len(jobs) * _CHUNK_SECONDS / (seconds + 1e-7))
                self.size = max(1, min(fitting, 2 * self.size, _CHUNK_PROBLEMS))
                self.replacements = 0
            elif resend:
                self._send(jobs, missing | reply)
        del self.running[future]

    def collect(self, wait: bool) -> Finished:
        if self.filling and self.has_room() and (wait or len(self.running) < self.slots // 2):
            self._flush()
        while self.suspects and not self.running:
            job = self.suspects.popleft()
            self.on_trial = job[0]
            self._send([job], set())
        futures.wait(self.running, TICK if wait else 0, futures.FIRST_COMPLETED)
        for future in [future for future in self.running if future.done()]:
            self._receive(future, resend=True)
        finished, self.finished = self.finished, []
        return finished

    def close(self) -> None:
        arrived = [f for f in self.running if not f.cancel() and f.done() and not f.exception()]
        if self.replacement is not None:
            self.replacement.shutdown(wait=False)
        for future in arrived:  # so that the checkpoint gets them
            self._receive(future, resend=False)
