"""Threads that pull jobs from a queue, and the loop that feeds any runner and orders its output."""

import atexit
import contextlib
import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from queue import Empty, SimpleQueue
from time import perf_counter
from typing import Any, Protocol

from ..kernels.runtime.threads import thread_blas_limit

TICK = 0.02  # seconds of work to queue, and the longest that a finished result waits
_DEEPEST = 32  # jobs queued for each thread

Finished = list[tuple[int, Any]]
Task = Callable[[int, Any, threading.Event], Any]  # of a job's index, the job, and `cancel`


class Runner(Protocol):
    """Something that turns numbered jobs into results, in any order."""

    @property
    def window(self) -> int:
        """How far input must be read ahead of ordered output to keep the workers busy."""

    def has_room(self) -> bool: ...

    def put(self, index: int, job: Any) -> None: ...

    def collect(self, wait: bool) -> Finished:
        """The new results. With `wait`, no more jobs come for now, so block for a short time."""

    def close(self) -> None:
        """Abandon the unfinished jobs."""


class _Inline:
    """One worker: the calling thread."""

    window = 1

    def __init__(self, task: Task) -> None:
        self.task, self.cancel = task, threading.Event()
        self.finished: Finished = []
        self.limit = thread_blas_limit()

    def has_room(self) -> bool:
        return not self.finished

    def put(self, index: int, job: Any) -> None:
        with self.limit:
            self.finished.append((index, self.task(index, job, self.cancel)))

    def collect(self, wait: bool) -> Finished:
        finished, self.finished = self.finished, []
        return finished

    def close(self) -> None:
        pass


class _Threads:
    """A small solve takes about as long as a few hand-offs of the GIL. So there is no `Future` for
    each job, and the caller is woken only when the queue runs low."""

    def __init__(self, task: Task, workers: int) -> None:
        self.task, self.workers, self.cancel = task, workers, threading.Event()
        self.window = 2 * _DEEPEST * workers
        self.jobs: SimpleQueue[tuple[int, Any] | None] = SimpleQueue()
        self.finished: deque[tuple[int, Any]] = deque()
        self.wake: SimpleQueue[None] = SimpleQueue()
        self.threads: list[threading.Thread] = []
        self.error: BaseException | None = None
        self.depth, self.collected_at = 2 * workers, perf_counter()
        _open.add(self)

    def _work(self) -> None:
        try:
            with thread_blas_limit():
                while (job := self.jobs.get()) is not None and not self.cancel.is_set():
                    self.finished.append((job[0], self.task(*job, self.cancel)))
                    del job  # an idle thread must not keep a problem's data alive
                    if self.jobs.qsize() <= self.depth // 4:
                        self.wake.put(None)
        except BaseException as error:
            self.error = self.error or error
            self.cancel.set()
            self.wake.put(None)

    def has_room(self) -> bool:
        return self.jobs.qsize() < self.depth

    def put(self, index: int, job: Any) -> None:
        self.jobs.put((index, job))
        if len(self.threads) < self.workers:
            thread = threading.Thread(target=self._work, name="rpgfast", daemon=True)
            self.threads.append(thread)  # first, since Ctrl-C can cut `start` short
            thread.start()

    def collect(self, wait: bool) -> Finished:
        try:
            self.wake.get(wait, TICK)
            while True:
                self.wake.get_nowait()
        except Empty:
            pass
        if self.error is not None:
            raise self.error
        finished = [self.finished.popleft() for _ in range(len(self.finished))]
        # Slow problems tend to be large, so the queue holds a span of time and not a count.
        now = perf_counter()
        per_tick = int(len(finished) * TICK / (now - self.collected_at + 1e-7))
        self.depth = min(2 * self.workers + per_tick, 2 * self.depth, _DEEPEST * self.workers)
        self.collected_at = now
        return finished

    def close(self) -> None:
        self.cancel.set()
        for _ in range(self.workers):
            self.jobs.put(None)
        while self.threads:
            thread = self.threads.pop()
            if thread.is_alive() and thread is not threading.current_thread():
                thread.join()
        _open.discard(self)


_open: set[_Threads] = set()


@atexit.register
def _close_abandoned() -> None:
    """Threads of an unfinished stream must stop before the interpreter is taken apart."""
    for pool in list(_open):
        pool.close()


def local_runner(task: Task, workers: int) -> Runner:
    return _Inline(task) if workers == 1 else _Threads(task, workers)


def each_in_order(runner: Runner, jobs: Iterable[Any], use: Callable[[Any], Any]) -> None:
    """Pass each result of `in_order` to `use`. A job's exception comes out as it was raised."""
    try:
        with contextlib.closing(in_order(runner, jobs)) as results:
            for result in results:
                use(result)
        return
    except RuntimeError as error:
        if not (isinstance(error.__cause__, StopIteration) and "generator raised" in str(error)):
            raise
        original = error.__cause__
    raise original


def in_order(
    runner: Runner,
    jobs: Iterable[Any],
    bounded: bool = True,
    known: Callable[[int, Any], Any] | None = None,
    advance: Callable[[int], Any] | None = None,
) -> Generator[Any, None, None]:
    """Yield each job's result in input order, then close the runner.

    `jobs` is read on the calling thread, and with `bounded`, only the runner's window ahead.
    `known` may supply a result without running its job. If either raises, the jobs before that
    finish first. `advance` is told how many more are ready.
    """
    ready: dict[int, Any] = {}
    taken = given = counted = 0
    more, failure = True, None

    def can_take() -> bool:
        return more and taken - given < window and runner.has_room()

    try:
        source = iter(jobs)
        while more or given < taken:
            window, pause = runner.window if bounded else math.inf, perf_counter() + TICK
            while (hungry := can_take()) and perf_counter() < pause:
                try:
                    job = next(source)
                    result = None if known is None else known(taken, job)
                except Exception as error:
                    more, failure = False, None if isinstance(error, StopIteration) else error
                    continue
                if result is not None:
                    ready[taken] = result
                else:
                    runner.put(taken, job)
                taken += 1
            ready.update(runner.collect(not hungry and given + len(ready) < taken))
            if advance is not None:
                advance(given + len(ready) - counted)
                counted = given + len(ready)
            while given in ready:
                yield ready.pop(given)
                given += 1
    finally:
        runner.close()
    if failure is not None:
        raise failure
