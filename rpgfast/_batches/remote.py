"""Sends jobs to a `concurrent.futures.Executor` in chunks, and gathers the results."""

import math
import os
import time
import weakref
from collections import deque
from collections.abc import Callable
from concurrent import futures
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._problems import Problem
from .._results import failed_result
from .._solvers import TICK, Finished, Settings, solve_or_fail
from . import chunks
from .chunks import Builder, Chunk, Lacking
from .cluster import DaskCourier
from .couriers import Courier, ProcessCourier, Unsendable
from .items import Outcome

_CHUNK_SECONDS = 0.2
_CHUNK_PROBLEMS = 128
_CHUNK_FLOATS = 2**19
_SMALL_FLOATS = 2**12  # data up to this size costs less to send again than to keep track of
_FIRST_TRY = Lacking()

Jobs = list[tuple[int, Any]]


def as_executor(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        return executor.get_executor()
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}"
        )
    return executor


def _courier(executor: Any, workers: int | None) -> Courier:
    if hasattr(getattr(executor, "_client", None), "scatter"):
        return DaskCourier(executor, workers)
    is_pool = isinstance(executor, futures.ProcessPoolExecutor)
    return (ProcessCourier if is_pool else Courier)(executor, workers)


@dataclass
class _Data:
    """What is known of the large part of some problems, or of a `Builder`."""

    floats: float  # infinite if unknown
    is_shared: bool = False
    # New for each batch, since a user's callable may have changed since the last one.
    token: bytes = field(default_factory=lambda: os.urandom(16))


class _Sent(NamedTuple):
    jobs: Jobs
    lacking: Lacking
    connection: object


def _floats_in(item: Any) -> float:
    """The size of the arrays in an item, as far as it shows."""
    members = item.values() if type(item) is dict else item if isinstance(item, tuple) else (item,)
    total = 0
    for member in members:
        if isinstance(size := getattr(member, "nbytes", 0), int):
            total += size
    return total / 8


