"""The long-lived process of one side. It forks a child for each benchmark, as asv does.

It is a script, since the name `benchmarks` must mean the asv suite here. Each request gets one
answer, or an exception that describes why there is none.
"""

import contextlib
import functools
import importlib
import itertools
import math
import os
import pkgutil
import resource
import signal
import sys
import timeit
from multiprocessing.connection import Connection
from time import process_time, thread_time
from typing import Any

from asv_runner.discovery import disc_benchmarks

_PATIENCE = 300  # seconds for one call, as in asv.conf.json
_HELPED = 1e-3  # seconds on other threads, beyond which a benchmark needs more than one core


def _seconds_elsewhere() -> float:
    """Processor time of other threads and of child processes."""
    return process_time() - thread_time() + sum(os.times()[2:4])


def _peak_bytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _described(error: BaseException) -> RuntimeError:
    """The other end may not be able to import the exception's class."""
    return RuntimeError(f"{type(error).__name__}: {error}".splitlines()[0].rstrip(": "))


def _discover() -> tuple[dict[str, tuple[Any, int]], dict[str, Exception]]:
    """Each case's benchmark and parameter index, by name. Also the modules that do not import."""
    cases, broken = {}, {}
    for module in pkgutil.iter_modules(importlib.import_module("benchmarks").__path__):
        try:
            found = list(disc_benchmarks(f"benchmarks.{module.name}"))
        except Exception as error:
            broken[module.name] = _described(error)
            continue
        for benchmark in found:
            for index, values in enumerate(itertools.product(*benchmark.params)):
                name = f"{benchmark.name}({', '.join(values)})" if values else benchmark.name
                cases[name] = benchmark, index
    return cases, broken


def _sample(benchmark: Any, calls: int) -> float:
    if benchmark.type == "time" and hasattr(benchmark, "timer"):
        call = functools.partial(benchmark.func, *benchmark._build_params())
        return timeit.timeit(call, number=calls, timer=benchmark.timer) / calls
    if benchmark.type == "time":  # in a fresh interpreter
        return benchmark._get_timer(*benchmark._build_params()).timeit(1)
    if math.isnan(value := float(benchmark.do_run())):
        raise NotImplementedError  # asv shows n/a for both
    return value


def _serve_case(connection: Connection, benchmark: Any, index: int) -> None:
    """Set up, then answer requests with the fields of a `Sample`. None ends."""
    at_fork = _peak_bytes()
    try:
        signal.alarm(_PATIENCE)
        benchmark.set_param_idx(index)
        benchmark.set_cache(benchmark.do_setup_cache())
        if benchmark.do_setup():
            raise NotImplementedError
        answer = None
        while True:
            signal.alarm(0)
            connection.send(answer)
            if (request := connection.recv()) is None:
                break
            signal.alarm(_PATIENCE)
            calls, core = request
            if core is not None:
                os.sched_setaffinity(0, [core])
            before, value = _seconds_elsewhere(), _sample(benchmark, calls)
            answer = value, _peak_bytes() - at_fork, _seconds_elsewhere() - before > _HELPED
        with contextlib.suppress(Exception):
            benchmark.do_teardown()
    except NotImplementedError:
        connection.send(NotImplementedError())
    except Exception as error:
        connection.send(_described(error))


def main(connection: Connection) -> None:
    # An editable install would supply modules that this side's package lacks.
    sys.meta_path[:] = [item for item in sys.meta_path if "__editable__" not in repr(item)]
    try:
        cases, broken = _discover()
    except Exception as error:
        connection.send(_described(error))
        return
    connection.send(({name: (b.type, b.unit) for name, (b, _) in cases.items()}, broken))
    while True:
        case = cases[connection.recv()]
        if not (child := os.fork()):
            try:
                _serve_case(connection, *case)
            finally:
                os._exit(0)
        if (code := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) < 0:
            late = code == -signal.SIGALRM
            cause = f"no answer in {_PATIENCE} s" if late else signal.strsignal(-code)
            connection.send(RuntimeError(cause))


if __name__ == "__main__":
    with contextlib.suppress(EOFError):
        main(Connection(int(sys.argv[1])))
