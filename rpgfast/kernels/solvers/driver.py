"""The loop around every method. It is resumable, so Python can stop, watch or time it."""

import math

from ..interface import (
    CONVERGED,
    DIVERGED,
    MAX_ITER,
    MAX_TIME,
    RUNNING,
    STALLED,
    TARGET_REACHED,
    Method,
    Report,
    begin,
    finish,
    iterate,
    measure,
    reset_report,
)
from ..linalg.blocks import copy, pack, unpack
from ..runtime.calls import inline, internal, kernel
from ..runtime.structs import Matrix, Struct
from ..runtime.turns import await_turn, give_turn
from .finish import copy_to_manifold

_PATIENCE = 500  # iterations without progress, beyond as many as came before, that end a run
_IDLE = 10  # those after which Python looks for noise
_NOISY_PATIENCE = 30  # and those that end a run within `_NEAR_NOISE` times its gradient's noise
_NEAR_NOISE = 30.0


class Run(Struct):
    method: Method
    answer: Report
    start: Matrix  # or a lower answer. None that is returned is above it
    start_value: float
    max_iter: int
    target: float
    nit: int  # negative until the method has begun
    trigger: float  # the method's residual at which to check the answer
    least_residual: float
    least_value: float
    least_best: float  # a model's value may be far too low after a long step, but this is F
    last_progress: int
    keeps_last: bool  # a run that is stopped returns its last iterate, as published methods do
    may_be_noisy: bool
    is_idle: bool  # `advance` returned early, with the current point in `out`
    next_look: int  # the first iteration at which it may do so again
    gradient_noise: float


@kernel
def start_again(run: Run, start: Matrix) -> None:
    """Begin the method at `start`. The counts go on."""
    method, run.last_progress = run.method, run.nit
    pack(start, run.start)
    reset_report(run.answer)
    method.clock.patient = True
    begin(method, run.start)
    run.start_value, run.trigger = method.best_value, method.tol
    run.least_residual = run.least_value = run.least_best = math.inf


@inline
def _is_above_start(run: Run) -> bool:
    """Rounding is forgiven only at a stationary point, and a user's noise anywhere."""
    answer, method = run.answer, run.method
    allowance = answer.noise if answer.stationarity <= method.tol else method.measured_noise
    return not answer.fun <= run.start_value + allowance


@kernel
def _verdict(run: Run, status: int) -> int:
    """Finish the answer. Returns the success that it proves, or else `status`."""
    method, answer = run.method, run.answer
    method.clock.patient = True
    finish(answer, method, status == DIVERGED)
    is_short = not (answer.stationarity <= method.tol or answer.fun <= run.target)
    if status == RUNNING and is_short:
        return status
    may_go_back = is_short and (status == STALLED or not run.keeps_last)
    was_lower = may_go_back and method.best_value < answer.fun - answer.noise
    if was_lower or _is_above_start(run):
        if answer.fun < run.start_value:
            copy(answer.x, run.start)
            run.start_value = answer.fun
        finish(answer, method, True)
    if _is_above_start(run) or (was_lower and method.clock.expired):  # too late for its zeros
        copy(run.start, answer.x)
        measure(answer, method)
    if answer.stationarity <= method.tol:
        return CONVERGED
    return TARGET_REACHED if answer.fun <= run.target else status


@kernel
def _is_stuck(run: Run) -> bool:
    method = run.method
    if method.residual == math.inf:  # the method is on a detour of bounded length
        run.least_residual = run.least_value = run.least_best = math.inf
        run.last_progress = run.nit
    elif (
        method.residual < 0.99 * run.least_residual
        or method.value < run.least_value - method.noise
        or method.best_value < run.least_best - method.noise
    ):
        run.least_residual = min(run.least_residual, method.residual)
        run.least_value = min(run.least_value, method.value)
        run.least_best = min(run.least_best, method.best_value)
        run.last_progress = run.nit
    idle = run.nit - run.last_progress
    if idle > _NOISY_PATIENCE and run.least_residual < _NEAR_NOISE * run.gradient_noise:
        return True
    return idle > run.last_progress + _PATIENCE


@internal
def proceed(run: Run, budget: int, stop: int, start: Matrix, out: Matrix) -> int:
    """`advance`, for kernels."""
    if run.nit < 0:
        run.method.restarts = run.method.evaluations = run.nit = run.next_look = 0
        run.method.measured_noise = run.gradient_noise = 0.0
        start_again(run, start)
    method, status = run.method, stop
    while status == RUNNING:
        if budget == 0:
            return RUNNING
        if run.nit >= run.max_iter:
            status = MAX_ITER
            break
        small = method.residual <= run.trigger
        if small or method.value <= run.target:
            status = _verdict(run, RUNNING)
            if status != RUNNING:
                unpack(run.answer.x, out)
                return status
            if small:
                shortfall = method.tol / run.answer.stationarity
                run.trigger = min(max(0.8 * shortfall, 0.1), 0.7) * method.residual - 5e-324
        if method.clock.expired:
            status = MAX_TIME
            break
        method.clock.patient = False
        status = iterate(method)
        run.nit += 1
        budget -= 1
        if status == RUNNING and _is_stuck(run):
            status = STALLED
        is_idle = status == STALLED or run.nit - run.last_progress >= _IDLE
        if is_idle and run.may_be_noisy and run.nit >= run.next_look and status != DIVERGED:
            run.is_idle, run.next_look = True, 2 * run.nit
            unpack(method.x, out)
            return RUNNING
    status = _verdict(run, status)
    unpack(run.answer.x, out)
    return status


@kernel
def advance(run: Run, budget: int, stop: int, start: Matrix, out: Matrix) -> int:
    """Take up to `budget` iterations, or end with status `stop` unless that is RUNNING.

    Returns the status; if the run has ended, `out` holds its (n, p) answer.
    """
    give_turn()
    status = proceed(run, budget, stop, start, out)
    await_turn()
    return status


@kernel
def observe(answer: Report, method: Method, out: Matrix) -> None:
    """Measure the current iterate as it is, without disturbing the method."""
    method.clock.patient = True
    copy_to_manifold(method, method.x, answer.x)
    measure(answer, method)
    method.evaluations -= 1
    unpack(answer.x, out)
