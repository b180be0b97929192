"""A run in several legs, which users see as one."""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array
from .._problems import Problem
from .._results import History, Iterate, Result, Status
from .route import Route
from .run import run_method
from .settings import Settings

Rows = NDArray[np.intp]

_COUNTS = "nit", "nfev", "restarts", "inner_iterations"


def _joined(first: Result, rest: Result) -> Result:
    history = None
    if first.history is not None and rest.history is not None:
        pairs = zip(first.history, rest.history, strict=True)
        history = History(*(np.r_[earlier[:-1], later] for earlier, later in pairs))
    sums = {name: getattr(first, name) + getattr(rest, name) for name in _COUNTS}
    return replace(rest, history=history, route=first.route, **sums)


class Relay:
    """The legs share the limits, the callback and the history."""

    def __init__(
        self, problem: Problem, settings: Settings, max_time: float, cancel: threading.Event | None
    ) -> None:
        self.problem, self.settings = problem, settings
        self._max_time, self._cancel = max_time, cancel
        self._so_far: Result | None = None
        self._spent, self._is_told_to_stop = 0.0, False

    def _widened(self, x: Array, rows: Rows | None) -> Array:
        if rows is None:
            return x
        whole = np.zeros(self.problem.shape)
        whole[rows] = x
        return whole

    def leg(
        self, route: Route, problem: Problem, start: Array, rows: Rows | None = None, **changes: Any
    ) -> Result:
        """The run so far, after one more leg. `rows` are those that `problem` is restricted to."""
        before, callback = self._so_far, self.settings.callback
        done = 0 if before is None else before.nit

        def tell(seen: Iterate) -> bool:
            assert callback is not None
            self._is_told_to_stop = True  # in case it raises StopIteration
            whole = seen._replace(x=self._widened(seen.x, rows), nit=seen.nit + done)
            self._is_told_to_stop = bool(callback(whole))
            return self._is_told_to_stop

        settings = self.settings._replace(callback=None if callback is None else tell, **changes)
        settings = settings._replace(max_iter=settings.max_iter - done)
        left = max(self._max_time - self._spent, 0.0)
        result = run_method(route, problem, settings, start, left, self._cancel)
        result.x = self._widened(result.x, rows)
        if result.history is not None:
            result.history.time[:] += self._spent
        result.time = self._spent = self._spent + result.time
        self._so_far = result if before is None else _joined(before, result)
        return self._so_far

    @contextlib.contextmanager
    def between_legs(self) -> Iterator[None]:
        """Count the time of other work."""
        began = perf_counter()
        yield
        self._spent += perf_counter() - began
        if (result := self._so_far) is not None:
            result.time = self._spent
            if result.history is not None:
                result.history.time[-1] = self._spent

    def reason_to_stop(self, result: Result) -> Status | None:
        if result.status in (Status.TARGET_REACHED, Status.MAX_TIME):
            return result.status
        if self._is_told_to_stop:
            return Status.CALLBACK
        return Status.MAX_ITER if result.nit >= self.settings.max_iter else None
