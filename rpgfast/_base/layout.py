"""Arrays in the kernels' layout, and links from the kernels back to Python."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels.host import Host
from ..kernels.runtime.simd import aligned_zeros, padded
from .checks import FEW_FLOATS, Array, check_memory

Shape = tuple[int, int]

DEFAULT_MEMORY = 5  # pairs that L-BFGS keeps


def new_point(shape: Shape, count: int = 1) -> Array:
    """Zeros for `count` points of the users' shape (n, p), stacked."""
    return aligned_zeros(count * shape[1], padded(shape[0]))


def new_points(shape: Shape, *names: str) -> dict[str, Array]:
    return {name: new_point(shape) for name in names}


def packed(x: Array) -> Array:
    result = new_point((x.shape[0], x.shape[1]))
    result[:, : len(x)] = x.T
    return result


def unpacked(x: Array, n: int) -> Array:
    return x[:, :n].T.copy()


def new_host(shape: Shape) -> Host:
    return Host(first=np.zeros(shape), second=np.zeros(shape), result=np.zeros(shape))


def attach(struct: Any, function: Callable[[], None]) -> None:
    """Let kernels call `function` through `struct`, which keeps it alive."""
    struct.callback = function
    struct.function = id(function)


def check_workspace(shape: Shape, memory: int = DEFAULT_MEMORY) -> None:
    n, p = shape
    floats = (28 + memory) * padded(n) * p + (30 + memory) * p * p
    if floats > FEW_FLOATS:  # the message takes longer than the rest
        check_memory(floats, f"a solve with n = {n} and p = {p}")
