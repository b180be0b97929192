"""What a worker does with one item of a batch that has `build`."""

import contextlib
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from .._base.fingerprint import Identity
from .._problems import Problem
from .._results import Result, failed_result
from .._solvers import Settings, solve_or_fail
from .identity import identify

Build = Callable[[Any], Problem]
Turn = Callable[[Problem], contextlib.AbstractContextManager[Any]]


class Entry(NamedTuple):
    """What a checkpoint holds at an item's position, for a worker that cannot read the file."""

    identity: Identity | None
    is_solved: bool
    most_floats: int  # that a result can have

    def needs_solving(self, identity: Identity, floats: int) -> bool:
        is_other = self.identity is not None and not identity.matches(self.identity)
        return not (self.is_solved or is_other or floats > self.most_floats)


class Outcome(NamedTuple):
    """Only with a checkpoint is there an identity, and can the result be left to it."""

    result: Result | None
    identity: Identity | None = None
    floats: int = 0


def solve_item(
    build: Build,
    item: Any,
    entry: Entry | None,
    settings: Settings,
    cancel: threading.Event | None = None,
    turn: Turn = contextlib.nullcontext,
) -> Outcome:
    """Build and solve, where an exception becomes a failed result."""
    problem, identity = None, None
    try:
        built = build(item)
        if not isinstance(built, Problem):
            raise TypeError(f"build must return a rpgfast.Problem, not {type(built).__name__}")
        problem = built
        if entry is not None:
            with turn(problem):
                identity = identify(problem, settings)
    except Exception as error:
        return Outcome(failed_result(problem, settings.method, error))
    n, p = problem.space.shape
    if entry and identity and not entry.needs_solving(identity, n * p):
        return Outcome(None, identity, n * p)
    with turn(problem):
        return Outcome(solve_or_fail(problem, settings, cancel), identity, n * p)
