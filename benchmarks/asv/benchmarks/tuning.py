"""What every benchmark shares: its clock, its sampling and its label.

asv has no settings for a whole suite, so these are put behind those of each class and module.
"""

import os
from time import perf_counter

from asv_runner.benchmarks._base import Benchmark
from asv_runner.benchmarks.time import TimeBenchmark

_MEASURES = {"time": "time", "timeraw": "time", "peakmem": "peak memory"}


def clock():
    """Elapsed seconds, less those in which this thread waited for a core, where Linux tells.

    Processor time would ignore other programs too, but also sleeps, locks and the gain of threads.
    """
    try:
        with open("/proc/thread-self/schedstat", "rb", buffering=0) as file:
            while True:
                before, now = os.pread(file.fileno(), 99, 0), perf_counter()
                if (waited := before.split()[1]) == os.pread(file.fileno(), 99, 0).split()[1]:
                    return now - 1e-9 * int(waited)
    except OSError:
        return perf_counter()


class _Defaults:
    timer = clock
    # A machine's speed drifts over seconds, so many short visits beat a few long ones.
    rounds, repeat, warmup_time = 6, (3, 20, 0.5), 0.05


def _label(name, sources):
    """Such as "Large data: time (build)", from the class's `title`, the method and its `unit`."""
    *_, owner, method = name.split(".")
    kind, _, what = method.replace("_", " ").partition(" ")
    if kind in _MEASURES:
        what = f"{_MEASURES[kind]} ({what})"
    elif unit := getattr(sources[0], "unit", None):
        what = unit if what in unit else f"{what} ({unit})"
    return f"{getattr(sources[1], 'title', owner)}: {what}"


def apply():
    plain = Benchmark.__init__

    def with_defaults(self, name, func, attr_sources):
        attr_sources.append(_Defaults)
        plain(self, name, func, attr_sources)
        self.pretty_name = self.pretty_name or _label(name, attr_sources)

    Benchmark.__init__ = with_defaults
    # asv would set up again before each call, and then time that one call with cold caches. These
    # benchmarks leave their inputs as they were, so one set-up serves any number of calls.
    TimeBenchmark.redo_setup = lambda self: None
    TimeBenchmark._setup_isolates_timed_calls = False
