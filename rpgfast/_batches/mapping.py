"""A plain function over many items, on the workers of a batch. For refits and folds."""

import contextlib
from collections.abc import Callable, Iterable
from typing import Any, NoReturn, TypeVar

from .._base import checks
from .._base.optional import require
from .._solvers import Settings, check_keywords, in_order, local_runner
from ..kernels.runtime.threads import process_blas_limit, usable_cores
from .chunks import Builder
from .items import Outcome

Item = TypeVar("Item")
Value = TypeVar("Value")


class _Caller(Builder):
    def run(self, job: Any, settings: Settings) -> Outcome:
        value: Any = self.build(job[0])
        return Outcome(value)

    def failed(self, settings: Settings, error: Exception) -> NoReturn:
        raise error


def map_items(
    function: Callable[[Item], Value],
    items: Iterable[Item],
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
    unit: str = "fit",
) -> list[Value]:
    """`function(item)` for each item, in order, with BLAS on one thread. An exception is raised.

    `workers`, `executor` and `progress` are as in `solve_batch`. `function` should hold the data,
    since it reaches each of an executor's workers only once.
    """
    workers = None if workers is None else checks.integer(workers, "workers", 1)
    tqdm = require("tqdm.auto", "progress", "progress=True").tqdm if progress else None
    jobs = [(item, None) for item in items]
    if executor is None:
        count = min(workers or usable_cores(), len(jobs) or 1)
        runner = local_runner(lambda _, job, cancel: function(job[0]), count)
    else:
        from .remote import Remote, as_executor

        runner = Remote(
            as_executor(executor),
            workers,
            len(jobs),
            check_keywords({}),
            _Caller(function),
            lambda _, outcome: outcome.result,
        )
    with process_blas_limit(), contextlib.ExitStack() as stack:
        advance = tqdm and stack.enter_context(tqdm(total=len(jobs), unit=unit)).update
        return list(in_order(runner, jobs, bounded=False, advance=advance))
