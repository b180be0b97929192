"""The file that tells `perf` where the kernels are."""

import os
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest

_PROGRAM = """
import os
from rpgfast.kernels.linalg.blocks import dot
from rpgfast.kernels.runtime.calls import native_address
print(os.getpid(), native_address(dot.build()))
"""


def _address_and_map(switch, cache):
    env = {**os.environ, "RPGFAST_PERF": switch, "NUMBA_CACHE_DIR": str(cache)}
    pid, address = subprocess.check_output([sys.executable, "-c", _PROGRAM], env=env).split()
    path = Path(f"/tmp/perf-{int(pid)}.map")
    lines = path.read_text().splitlines() if path.exists() else []
    path.unlink(missing_ok=True)
    entries = (line.split(" ", 2) for line in lines)
    return int(address), sorted((int(at, 16), int(size, 16), name) for at, size, name in entries)


@pytest.mark.skipif(sys.platform != "linux", reason="perf is Linux's")
def test_kernels_are_named_when_compiled_and_when_loaded_but_only_on_request(tmp_path):
    for _ in ("compiled", "loaded"):
        address, entries = _address_and_map("1", tmp_path)
        starts = {name: at for at, size, name in entries if size > 0}
        assert starts["linalg.blocks.dot"] == address
        assert "linalg.blocks.dot [entry from Python]" in starts
        assert all(a[0] + a[1] <= b[0] for a, b in pairwise(entries))
    assert _address_and_map("0", tmp_path)[1] == []
