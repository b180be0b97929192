"""Limits are read from made-up /proc and /sys folders."""

import math

import pytest

import rpgfast
from rpgfast.kernels.runtime import cgroups

V2 = "30 23 0:26 {top} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "32 23 0:29 / /sys/fs/cgroup rw - tmpfs tmpfs rw,mode=755\n"
    "33 32 0:30 {top} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "34 32 0:31 {top} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset\n"
    "36 32 0:33 {top} /sys/fs/cgroup/my\\040memory rw - cgroup cgroup rw,memory\n"
)
GIB = 2**30


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")

    def make(version, group, limits, top="/"):
        """`limits` gives (cores, bytes) for folders below the mount, where None is no limit."""
        names = [""] if version is V2 else ["cpu,cpuacct", "memory"]
        write("proc/self/cgroup", "\n".join([*(f"1:{n}:{group}" for n in names), "3:cpuset:/x"]))
        write("proc/self/mountinfo", version.format(top=top))
        for folder, (cores, memory) in limits.items():
            share = cores and int(cores * 100_000)
            if version is V2:
                write(f"sys/fs/cgroup/{folder}/cpu.max", f"{share or 'max'} 100000")
                write(f"sys/fs/cgroup/{folder}/memory.max", memory or "max")
            else:
                write(f"sys/fs/cgroup/cpu,cpuacct/{folder}/cpu.cfs_quota_us", share or -1)
                write(f"sys/fs/cgroup/cpu,cpuacct/{folder}/cpu.cfs_period_us", 100_000)
                write(f"sys/fs/cgroup/my memory/{folder}/memory.limit_in_bytes", memory or 2**62)
        return cgroups.cpu_quota(), cgroups.memory_limit()

    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    return make


@pytest.mark.parametrize("version", [V1, V2], ids=["v1", "v2"])
@pytest.mark.parametrize("tightest", ["", "slurm", "slurm/job:7", "slurm/job:7/step"])
def test_the_tightest_limit_on_the_path_counts(machine, version, tightest):
    limits = {
        "": (None, None),
        "slurm": (16, 64 * GIB),
        "slurm/job:7": (None, None),
        "slurm/job:7/step": (8, 32 * GIB),
        "slurm/other": (1, GIB),
        "slurm/job:7/step/child": (1, GIB),
        tightest: (2.5, 4 * GIB),
    }
    assert machine(version, "/slurm/job:7/step", limits) == (3, 4 * GIB)


@pytest.mark.parametrize("version", [V1, V2], ids=["v1", "v2"])
@pytest.mark.parametrize(
    ("group", "cores"), [("/pod/a/task", 2), ("/pod/a", 4), ("/elsewhere", 4), ("/pod/a/../b", 4)]
)
def test_a_container_sees_only_its_own_subtree(machine, version, group, cores):
    limits = {"": (4, 4 * GIB), "task": (2, 2 * GIB)}
    assert machine(version, group, limits, top="/pod/a") == (cores, cores * GIB)


def test_without_proc_only_the_root_is_read(machine, tmp_path):
    assert machine(V2, "/", {"": (None, None)}) == (math.inf, math.inf)
    machine(V2, "/", {"": (1.5, GIB)})
    for file in (tmp_path / "proc/self").iterdir():
        file.unlink()
    assert (cgroups.cpu_quota(), cgroups.memory_limit()) == (2, GIB)


def test_a_solve_beyond_a_nested_memory_limit_is_refused(machine):
    machine(V2, "/job", {"job": (None, GIB // 4)})
    with pytest.raises(MemoryError, match=r"may use 0\.2 GiB"):
        rpgfast.Problem(rpgfast.Stiefel(10**6, 2), rpgfast.Smooth(print))
