"""What `solve_stack` returns."""

import math
import operator
from collections.abc import Iterator, Sequence
from typing import Any, SupportsIndex, overload

import numpy as np
from numpy.typing import NDArray

from .._base.checks import Array, check_memory
from .._base.public import public
from .result import Result, Status

_REALS = "fun", "stationarity", "tol", "lipschitz", "time"
_COUNTS = "status", "nit", "nfev", "restarts", "inner_iterations"
_ARRAYS = "x", *_REALS, *_COUNTS, "route", "error", "history"


@public
class StackResult(Sequence[Result]):
    """The results of `solve_stack`: each field of `Result` as an array over the k problems.

    ``stack[i]`` is a `Result`. A slice, a mask or an array of indices gives a smaller stack.

    Attributes
    ----------
    x : ndarray of shape (k, n, p)
        NaN where a problem failed.
    fun, stationarity, tol, lipschitz : ndarray of float
        As in `Result`.
    status : ndarray of int
        Values of `Status`.
    nit, nfev, restarts, inner_iterations : ndarray of int
        The counts of `Result`.
    time : ndarray of float
        Seconds. Problems that were solved in one call share its time by their `nfev`.
    route, error, history : ndarray of object
        As in `Result`.
    method : str
        The same for all.

    Examples
    --------
    >>> import rpgfast
    >>> A = [rpgfast.datasets.random_data(20, 32, seed=seed) for seed in range(5)]
    >>> stack = rpgfast.solve_stack(rpgfast.stiefel_spca, A, 4, 0.5)
    >>> stack[stack.success].x.shape, stack[0].x.shape
    ((5, 32, 4), (32, 4))
    """

    method: str
    x: Array
    fun: Array
    stationarity: Array
    tol: Array
    lipschitz: Array
    time: Array
    status: NDArray[np.int64]
    nit: NDArray[np.int64]
    nfev: NDArray[np.int64]
    restarts: NDArray[np.int64]
    inner_iterations: NDArray[np.int64]
    route: NDArray[np.object_]
    error: NDArray[np.object_]
    history: NDArray[np.object_]

    @property
    def success(self) -> NDArray[np.bool_]:
        """Whether each problem converged, or reached the target."""
        return self.status <= Status.TARGET_REACHED

    def __len__(self) -> int:
        return len(self.x)

    def __iter__(self) -> Iterator[Result]:
        return map(self._result, range(len(self)))

    def _result(self, index: int) -> Result:
        fields = {name: getattr(self, name).item(index) for name in _ARRAYS[1:]}
        fields["status"] = Status(fields["status"])
        return Result(x=self.x[index], method=self.method, **fields)

    @overload
    def __getitem__(self, index: int | np.integer[Any]) -> Result: ...
    @overload
    def __getitem__(self, index: slice | list[int] | NDArray[Any]) -> "StackResult": ...
    def __getitem__(self, index: Any) -> "Result | StackResult":
        if isinstance(index, SupportsIndex) and not np.ndim(index):  # type: ignore[arg-type]
            return self._result(operator.index(index))
        if not isinstance(index, slice) and (isinstance(index, tuple) or np.ndim(index) != 1):
            raise TypeError(
                f"a stack takes an integer, a slice or a vector as index, not {index!r}"
            )
        return _new_stack(self.method, **{name: getattr(self, name)[index] for name in _ARRAYS})

    def __repr__(self) -> str:
        return f"StackResult(x of shape {self.x.shape}, {self.success.sum()} successes)"


def _new_stack(method: str, **arrays: Any) -> StackResult:
    stack = StackResult()
    vars(stack).update(arrays, method=method)
    return stack


def blank_stack(method: str, count: int, n: int, p: int) -> StackResult:
    check_memory(count * (n * p + len(_ARRAYS)), f"the result of {count} problems")
    arrays: dict[str, Any] = {name: np.empty(count, object) for name in _ARRAYS}
    arrays |= {name: np.empty(count) for name in _REALS}
    arrays |= {name: np.empty(count, np.int64) for name in _COUNTS}
    return _new_stack(method, **arrays | {"x": np.empty((count, n, p))})


def put_result(stack: StackResult, index: int, result: Result) -> None:
    stack.x[index] = math.nan if result.status is Status.FAILED else result.x
    for name in _ARRAYS[1:]:
        getattr(stack, name)[index] = getattr(result, name)


def joined_stacks(parts: Sequence[StackResult]) -> StackResult:
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS}
    return _new_stack(parts[0].method, **arrays)
