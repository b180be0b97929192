"""One line on a terminal when compiling takes long enough to look like a hang."""

import contextlib
import math
import sys
import threading
from collections.abc import Iterator
from time import monotonic

_PATIENCE = 2.0  # seconds
_PAUSE = 5.0  # seconds without compiling, after which the next kernel begins another compile


def _has_terminal() -> bool:
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, OSError, ValueError):  # no stream, or a closed one
        return False


class CompileNotice:
    """Adds up the time of kernels that are compiled in a row. The compiler's lock guards it."""

    def __init__(self) -> None:
        self._spent, self._ended, self._said = 0.0, -math.inf, False

    def _say(self) -> None:
        self._said = True
        with contextlib.suppress(AttributeError, OSError, ValueError):
            sys.stderr.write("rpgfast: compiling kernels, which later runs will load from disk\n")
            sys.stderr.flush()

    @contextlib.contextmanager
    def compiling(self) -> Iterator[None]:
        began = monotonic()
        if began - self._ended > _PAUSE:
            self._spent, self._said = 0.0, False
        timer = None
        if not self._said and _has_terminal():
            timer = threading.Timer(_PATIENCE - self._spent, self._say)
            timer.daemon = True
            timer.start()
        try:
            yield
        finally:
            if timer is not None:
                timer.cancel()
                timer.join()
            self._ended = monotonic()
            self._spent += self._ended - began
