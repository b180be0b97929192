"""The keywords of `solve`, once they are checked."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._results import Iterate

Options = dict[str, Any]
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
    verbose: bool
