"""Compiling ahead of time."""

import importlib
import pkgutil

from .. import kernels
from ..kernels.runtime.calls import all_kernels


def precompile() -> None:
    """Compile every kernel and store it on disk, so that no later process has to."""
    for module in pkgutil.walk_packages(kernels.__path__, f"{kernels.__name__}."):
        importlib.import_module(module.name)
    for kernel in all_kernels:
        kernel.build()
