"""Python's side of the kernels' clock."""

import math
import threading
from concurrent.futures import CancelledError
from time import perf_counter

from .._base.layout import attach
from ..kernels.runtime.clock import PERIOD, Clock

_GRACE = 0.1  # seconds past the deadline for work that cannot be dropped


class OutOfTime(Exception):
    """Unwinds the kernels from the middle of an iteration."""


class Timer:
    """Ends a run at its deadline, or when `cancel` is set. Any call to Python also sees Ctrl-C."""

    def __init__(
        self, clock: Clock, gradient_work: float, deadline: float, cancel: threading.Event | None
    ) -> None:
        self._clock, self.deadline, self._cancel = clock, deadline, cancel
        self._last_moment = math.inf
        # A gradient of unknown cost is timed only if it must be, since looking takes the GIL.
        unknown = PERIOD if deadline < math.inf else 0.0
        clock.gradient_work = gradient_work if gradient_work < math.inf else unknown
        clock.work, clock.expired = 0.0, False
        attach(clock, self._look)

    def is_out(self) -> bool:
        if self._cancel is not None and self._cancel.is_set():
            raise CancelledError
        return perf_counter() >= self.deadline

    def _look(self) -> None:
        if not self.is_out():
            return
        if not self._clock.patient:
            raise OutOfTime
        now = perf_counter()
        self._last_moment = min(self._last_moment, now + _GRACE)
        self._clock.expired = now > self._last_moment
