"""The methods by name, and their options."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from .._base import checks

Options = dict[str, Any]

_PROX = "newton_rtol", "prox_tol", "prox_rtol", "prox_max_iter"
_SEARCH = "sigma", "shrink", "max_backtracks", "enlarge"
OPTION_NAMES = {
    "auto": ("memory", "sweeps"),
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
