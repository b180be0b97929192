"""How many threads to use, and holding BLAS to one while ours run."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator
from typing import Any

from .cgroups import cpu_quota

_quota = functools.cache(cpu_quota)


def usable_cores() -> int:
    """The cores that this process may run on."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, _quota()))


def spare_cores() -> int:
    """Cores for the starts of one solve: just its own while a batch, or other starts, run."""
    return 1 if _process.holders else usable_cores()


def product_threads() -> int:
    """Threads for one large product. It follows BLAS, so the usual ways to limit that apply."""
    limits = [library.num_threads for library in _libraries()] or _limits_in_environment()
    return int(min([spare_cores(), *limits]))


def _limits_in_environment() -> list[int]:
    """For a BLAS that threadpoolctl cannot see, such as Apple's Accelerate."""
    names = "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"
    outermost = (os.environ.get(name, "").partition(",")[0].strip() for name in names)
    return [int(count) for count in outermost if count.isdecimal() and int(count) > 0]


@functools.cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_threads(library: Any, count: int) -> None:
    # From threadpoolctl 3.8, the first thread to set OpenBLAS's limit owns it, and others are
    # ignored. Ours is set and restored by different threads, so it goes past the ownership.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


@functools.cache
def _is_per_thread(library: Any) -> bool:
    """Whether a limit binds only the thread that sets it, as OpenMP's and MKL's can. That depends
    on the platform and on versions, so it is tried."""
    if getattr(library, "threading_layer", None) in ("pthreads", "disabled"):
        return False
    before = library.num_threads
    other = threading.Thread(target=_set_threads, args=(library, 1 if before > 1 else 2))
    other.start()
    other.join()
    if library.num_threads == before:
        return True
    _set_threads(library, before)
    return False


Limits = list[tuple[Any, int]]


def _lower(libraries: list[Any]) -> Limits:
    limits = [(library, count) for library in libraries if (count := library.num_threads) != 1]
    for library, _ in limits:
        _set_threads(library, 1)
    return limits


def _restore(limits: Limits) -> None:
    limits.sort(key=lambda limit: limit[1])  # of two for one library, the lower was temporary
    while limits:
        library, count = limits.pop()
        if library.num_threads == 1:  # otherwise the program has set a limit of its own since
            _set_threads(library, count)


class _ProcessLimit:
    """Overlapping holders share the limits that bind the process, and the last restores them."""

    def __init__(self) -> None:
        self.lock = threading.RLock()  # the garbage collector may close a stream at any point
        self.holders: set[object] = set()
        self.replaced: Limits = []
        self.per_thread: list[Any] = []

    def hold(self, holder: object) -> None:
        with self.lock:
            self.holders.add(holder)
            self.per_thread = list(filter(_is_per_thread, _libraries()))
            self.replaced += _lower([each for each in _libraries() if each not in self.per_thread])

    def release(self, holder: object) -> None:
        with self.lock:
            self.holders.discard(holder)
            if not self.holders:
                _restore(self.replaced)

    def leave_to_parent(self) -> None:
        """A forked child has none of the holders' threads, so nothing else would restore it."""
        self.lock = threading.RLock()
        self.holders.clear()
        _restore(self.replaced)


_process = _ProcessLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_process.leave_to_parent)


@contextlib.contextmanager
def process_blas_limit() -> Iterator[None]:
    """One thread for each BLAS whose limit binds the whole process. Any thread may end it."""
    holder = object()
    try:
        _process.hold(holder)
        yield
    finally:
        _process.release(holder)


class thread_blas_limit:
    """Within `process_blas_limit`, the same for each BLAS whose limit binds only this thread."""

    def __enter__(self) -> None:
        self.replaced = _lower(_process.per_thread) if _process.per_thread else None

    def __exit__(self, *_: object) -> None:
        if self.replaced:
            _restore(self.replaced)


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Every BLAS call from this thread runs on it alone."""
    with process_blas_limit(), thread_blas_limit():
        yield


def steady_blas(multiplications: float) -> contextlib.AbstractContextManager[None]:
    """One thread for work of a few milliseconds, which is then rounded as it is within a batch.

    A threaded BLAS splits its sums by the number of threads.
    """
    if multiplications > 2e8:
        return contextlib.nullcontext()
    return thread_blas_limit() if _process.holders else single_threaded_blas()
