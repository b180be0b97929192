"""The keywords of `solve`, checked once."""

import inspect
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from .._base import checks
from .._results import Iterate
from .options import Options, check_options

MAX_ITER = 100_000


class Settings(NamedTuple):
    method: str
    x0: Any  # checked against each problem's manifold
    tol: float | None
    max_iter: int
    max_time: float
    target: float
    n_starts: int
    seed: int
    history: bool
    callback: Callable[[Iterate], Any] | None
    options: Options


def check_settings(
    method: str = "auto",
    x0: Any = None,
    tol: float | None = None,
    max_iter: int = MAX_ITER,
    max_time: float | None = None,
    target: float | None = None,
    n_starts: int = 1,
    random_state: Any = 0,
    history: bool = False,
    callback: Callable[[Iterate], Any] | None = None,
    options: Options | None = None,
) -> Settings:
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    if type(random_state) is not int or random_state < 0:
        is_seed = hasattr(random_state, "__index__")
        rng = checks.generator(random_state)
        random_state = int(random_state if is_seed else rng.integers(2**63))
    no_limit = max_time is None or max_time == math.inf
    return Settings(
        method,
        x0,
        None if tol is None else checks.number(tol, "tol", 0.0),
        min(checks.integer(max_iter, "max_iter", 0), 2**60),
        math.inf if no_limit else checks.number(max_time, "max_time", 0.0),
        -math.inf if target is None else checks.number(target, "target"),
        checks.integer(n_starts, "n_starts", 1),
        random_state,
        checks.flag(history, "history"),
        callback,
        check_options(method, options),
    )


_KEYWORDS = tuple(inspect.signature(check_settings).parameters)


def check_keywords(keywords: dict[str, Any]) -> Settings:
    """`check_settings` for functions that pass on `**keywords`."""
    for name in keywords:
        if name not in _KEYWORDS:
            raise TypeError(f"unknown keyword {name!r}; solve takes {', '.join(_KEYWORDS)}")
    return check_settings(**keywords)
