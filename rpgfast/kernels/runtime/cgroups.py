"""Limits that Linux control groups put on this process, as in a container or under Slurm.

A limit binds every group below its own, so the tightest on the way to the root counts.
"""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ROOT = Path("/")


def _lines(name: str) -> list[str]:
    try:
        return os.fsdecode((_ROOT / "proc/self" / name).read_bytes()).splitlines()
    except OSError:
        return []


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _mounts(controller: str) -> Iterator[tuple[str, str, Path]]:
    """Each hierarchy that may have the controller: its name in /proc/self/cgroup, which is empty
    for version 2, the group at the top of the mount, and its folder."""
    for line in _lines("mountinfo"):
        mount, _, source = line.partition(" - ")
        kind, options = source.partition(" ")[0], source.rpartition(" ")[2].split(",")
        if kind == "cgroup2" or (kind == "cgroup" and controller in options):
            top, folder = map(_unescaped, mount.split(" ")[3:5])
            yield "" if kind == "cgroup2" else controller, top, _ROOT / folder.lstrip("/")


def _groups(controller: str) -> set[Path]:
    """The folders of this process's group and of its ancestors, as far as they are mounted."""
    own = {
        name: PurePosixPath(fields[2])
        for fields in (line.split(":", 2) for line in _lines("cgroup"))
        if len(fields) == 3
        for name in fields[1].split(",")
    }
    folders = set()
    for name, top, folder in _mounts(controller):
        folders.add(folder)
        if name in own and own[name].is_relative_to(top) and ".." not in own[name].parts:
            inside = own[name].relative_to(top)
            folders.update(folder / group for group in (inside, *inside.parents))
    return folders or {_ROOT / "sys/fs/cgroup", _ROOT / "sys/fs/cgroup" / controller}


def _settings(controller: str, *versions: str) -> Iterator[list[int]]:
    """The numbers in each version's files, from each group that has them and sets a limit."""
    for folder in _groups(controller):
        for names in versions:
            with contextlib.suppress(OSError, ValueError):  # "max" stands for no limit
                text = " ".join((folder / name).read_text() for name in names.split())
                if min(numbers := [int(word) for word in text.split()]) > 0:
                    yield numbers


def cpu_quota() -> float:
    """The share of processor time, in cores, which the affinity mask does not show."""
    quotas = _settings("cpu", "cpu.max", "cpu.cfs_quota_us cpu.cfs_period_us")
    return min((math.ceil(quota[0] / quota[-1]) for quota in quotas), default=math.inf)


def memory_limit() -> float:
    """The bytes beyond which the process is killed."""
    limits = _settings("memory", "memory.max", "memory.limit_in_bytes")
    return min((limit[0] for limit in limits), default=math.inf)
