"""Compiling ahead of time."""

import importlib
import pkgutil

from .. import kernels
from ..kernels.runtime.calls import all_kernels, build_together


def precompile() -> None:
    """Compile every kernel and store it on disk, so that no later process has to.

    It uses every available core, or at most ``NUMBA_NUM_THREADS`` of them.

    Examples
    --------
    >>> import rpgfast
    >>> rpgfast.precompile()
    """
    for module in pkgutil.walk_packages(kernels.__path__, f"{kernels.__name__}."):
        importlib.import_module(module.name)
    build_together(all_kernels)
