"""A batch's results in an SQLite file, each committed as it finishes."""

import contextlib
import errno
import json
import os
import sqlite3
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base import checks
from .._base.fingerprint import Identity, digest
from .._results import Result, Status, failed_result, from_parts, to_parts
from .._solvers import Settings
from .identity import identify

_APPLICATION = int.from_bytes(b"rpgf", "big")
_VERSION = 1
_SCHEMA = f"""
    BEGIN;
    PRAGMA application_id = {_APPLICATION};
    PRAGMA user_version = {_VERSION};
    CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE problems (position INTEGER PRIMARY KEY, digest TEXT, sketch TEXT);
    CREATE TABLE results (position INTEGER PRIMARY KEY, fields TEXT, p INT, x BLOB, history BLOB);
"""


def _describe(settings: Settings) -> dict[str, str]:
    values = settings._asdict()
    values["random_state"] = values.pop("seed")
    del values["callback"]
    if settings.x0 is not None:
        values["x0"] = digest(checks.real_array(settings.x0, "x0"))
    return {name: json.dumps(value, sort_keys=True) for name, value in values.items()}


class Checkpoint:
    """Problems are entered in input order before they are solved. So a different batch is refused
    at its first different problem, before it can add anything."""

    def __init__(self, path: str | os.PathLike[str], settings: Settings, any_seed: bool) -> None:
        # An absolute path, because SQLite gives "" and ":memory:" meanings of its own.
        self.path, self.settings, self.lock = os.path.abspath(path), settings, threading.Lock()
        wanted = _describe(settings)
        with self._using():
            self.db = sqlite3.connect(self.path, timeout=1.0, check_same_thread=False)
        try:
            with self._using():
                self._open(wanted, any_seed)
        except BaseException:
            self.db.close()
            raise

    @contextlib.contextmanager
    def _using(self) -> Iterator[None]:
        try:
            with self.lock:
                yield
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
                raise ValueError(f"{self.path} is not a sound checkpoint: {error}") from None
            if code == sqlite3.SQLITE_BUSY:
                message = f"checkpoint {self.path} is in use by another batch"
                raise OSError(errno.EBUSY, message) from None
            raise OSError(
                errno.ENOSPC if code == sqlite3.SQLITE_FULL else errno.EIO,
                f"cannot write checkpoint {self.path}: {error}. Check its folder and the free "
                "space; the same call then resumes with the results stored so far",
            ) from error

    def _open(self, wanted: dict[str, str], any_seed: bool) -> None:
        db = self.db
        # This keeps other batches out, and lets the log work without shared memory, as on NFS.
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        application, version, tables = (
            db.execute(query).fetchone()[0]
            for query in (
                "PRAGMA application_id",
                "PRAGMA user_version",
                "SELECT count(*) FROM sqlite_master",
            )
        )
        if tables and application != _APPLICATION:
            raise ValueError(f"{self.path} is a database, but not an rpgfast checkpoint")
        if tables and version != _VERSION:
            raise ValueError(
                f"checkpoint {self.path} has format version {version}, "
                f"and this rpgfast reads version {_VERSION}"
            )
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")  # a commit survives a kill, without an fsync
        if not tables:
            db.executescript(_SCHEMA)
            db.executemany("INSERT INTO settings VALUES (?, ?)", wanted.items())
            db.commit()
        stored = dict(db.execute("SELECT name, value FROM settings"))
        if any_seed:
            wanted["random_state"] = stored["random_state"]
            self.settings = self.settings._replace(seed=int(stored["random_state"]))
        if changes := [
            f"{name} was {stored.get(name)} and is now {value}"
            for name, value in wanted.items()
            if stored.get(name) != value
        ]:
            raise ValueError(
                f"checkpoint {self.path} was made with other settings: {'; '.join(changes)}"
            )

    def recall(self, index: int, problem: Any) -> Result | None:
        """Enter or verify a problem. Returns its result, unless it has yet to be solved."""
        try:
            identity = identify(problem, self.settings)
        except Exception as error:
            return failed_result(problem, self.settings.method, error)
        with self._using():
            row = self.db.execute(
                "SELECT digest, sketch, fields, p, x, history "
                "FROM problems LEFT JOIN results USING (position) WHERE position = ?",
                (index,),
            ).fetchone()
            if row is None:  # committed along with the next result
                entry = index, identity.digest, json.dumps(identity.sketch)
                self.db.execute("INSERT INTO problems VALUES (?, ?, ?)", entry)
                return None
        stored_digest, sketch, fields, p, x, history = row
        if not identity.matches(Identity(stored_digest, json.loads(sketch))):
            raise ValueError(
                f"checkpoint {self.path} was made for other problems: problem {index} differs"
            )
        if fields is None:
            return None
        result = from_parts(
            json.loads(fields),
            np.frombuffer(x, "<f8").reshape(-1, p),
            history and np.frombuffer(history, "<f8").reshape(3, -1),
        )
        cut_short = result.status is Status.CALLBACK and self.settings.callback is None
        return None if cut_short else result

    def store(self, index: int, result: Result) -> None:
        """Commit a result, from any thread. A failure frees its position for another try."""
        if result.status is Status.FAILED:
            with self._using():
                self.db.execute("DELETE FROM problems WHERE position = ?", (index,))
                self.db.execute("DELETE FROM results WHERE position = ?", (index,))
                self.db.commit()
            return
        fields, x, history = to_parts(result)
        blobs = x.tobytes(), None if history is None else history.tobytes()
        row = json.dumps(fields), x.shape[1], *blobs, index
        with self._using():
            # A failed write can roll back the problem's entry, and a result must not outlive that.
            self.db.execute(
                "INSERT OR REPLACE INTO results "
                "SELECT position, ?, ?, ?, ? FROM problems WHERE position = ?",
                row,
            )
            self.db.commit()

    def close(self) -> None:
        with self._using():
            self.db.close()
