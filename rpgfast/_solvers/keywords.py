"""The checks of `solve`'s keywords, and of each method's options."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

from .._base import checks
from .._results import Iterate
from .routes import check_route
from .settings import MAX_ITER, Options, Settings

_PROX = "newton_rtol", "prox_tol", "prox_rtol", "prox_max_iter"
_SEARCH = "sigma", "shrink", "max_backtracks", "enlarge"
OPTION_NAMES = {
    "auto": ("route", "memory", "sweeps"),
    "rpg": ("lipschitz", *_PROX),
    "varpg": ("lipschitz", *_PROX),
    "parpg": (
        "lipschitz",
        "lower_lipschitz",
        "period",
        "min_period",
        "max_period",
        *_SEARCH,
        *_PROX,
    ),
    "manpg": ("lipschitz", "newton_rtol", *_SEARCH),
    "manpg-ada": ("lipschitz", "newton_rtol", "adapt", *_SEARCH),
    "amanpg": ("lipschitz", "newton_rtol", "period", *_SEARCH),
}


def _fraction(value: Any, name: str) -> float:
    if not checks.number(value, name, 0.0, strict=True) < 1.0:
        raise ValueError(f"{name} must be below 1, not {value}")
    return float(value)


_positive = functools.partial(checks.number, low=0.0, strict=True)
_count = functools.partial(checks.integer, low=1, high=10**9)
_OPTION_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "route": check_route,
    "memory": functools.partial(checks.integer, low=1, high=100),
    "sweeps": functools.partial(checks.integer, low=0, high=1000),
    "enlarge": functools.partial(checks.number, low=1.001),
    "adapt": functools.partial(checks.number, low=1.0),
    **dict.fromkeys(("lipschitz", "lower_lipschitz", "prox_tol"), _positive),
    **dict.fromkeys(("sigma", "shrink", "newton_rtol", "prox_rtol"), _fraction),
    **dict.fromkeys(
        ("period", "min_period", "max_period", "max_backtracks", "prox_max_iter"), _count
    ),
}


def check_options(method: Any, options: Any) -> Options:
    if not (isinstance(method, str) and method in OPTION_NAMES):
        raise ValueError(
            f"method must be one of {', '.join(map(repr, OPTION_NAMES))}, not {method!r}"
        )
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict, not {options!r}")
    for name in options:
        if name not in OPTION_NAMES[method]:
            known = ", ".join(OPTION_NAMES[method])
            raise ValueError(
                f"options has {name!r}, which method {method!r} lacks; it takes {known}"
            )
    return {
        name: _OPTION_CHECKS[name](value, f"options[{name!r}]") for name, value in options.items()
    }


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
    verbose: bool = False,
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
        checks.flag(verbose > 0 if type(verbose) is int else verbose, "verbose"),
    )


_KEYWORDS = tuple(inspect.signature(check_settings).parameters)


def check_keywords(keywords: dict[str, Any]) -> Settings:
    """`check_settings` for functions that pass on `**keywords`."""
    for name in keywords:
        if name not in _KEYWORDS:
            raise TypeError(f"unknown keyword {name!r}; solve takes {', '.join(_KEYWORDS)}")
    return check_settings(**keywords)
