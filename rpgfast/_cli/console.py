"""Printing."""

import contextlib
import errno
import io
import os
import sys
from typing import Any

_READER_LEFT = (errno.EPIPE, errno.EINVAL)  # the second is Windows' word for it


class Tolerant(io.TextIOBase):
    """A standard stream whose failure costs no fit and no file. `fault` says what it was."""

    def __init__(self, stream: Any) -> None:
        self.stream, self.fault = stream, ""

    def isatty(self) -> bool:
        return self.stream is not None and bool(self.stream.isatty())

    def write(self, text: str) -> int:
        try:
            if self.stream is not None:
                self.stream.write(text)
                self.stream.flush()
        except OSError as error:
            self.fault = "" if error.errno in _READER_LEFT else error.strerror or str(error)
            # What is left in its buffer would fail again when Python exits.
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self.stream.fileno())
            self.stream = None
        return len(text)


def printable(text: str) -> str:
    """One line, without the control characters that a file's names might hold."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(text.split()))


def complain(level: str, *parts: object) -> None:
    print(printable(": ".join(map(str, ("rpgfast", level, *parts)))), file=sys.stderr)


def cause(error: BaseException) -> str:
    return getattr(error, "strerror", None) or str(error) or repr(error)
