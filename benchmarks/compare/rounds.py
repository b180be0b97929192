"""Measuring: pairs within a round, and further rounds for the benchmarks that seem to differ."""

import contextlib
import math
import os
from collections.abc import Sequence
from pathlib import Path
from time import monotonic

from ..report import progress
from .sides import Side, UnmeasuredError, at_once
from .verdicts import QUIET, Case, change, interval

_SAMPLE = 0.015  # seconds: several of the scheduler's turns
_PRECISION = math.log(1.015)  # half an interval, which is as much as rounds differ anyway
_LEAST_PAIRS, _MOST_PAIRS = 5, 40
_BUDGET, _LEAST_SLOW_PAIRS = 2.0, 3  # seconds for a case's pairs, and the fewest once they are up
_MOST_ROUNDS = 10
_REPEATED = 8  # cases in a later round, so that a change to everything does not take all day


def _free_core() -> int | None:
    """The core on which Linux has just woken this process, which is an idle one if any is."""
    with contextlib.suppress(OSError):
        if hasattr(os, "sched_setaffinity") and Path("/proc/self/schedstat").exists():
            return int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[36])
    return None


def _is_enough(pairs: Sequence[tuple[float, float]], seconds: float) -> bool:
    if len(pairs) < _LEAST_PAIRS or seconds > _BUDGET:
        return seconds > _BUDGET and len(pairs) >= _LEAST_SLOW_PAIRS
    low, middle, high = interval([change(*pair) for pair in pairs])
    return high - middle < _PRECISION or -QUIET < low < high < QUIET or len(pairs) >= _MOST_PAIRS


def _calls_in_a_sample(sides: Sequence[Side], seconds: float) -> int:
    """The first calls are cold, so a count that is found from them is too low."""
    calls = 1
    while calls * seconds < _SAMPLE / 2:
        calls = math.ceil(_SAMPLE / seconds)
        seconds = max(s.value for s in at_once(sides, lambda side, n=calls: side.sample(n)))
    return calls


def _pairs(sides: Sequence[Side], calls: int, core: int | None) -> list[tuple[float, float]]:
    """On one `core` the scheduler gives the turns, every few milliseconds, so both sides meet the
    same slow spells. Otherwise they take turns by whole samples."""
    pairs, began = [], monotonic()
    while not _is_enough(pairs, monotonic() - began):
        order = -1 if len(pairs) % 2 else 1
        if core is None:
            samples = [side.sample(calls) for side in sides[::order]]
        else:
            samples = at_once(sides[::order], lambda side: side.sample(calls, core))
        base, head = samples[::order]
        pairs.append((base.value, head.value))
    return pairs


def _measure(sides: Sequence[Side], case: Case) -> None:
    at_once(sides, lambda side: side.set_up(case.name))
    base, head = at_once(sides, Side.sample)
    case.memory, first = (base.memory, head.memory), (base.value, head.value)
    if case.kind == "time":
        calls = _calls_in_a_sample(sides, max(first))
        core = None if base.is_parallel or head.is_parallel else _free_core()
        case.rounds.append(_pairs(sides, calls, core))
    elif case.kind == "peakmemory":
        case.rounds, case.is_exact = [[case.memory]], True
    elif base.value == head.value or first == tuple(s.value for s in at_once(sides, Side.sample)):
        case.rounds, case.is_exact = [[first]], True
    else:  # a benchmark that does its own timing
        case.rounds.append(_pairs(sides, 1, None))


def _worth_repeating(cases: Sequence[Case], number: int) -> list[Case]:
    """After the second round, a case joins only if the exit status may depend on it."""
    if is_decided := any(case.is_regression() for case in cases):
        for case in cases:
            case.rivals = 1  # no further alarm can make the exit status false
    chosen = [
        case
        for case in cases
        if case.is_open()
        and (number == 2 or len(case.rounds) > 1 or (case.estimate().high > 0 and not is_decided))
    ]
    chosen.sort(key=lambda case: (len(case.rounds) > 1, case.estimate().middle), reverse=True)
    return chosen[:_REPEATED]


def measure_all(sides: Sequence[Side], cases: Sequence[Case]) -> None:
    """Fill in `cases`. The sides have been started."""
    for number in range(1, _MOST_ROUNDS + 1):
        chosen = cases if number == 1 else _worth_repeating(cases, number)
        if not chosen:
            return
        if number > 1:
            at_once(sides, lambda side, seed=number: side.start(seed))
        for case in progress(chosen, f"round {number}"):
            try:
                _measure(sides, case)
            except UnmeasuredError as error:
                case.note, case.has_failed = str(error), error.failed is sides[1]
