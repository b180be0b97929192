"""A run from one start. If `auto` tries a specialist, the general method stands behind it."""

import threading
from dataclasses import replace

import numpy as np

from .._base.checks import Array
from .._problems import Problem
from .._results import History, Result, Status
from . import modes
from .run import run_method
from .settings import Settings


def _after(first: Result, settings: Settings) -> Settings:
    callback, done = settings.callback, first.nit
    return settings._replace(
        max_iter=settings.max_iter - done,
        callback=callback and (lambda seen: callback(seen._replace(nit=seen.nit + done))),
    )


def _joined(first: Result, rest: Result) -> Result:
    history = None
    if first.history is not None and rest.history is not None:
        later = rest.history._replace(time=rest.history.time + first.time)
        history = History(*(np.r_[a[:-1], b] for a, b in zip(first.history, later, strict=True)))
    sums = "nit", "nfev", "restarts", "inner_iterations", "time"
    return replace(
        rest, history=history, **{name: getattr(first, name) + getattr(rest, name) for name in sums}
    )


def run_from(
    problem: Problem,
    settings: Settings,
    start: Array,
    max_time: float,
    cancel: threading.Event | None,
) -> Result:
    """Solve from a checked start. Raises `CancelledError` soon after `cancel` is set."""
    if settings.method != "auto" or not modes.is_suited(problem):
        return run_method(problem, settings, start, max_time, cancel)
    limit = min(settings.max_iter, modes.MOST_ITERATIONS)
    brief = settings._replace(method=modes.NAME, max_iter=limit)
    first = replace(run_method(problem, brief, start, max_time, cancel), method=settings.method)
    if first.status not in (Status.STALLED, Status.MAX_ITER) or first.nit == settings.max_iter:
        return first
    left = max(max_time - first.time, 0.0)
    return _joined(first, run_method(problem, _after(first, settings), first.x, left, cancel))
