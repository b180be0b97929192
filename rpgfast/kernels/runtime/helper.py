"""The program of a helper process: see `crew.py`."""

import gc
import importlib
import os
import sys

from numba.core.registry import cpu_target

from .calls import all_kernels
from .crew import READY


def serve() -> None:
    """Store the kernel that each line of the input names."""
    cpu_target.target_context.refresh()  # slow the first time, so done before taking any work
    gc.freeze()
    os.write(1, READY)
    for line in sys.stdin:
        name, has_entry = line.split()
        importlib.import_module(name.rpartition(".")[0])
        next(kernel for kernel in all_kernels if kernel.name == name).store(has_entry == "1")
        os.write(1, READY)
    os._exit(0)
