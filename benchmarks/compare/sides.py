"""One side of a comparison: a copy of the package, and the process that runs benchmarks on it."""

import contextlib
import io
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import zipfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

ROOT = Path(__file__).resolve().parents[2]
SUITE = ROOT / "benchmarks" / "asv"
T = TypeVar("T")
_THREADS = ThreadPoolExecutor(2)


class Sample(NamedTuple):
    value: float
    memory: int
    """The rise in peak resident bytes since before the set-up."""
    is_parallel: bool


class UsageError(Exception):
    """There is nothing to compare, for a reason that the user can mend."""


class UnmeasuredError(Exception):
    """A side has no value for a benchmark: it lacks what that needs, or it failed."""

    def __init__(self, text: str, failed: "Side | None" = None) -> None:
        super().__init__(text)
        self.failed = failed  # the side that failed, if the other did not


def _git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout


def export(revision: str | None, folder: Path) -> str:
    """Copy the package of a commit, or of the working tree, into `folder`. Returns a label."""
    if revision is None:
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / "rpgfast", folder / "rpgfast", ignore=ignored)
        return "the working tree"
    try:
        spelling = "--verify", "--short", "--end-of-options", f"{revision}^{{commit}}"
        commit = _git("rev-parse", *spelling).decode().strip()
    except (OSError, subprocess.CalledProcessError):
        raise UsageError(f"git knows no commit {revision!r} in {ROOT}") from None
    try:
        archive = _git("archive", "--format=zip", commit, "rpgfast")
    except subprocess.CalledProcessError:
        raise UsageError(f"commit {commit} has no rpgfast package") from None
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return commit


def kernel_cache() -> Path:
    """One folder for every commit, since a kernel's file is named after its source."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen).resolve()
    cache, compiled = SUITE / ".asv" / "kernels", ROOT / "rpgfast/kernels/__pycache__/compiled"
    if compiled.is_dir():
        shutil.copytree(compiled, cache / "rpgfast", dirs_exist_ok=True)
    return cache


class Side:
    """Runs the working tree's suite on the package in `folder`."""

    def __init__(self, label: str, folder: Path, cache: Path) -> None:
        self.label, self._folder, self._cache = label, folder, cache
        self._process: subprocess.Popen[bytes] | None = None
        self._in_case = False
        self.cases: dict[str, tuple[str, str]] = {}  # asv's type and unit, by name
        self.broken: dict[str, Exception] = {}  # modules of the suite that do not import

    def start(self, seed: int) -> None:
        """Begin a new process, and learn its benchmarks."""
        self.stop()
        self._connection, theirs = multiprocessing.Pipe()
        environment = {
            "PYTHONPATH": f"{self._folder}{os.pathsep}{SUITE}",
            "NUMBA_CACHE_DIR": str(self._cache),
            "PYTHONHASHSEED": str(seed),
        }
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", Path(__file__).with_name("worker.py"), str(theirs.fileno())],
                cwd=self._folder,
                env=os.environ | environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                process_group=0,  # so that `stop` reaches its children
            )
        self.cases, self.broken = self._answer()

    def stop(self) -> None:
        if self._process is not None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._connection.close()
        self._process, self._in_case = None, False

    def unmeasured(self, cause: Exception) -> UnmeasuredError:
        if isinstance(cause, NotImplementedError):
            return UnmeasuredError(f"{self.label} lacks what it needs")
        return UnmeasuredError(f"{self.label} fails with {cause}", self)

    def _answer(self) -> Any:
        try:
            answer = self._connection.recv()
        except EOFError:
            raise UsageError(f"the process for {self.label} ended unexpectedly") from None
        self._in_case &= not isinstance(answer, Exception)
        if isinstance(answer, Exception):
            raise self.unmeasured(answer)
        return answer

    def set_up(self, name: str) -> None:
        """Leave the last case and begin another."""
        if self._in_case:
            self._connection.send(None)
        self._in_case = name in self.cases
        if not self._in_case:
            raise self.unmeasured(self.broken.get(name.split(".")[0], NotImplementedError()))
        self._connection.send(name)
        self._answer()

    def sample(self, calls: int = 1, core: int | None = None) -> Sample:
        """From now on the benchmark keeps to `core`, if one is given."""
        self._connection.send((calls, core))
        return Sample(*self._answer())


def at_once(sides: Sequence[Side], action: Callable[[Side], T]) -> list[T]:
    futures = [_THREADS.submit(action, side) for side in sides]
    errors = [future.exception() for future in futures]
    if all(isinstance(error, UnmeasuredError) for error in errors):
        raise UnmeasuredError("; ".join(map(str, errors)))
    return [future.result() for future in futures]
