"""Timing, and measures of an answer's quality."""

import math
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import rpgfast

Array = NDArray[np.float64]
T = TypeVar("T")

MODELS = {"stiefel": rpgfast.stiefel_spca, "oblique": rpgfast.oblique_spca}
METHODS = "rpg", "manpg", "manpg-ada", "varpg", "parpg", "amanpg", "auto"


def blas_threads(count: int) -> Any:
    """A context that limits NumPy's and SciPy's BLAS, and with them rpgfast's own threads."""
    return threadpool_limits(count)


def timed(function: Callable[..., T], *args: Any, **kwargs: Any) -> tuple[float, T]:
    """Seconds for one call, and what it returned."""
    began = perf_counter()
    result = function(*args, **kwargs)
    return perf_counter() - began, result


def best_of(function: Callable[..., T], *args: Any, **kwargs: Any) -> tuple[float, T]:
    """`timed`, as the best of three calls, which also leaves out compilation."""
    return min((timed(function, *args, **kwargs) for _ in range(3)), key=lambda pair: pair[0])


def best_if_quick(function: Callable[..., T], *args: Any, **kwargs: Any) -> tuple[float, T]:
    """`best_of`, but two calls suffice once they have taken a second: one of them may compile."""
    calls = [timed(function, *args, **kwargs) for _ in range(2)]
    if sum(seconds for seconds, _ in calls) < 1:
        calls.append(timed(function, *args, **kwargs))
    return min(calls, key=lambda pair: pair[0])


def python(*arguments: str, **environment: str) -> str:
    """The output of a fresh interpreter, started in the repository's root."""
    return subprocess.check_output(
        [sys.executable, *arguments],
        cwd=Path(__file__).resolve().parent.parent,
        env={**os.environ, **environment},
        text=True,
    )


def peak_bytes() -> int:
    """The most memory that this process has had resident."""
    if sys.platform == "linux":  # where getrusage starts from the parent's peak
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    import resource  # late, because Windows lacks it

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def paper_tol(problem: rpgfast.Problem) -> float:
    return math.sqrt(1e-8 * math.prod(problem.shape))


def percent_zero(x: Array) -> float:
    return 100 * float(np.mean(x == 0))


def percent_variance(a: Array, x: Array) -> float:
    """Zou, Hastie and Tibshirani's adjusted variance, for centred `a` and unit loadings."""
    triangle = scipy.linalg.qr(a @ x, mode="r", pivoting=True)[0]
    return 100 * float(np.sum(triangle.diagonal() ** 2) / np.vdot(a, a))