class Remote:
    """A `Runner` on an executor, which does all the scheduling.

    A job is a problem, or with a `builder`, an item and its entry. Chunks carry only the token of
    data that several jobs share, and the courier gets the data to each worker. One chunk waits its
    turn here, so that data is usually known to be shared before it first leaves.
    """

    def __init__(
        self,
        executor: Any,
        workers: int | None,
        total: int | None,
        settings: Settings,
        builder: Builder | None,
        settle: Callable[[int, Outcome], Any],
    ) -> None:
        self.settings, self.settle, self.total = settings, settle, total
        self.courier, self.batch = _courier(executor, workers), os.urandom(16)
        self.slots = 2 * self.courier.workers
        self.size, self.floats = 1, 0.0
        self.filling: Jobs = []
        self.waiting: deque[Jobs] = deque()
        self.running: dict[futures.Future[Any], _Sent] = {}
        self.suspects: deque[tuple[int, Any]] = deque()
        self.on_trial: int | None = None
        self.finished: Finished = []
        self.known: weakref.WeakKeyDictionary[Any, _Data] = weakref.WeakKeyDictionary()
        self.builder = builder
        if self.builder is not None:
            self.known[self.builder] = _Data(math.inf, is_shared=True)

    @property
    def window(self) -> int:
        return 2 * self.slots * self.size

    def has_room(self) -> bool:
        busy = len(self.running) + len(self.waiting)
        return busy <= self.slots and not self.suspects and self.on_trial is None

    def _note(self, problem: Problem) -> float:
        """Record the use of a problem's data, and return the size that it adds to a chunk."""
        smooth, floats = problem.smooth, problem.space.shape[0] * problem.space.shape[1]
        if (data := self.known.get(smooth.shared_data)) is not None:
            data.is_shared = data.floats > _SMALL_FLOATS
            return floats
        self.known[smooth.shared_data] = _Data(smooth.cost / 2)
        return floats + (smooth.cost / 2 if smooth.cost < math.inf else 0.0)

    def put(self, index: int, job: Any) -> None:
        if self.builder is not None:
            self.floats += _floats_in(job[0])
        elif isinstance(job, Problem):
            self.floats += self._note(job)
        else:
            self._finish(index, Outcome(solve_or_fail(job, self.settings)))
            return
        self.filling.append((index, job))
        # Chunks shrink towards the end, so that all workers finish together.
        share = self.size if self.total is None else (self.total - index) // self.slots + 1
        if len(self.filling) >= min(self.size, share) or self.floats >= _CHUNK_FLOATS:
            self._flush()

    def _flush(self) -> None:
        self.waiting.append(self.filling)
        self.filling, self.floats = [], 0.0

    def _pack(self, jobs: Jobs) -> tuple[Chunk, dict[bytes, Any]]:
        """A chunk, and the shared data that it leaves out."""
        chunk, shared = Chunk(self.batch, self.settings), {}

        def token_of(value: Any) -> bytes:
            data = self.known[value]
            if data.is_shared:
                shared[data.token] = chunks.held[data.token] = value
                chunk.shared[data.token] = data.floats
            else:
                chunk.data[data.token] = value
            return data.token

        if self.builder is None:
            chunk.jobs = [(job.without_data(), token_of(job.smooth.shared_data)) for _, job in jobs]
        else:
            token = token_of(self.builder)
            chunk.jobs = [(job, token) for _, job in jobs]
        return chunk, shared

    def _send(self, jobs: Jobs, lacking: Lacking = _FIRST_TRY) -> None:
        sent = _Sent(jobs, lacking, self.courier.connection())
        if sent.connection is None:
            self._put_back(jobs)
            return
        try:
            self.running[self.courier.submit(*self._pack(jobs), lacking)] = sent
        except Unsendable as error:
            cause: Any = error.__cause__
            if self.builder is not None:
                raise TypeError(f"build cannot be pickled for the workers: {cause}") from cause
            self._blame(sent, cause)
        except Exception as error:
            self._blame(sent, error)

    def _put_back(self, jobs: Jobs) -> None:
        if jobs[0][0] == self.on_trial:
            self.on_trial = None
            self.suspects.appendleft(jobs[0])
        else:
            self.waiting.appendleft(jobs)

    def _blame(self, sent: _Sent, error: Exception) -> None:
        """A lost chunk does not tell which job was at fault, if any. Each gets a run alone."""
        index, job = sent.jobs[0]
        if sent.connection is not self.courier.connection():
            self._put_back(sent.jobs)
        elif index != self.on_trial:
            self.suspects.extend(sent.jobs)
        elif self.builder is not None:
            self._finish(index, self.builder.failed(self.settings, error))
        else:
            self._finish(index, Outcome(failed_result(job, self.settings.method, error)))

    def _finish(self, index: int, outcome: Outcome) -> None:
        if index == self.on_trial:
            self.on_trial = None
        self.finished.append((index, self.settle(index, outcome)))

    def _accept(self, jobs: Jobs, reply: chunks.Solved) -> None:
        for (index, _), outcome in zip(jobs, reply.outcomes, strict=True):
            self._finish(index, outcome)
        self.courier.note_success()
        # The size of a built problem shows only in its outcome.
        floats = sum(outcome.floats for outcome in reply.outcomes)
        fitting = len(jobs) * min(
            _CHUNK_SECONDS / (reply.seconds + 1e-7), _CHUNK_FLOATS / (floats + 1)
        )
        self.size = max(1, min(int(fitting), 2 * self.size, _CHUNK_PROBLEMS))

    def _receive(self, future: futures.Future[Any]) -> None:
        sent = self.running[future]
        try:
            reply = future.result()
        except Exception as error:
            self._blame(sent, error)
        else:
            if isinstance(reply, Lacking):
                self._send(sent.jobs, reply._replace(tokens=reply.tokens | sent.lacking.tokens))
            else:
                self._accept(sent.jobs, reply)
        del self.running[future]

    def _send_more(self) -> None:
        while self.courier.connection() is not None and self.on_trial is None:
            if self.suspects and not self.running:
                self.on_trial = self.suspects[0][0]
                self._send([self.suspects.popleft()])
            elif self.waiting and not self.suspects and len(self.running) < self.slots:
                self._send(self.waiting.popleft())
            else:
                return

    def collect(self, wait: bool) -> Finished:
        is_idle = len(self.running) + len(self.waiting) < self.slots // 2
        if self.filling and self.has_room() and (wait or is_idle):
            self._flush()
        self._send_more()
        if self.running:
            futures.wait(self.running, TICK if wait else 0, futures.FIRST_COMPLETED)
        elif wait and not self.finished:
            time.sleep(TICK)
        for future, sent in list(self.running.items()):
            if future.done():
                self._receive(future)
            elif sent.connection is not self.courier.connection():  # it may never end
                self._put_back(self.running.pop(future).jobs)
        finished, self.finished = self.finished, []
        return finished

    def close(self) -> None:
        try:
            arrived = [f for f in self.running if f.done() and not (f.cancelled() or f.exception())]
            for future in arrived:  # so that the checkpoint gets them
                if not isinstance(reply := future.result(), Lacking):
                    self._accept(self.running[future].jobs, reply)
        finally:
            self.courier.close(self.running)
