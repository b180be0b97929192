"""What Windows and macOS lack, simulated."""

import ctypes
import os
import struct
from types import SimpleNamespace

import pytest

from rpgfast._base import checks
from rpgfast.kernels.runtime import threads


def test_memory_is_guarded_without_sysconf(monkeypatch):
    def status(record):
        assert struct.unpack_from("<I", record) == (ctypes.sizeof(record),) == (64,)
        struct.pack_into("<IQ", record, 4, 50, 2**32)  # the load, and the physical memory
        return 1

    kernel = SimpleNamespace(GlobalMemoryStatusEx=status)
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    checks.check_memory(2**28, "half of it")
    with pytest.raises(MemoryError, match=r"may use 4\.0 GiB"):
        checks.check_memory(2**30, "twice as much")


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"])
@pytest.mark.parametrize(("value", "count"), [("2", 2), ("3,1", 3), ("0", 8), ("", 8), ("99", 8)])
def test_the_environment_limits_threads_where_no_blas_is_seen(monkeypatch, name, value, count):
    monkeypatch.setattr(threads, "_libraries", list)
    monkeypatch.setattr(threads, "spare_cores", lambda: 8)
    monkeypatch.setattr(os, "environ", {name: value})
    assert threads.product_threads() == count
