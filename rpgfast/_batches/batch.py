"""Many problems in one call: `solve_batch` and `solve_stream`."""

import contextlib
import os
import threading
import warnings
from collections.abc import Generator, Iterable, Sized
from concurrent.futures import Executor
from typing import Any

from .._base import checks
from .._base.optional import require
from .._problems import Problem
from .._results import Result, Status
from .._solvers import calls_python, check_keywords, in_order, local_runner, solve_or_fail
from ..kernels.runtime.threads import process_blas_limit, usable_cores


def solve_batch(
    problems: Iterable[Problem],
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **keywords: Any,
) -> list[Result]:
    """Solve every problem, and return the results in input order.

    A problem that raises gives a result with `Status.FAILED`, and one warning counts those.

    Args:
        problems: Any iterable of problems, of any sizes.
        workers: Threads to use; by default one for each usable core, with problems that call
            Python code taking turns. With an `executor`, the number of its workers to keep busy.
            Results do not depend on it.
        executor: A `concurrent.futures.Executor` or a Dask client to run on. It is left open.
        checkpoint: A file that stores results as they finish. The same call resumes from it.
        progress: Show a progress bar.
        **keywords: Those of `solve`, for every problem.
    """
    return list(_start(problems, workers, executor, checkpoint, progress, keywords, False))


def solve_stream(
    problems: Iterable[Problem],
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **keywords: Any,
) -> Generator[Result, None, None]:
    """Like `solve_batch`, but yield the results, and read only a bounded number of problems ahead.

    Work goes on, and BLAS stays at one thread, until the generator is exhausted or closed.
    """
    return _start(problems, workers, executor, checkpoint, progress, keywords, True)


def _start(
    problems: Iterable[Problem],
    workers: int | None,
    executor: Any,
    checkpoint: Any,
    progress: bool,
    keywords: dict[str, Any],
    bounded: bool,
) -> Generator[Result, None, None]:
    """Check the arguments now, and return the generator that does the work."""
    checked = check_keywords(keywords)
    workers = None if workers is None else checks.integer(workers, "workers", 1)
    if not (checkpoint is None or isinstance(checkpoint, str | os.PathLike)):
        raise TypeError(f"checkpoint must be the path of a file, not {checkpoint!r}")
    if executor is not None:
        from . import remote

        executor = remote.as_executor(executor)
    tqdm = require("tqdm.auto", "progress", "progress=True").tqdm if progress else None
    if isinstance(problems, str | bytes | dict | Problem) or not (
        isinstance(problems, Iterable) or hasattr(problems, "__getitem__")
    ):
        raise TypeError(f"problems must be an iterable of problems, not {type(problems).__name__}")
    total = len(problems) if isinstance(problems, Sized) else None

    def results() -> Generator[Result, None, None]:
        settings, known, store, advance = checked, None, None, None
        turn, free = threading.Lock(), contextlib.nullcontext()

        def task(index: int, problem: Any, cancel: threading.Event) -> Result:
            alone = not workers and isinstance(problem, Problem) and calls_python(problem, settings)
            with turn if alone else free:
                result = solve_or_fail(problem, settings, cancel)
            if store is not None:
                store(index, result)
            return result

        with contextlib.ExitStack() as stack:
            # Also for one worker, since BLAS rounds differently on several threads.
            stack.enter_context(process_blas_limit())
            if checkpoint is not None:
                from .checkpoint import Checkpoint

                file = Checkpoint(checkpoint, settings, keywords.get("random_state", 0) is None)
                stack.callback(file.close)
                settings, known, store = file.settings, file.recall, file.store
            if tqdm is not None:
                advance = stack.enter_context(tqdm(total=total, unit="problem")).update
            if executor is None:
                runner = local_runner(task, min(workers or usable_cores(), total or 2**31))
            else:
                runner = remote.Remote(executor, workers, total, settings, store)
            ordered = in_order(runner, problems, bounded, known, advance)
            stack.callback(ordered.close)
            count, failures, first = 0, 0, ""
            for result in ordered:
                if result.status is Status.FAILED:
                    failures, first = failures + 1, first or f"problem {count}: {result.error}"
                count += 1
                yield result
        if failures:
            message = f"{failures} of {count} problems failed; the first was {first}"
            warnings.warn(message, stacklevel=2 if bounded else 3)

    return results()
