"""The routes of `auto`, and a run from one start. The first route that suits a problem is taken."""

import threading
from typing import Any

from ..._base.checks import Array
from ..._problems import Problem
from ..._results import Result
from ..relay import Relay
from ..route import Route
from ..run import run_method
from ..settings import Settings
from . import lagrangian, modes, named, orthant, proximal, rescaled, whitened, working_set

_TABLE = (
    modes.ROUTE,
    working_set.ROUTE,
    orthant.ROUTE,
    whitened.ROUTE,
    rescaled.ROUTE,
    proximal.ROUTE,
    lagrangian.ROUTE,
)
ROUTES = {route.name: route for route in _TABLE}


def check_route(name: Any, label: str) -> str:
    if not (isinstance(name, str) and name in ROUTES):
        raise ValueError(f"{label} must be one of {', '.join(map(repr, ROUTES))}, not {name!r}")
    return name


def choose(problem: Problem, settings: Settings) -> Route:
    if settings.method != "auto":
        return named.ROUTES[settings.method]
    if (forced := settings.options.get("route")) is None:
        return next(r for r in _TABLE if r.can_solve(problem) and r.is_preferred(problem))
    if not (route := ROUTES[forced]).can_solve(problem):
        raise ValueError(f"route {forced!r} cannot solve this problem: it needs {route.needs}")
    return route


def run_from(
    problem: Problem,
    settings: Settings,
    start: Array,
    max_time: float,
    cancel: threading.Event | None,
) -> Result:
    """Solve from a checked start. Raises `CancelledError` soon after `cancel` is set."""
    route = choose(problem, settings)
    if route.run_legs is None:
        return run_method(route, problem, settings, start, max_time, cancel)
    return route.run_legs(Relay(problem, settings, max_time, cancel), start)
