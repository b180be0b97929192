"""One run of one method from one start."""

import math
import threading
from time import perf_counter

import numpy as np

from .._base.checks import Array
from .._base.layout import DEFAULT_MEMORY
from .._problems import Problem
from .._results import History, Iterate, Result, Status
from ..kernels.interface import CALLBACK, CONVERGED, MAX_TIME, RUNNING, STALLED
from ..kernels.solvers import driver
from .log import Log
from .noise import allow_for_noise
from .route import Route
from .scales import Scales, measure_scales
from .settings import Settings
from .timer import OutOfTime, Timer
from .workspace import Workspace, acquire, release

_SLICE = 0.02  # seconds between returns to Python, which is when Ctrl-C is seen
_ROUNDS = 12  # times that the default tolerance may be tightened
_STATUSES = tuple(Status)


def prepare_run(workspace: Workspace, problem: Problem, settings: Settings) -> None:
    run = workspace.run
    run.nit, run.max_iter, run.target = -1, settings.max_iter, settings.target
    run.keeps_last = settings.method != "auto"
    run.may_be_noisy = problem.smooth.is_code or problem.smooth.calls_python
    workspace.method.track_value = settings.target > -math.inf


def iteration_work(problem: Problem) -> float:
    """Roughly, in multiplications."""
    n, p = problem.shape
    return p * (problem.smooth.cost + problem.term.cost + 12 * n * p) + 20_000


class _Progress:
    """A run in its workspace. `x` receives the answer."""

    def __init__(self, workspace: Workspace, problem: Problem, settings: Settings, start: Array):
        self.workspace, self.problem, self.settings = workspace, problem, settings
        self.start, self.x = start, np.empty(start.shape)
        self.earlier_tols: list[float] = []
        self.earlier_inner = 0
        prepare_run(workspace, problem, settings)
        self._configure(measure_scales(problem, workspace.smooth, start))

    def _configure(self, scales: Scales) -> None:
        method, settings = self.workspace.method, self.settings
        method.tol = scales.tol if settings.tol is None else settings.tol
        method.lipschitz, self.is_local = scales.constants.lipschitz, scales.is_local
        self.workspace.route.configure(method, self.problem, settings, scales)

    def _tighten(self, status: int) -> bool:
        """Go on from the answer, if the default tolerance came from a far steeper start."""
        if not self.is_local or self.settings.tol is not None or len(self.earlier_tols) >= _ROUNDS:
            return False
        workspace, method = self.workspace, self.workspace.method
        size = float(np.linalg.norm(self.start))
        scales = measure_scales(self.problem, workspace.smooth, self.x, size)
        if not scales.tol < min(0.01 * method.tol, workspace.answer.stationarity):
            return False
        self.earlier_tols.append(method.tol if status == CONVERGED else 0.0)
        self.earlier_inner += method.prox.iterations
        self._configure(scales)
        driver.start_again(workspace.run, self.x)
        return True

    def advance(self, budget: int, stop: int) -> int:
        """`driver.advance`"""
        workspace = self.workspace
        try:
            status = driver.advance(workspace.run, budget, stop, self.start, self.x)
            if workspace.run.is_idle:
                status = allow_for_noise(workspace.run, self.x)
            while status in (CONVERGED, STALLED) and stop == RUNNING and self._tighten(status):
                status = driver.advance(workspace.run, budget, stop, self.start, self.x)
        except OutOfTime:
            status = driver.advance(workspace.run, 0, MAX_TIME, self.start, self.x)
        # At a degenerate minimum the scale falls without end, and only rounding stops it.
        looser = self.earlier_tols
        if status == STALLED and looser and workspace.answer.stationarity <= looser[-1]:
            workspace.method.tol, status = looser[-1], CONVERGED
        return status


def _stop_reason(timer: Timer) -> int:
    return MAX_TIME if timer.is_out() else RUNNING


def _advance_freely(progress: _Progress, budget: int, timer: Timer) -> int:
    """Run in slices of time. Where the slices end does not change the iterates."""
    while True:
        began = perf_counter()
        status = progress.advance(budget, _stop_reason(timer))
        if status != RUNNING:
            return status
        now = perf_counter()
        wanted = min(_SLICE, 0.5 * (timer.deadline - now))
        budget = max(1, int(budget * min(4.0, wanted / (now - began + 1e-7))))


def _advance_watched(progress: _Progress, timer: Timer, log: Log | None) -> tuple[int, History]:
    """Run one iteration at a time, measuring those that the history, callback or log wants."""
    workspace, settings, x = progress.workspace, progress.settings, progress.x
    run, observer = workspace.run, workspace.new_observer()
    rows: list[tuple[float, float, float]] = []
    budget, spent, stop = 0, 0.0, RUNNING
    while True:
        began = perf_counter()
        status = progress.advance(budget, stop)
        spent += perf_counter() - began
        if status != RUNNING:
            break
        is_due = log is not None and log.is_due(run.nit)
        if is_due or settings.history or settings.callback is not None:
            driver.observe(observer, workspace.method, x)
            rows.append((observer.fun, observer.stationarity, spent))
        if log is not None and is_due:
            log.write(run.nit, *rows[-1])
        budget, stop = 1, _stop_reason(timer)
        if settings.callback is not None and run.nit > 0:
            try:
                if settings.callback(Iterate(x.copy(), *rows[-1][:2], run.nit)):
                    stop = CALLBACK
            except StopIteration:
                stop = CALLBACK
    rows[run.nit :] = [(workspace.answer.fun, workspace.answer.stationarity, spent)]
    return status, History(*np.array(rows).T.copy())


def run_method(
    route: Route,
    problem: Problem,
    settings: Settings,
    start: Array,
    max_time: float,
    cancel: threading.Event | None,
) -> Result:
    """Raises `CancelledError` soon after `cancel` is set."""
    memory = settings.options.get("memory", DEFAULT_MEMORY)
    workspace = acquire(problem, route, memory)
    began = perf_counter()
    start = problem.allowed(start)
    progress = _Progress(workspace, problem, settings, start)
    n, p = start.shape
    clock = workspace.geometry.clock
    history, timer = None, Timer(clock, p * problem.smooth.cost, began + max_time, cancel)
    log = Log(route.name, (n, p), workspace.method.tol) if settings.verbose else None
    if settings.history or settings.callback is not None or log is not None:
        status, history = _advance_watched(progress, timer, log)
    else:
        # The first slice is sized from a count of operations, so that a small solve is one call.
        known = problem.pool_key is not None and max_time == math.inf
        budget = 1 + int(1e8 / iteration_work(problem)) if known else 1
        status = _advance_freely(progress, budget, timer)
    method, answer = workspace.method, workspace.answer
    result = Result(
        problem.allowed(progress.x),
        answer.fun,
        answer.stationarity,
        _STATUSES[status],
        settings.method,
        workspace.run.nit,
        method.evaluations,
        method.restarts,
        method.prox.iterations + progress.earlier_inner,
        method.tol,
        method.lipschitz,
        perf_counter() - began if history is None else float(history.time[-1]),
        history if settings.history else None,
        route=route.name,
    )
    release(workspace, problem)
    if log is not None:
        log.close(result)
    return result
