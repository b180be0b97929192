"""One solve: its settings, scales, method and memory, and the threads for several."""

from .compilation import precompile
from .keywords import check_keywords, check_settings
from .pool import TICK, Finished, each_in_order, in_order, local_runner
from .settings import MAX_ITER, Settings
from .stacked import MODELS, stacked
from .starts import (
    calls_python,
    first_start,
    presented,
    rank,
    solve,
    solve_checked,
    solve_from,
    solve_or_fail,
    threads_for,
)

__all__ = [
    "MAX_ITER",
    "MODELS",
    "TICK",
    "Finished",
    "Settings",
    "calls_python",
    "check_keywords",
    "check_settings",
    "each_in_order",
    "first_start",
    "in_order",
    "local_runner",
    "precompile",
    "presented",
    "rank",
    "solve",
    "solve_checked",
    "solve_from",
    "solve_or_fail",
    "stacked",
    "threads_for",
]
