"""One writer for each checkpoint.

SQLite's own POSIX locks belong to the process, which loses them on closing any descriptor of the
file, as copying it does. The locks here belong to one descriptor, and keep out SQLite's too.
"""

import contextlib
import errno
import os
import struct
import sys
import time

_UNSUPPORTED = errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL
_TRIES = 20

_held: set["FileLock"] = set()


def busy(path: str) -> OSError:
    return OSError(errno.EBUSY, f"checkpoint {path} is in use by another batch or program")


def _set(descriptor: int, mode: str) -> None:
    """Lock the whole file for "write" or "read", or "unlock" it, without waiting."""
    import fcntl

    kind, operation = {
        "write": (fcntl.F_WRLCK, fcntl.LOCK_EX),
        "read": (fcntl.F_RDLCK, fcntl.LOCK_SH),
        "unlock": (fcntl.F_UNLCK, fcntl.LOCK_UN),
    }[mode]
    if hasattr(fcntl, "F_OFD_SETLK") and sys.platform == "linux":  # where flock ignores SQLite
        try:
            fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, struct.pack("h62x", kind))
            return
        except OSError as error:
            if error.errno != errno.EINVAL:  # which a kernel without these locks gives
                raise
    fcntl.flock(descriptor, operation | fcntl.LOCK_NB)


def _take(descriptor: int, mode: str) -> None:
    """A killed batch may need a moment to let go."""
    for _ in range(_TRIES - 1):
        with contextlib.suppress(BlockingIOError, PermissionError):
            return _set(descriptor, mode)
        time.sleep(0.05)
    _set(descriptor, mode)


def _open(path: str) -> tuple[int, str]:
    """A descriptor, and the lock that it allows. A finished checkpoint may have been archived."""
    try:
        return os.open(path, os.O_RDWR | os.O_CREAT, 0o644), "write"
    except OSError as error:
        if os.path.isfile(path) and os.access(path, os.R_OK):
            return os.open(path, os.O_RDONLY), "read"
        message = f"cannot write checkpoint {path}: {error.strerror}"
        raise OSError(error.errno, message) from None


class FileLock:
    """Holds `path`, and creates it if need be. On Windows, SQLite's own lock is sound."""

    def __init__(self, path: str) -> None:
        self.descriptor: int | None = None
        if os.name != "posix":
            return
        self.descriptor, mode = _open(path)
        _held.add(self)
        try:
            _take(self.descriptor, mode)
        except OSError as error:
            self.release()
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise busy(path) from None
            cause = "its file system has no locks" if error.errno in _UNSUPPORTED else "it failed"
            raise OSError(
                error.errno,
                f"cannot lock checkpoint {path}: {cause} ({error.strerror}). Keep it on a local "
                "disk, or mount the file system with locking",
            ) from None

    def release(self) -> None:
        if self.descriptor is not None:
            with contextlib.suppress(OSError):  # a child being started may still share it
                _set(self.descriptor, "unlock")
        self.forget()

    def forget(self) -> None:
        descriptor, self.descriptor = self.descriptor, None
        _held.discard(self)
        if descriptor is not None:
            os.close(descriptor)


def _leave_to_parent() -> None:
    """A pool's workers may outlive the batch, and their descriptors would keep its lock."""
    for lock in list(_held):
        lock.forget()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_parent)
