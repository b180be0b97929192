"""Validation of arguments. Every error names the argument at fault."""

import ctypes
import math
import numbers
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.runtime import cgroups

Array = NDArray[np.float64]

FEW_FLOATS = 2**25  # up to this many are never refused


def check_unmasked(value: Any, name: str) -> None:
    """NumPy and scikit-learn would drop a mask, and use what it hides."""
    parts = value if isinstance(value, list | tuple) else (value,)
    if any(map(np.ma.isMaskedArray, parts)):
        raise TypeError(f"{name} is a masked array; fill or drop its masked entries first")


def plain_chunk(chunk: Any, name: str) -> Any:
    """What a Dask array computed, as an array or a SciPy sparse matrix.

    Its declared type proves nothing: `from_delayed` says `ndarray` whatever the loader returns.
    """
    if np.ma.isMaskedArray(chunk) and not np.ma.is_masked(chunk):
        return chunk.data  # readers of netCDF return a mask even where it hides nothing
    check_unmasked(chunk, name)
    if hasattr(chunk, "fill_value") and hasattr(chunk, "todense"):  # of the `sparse` package
        is_sparse = chunk.ndim == 2 and chunk.fill_value == 0
        return chunk.asformat("coo").tocsr() if is_sparse else chunk.todense()
    return chunk


def real_array(value: Any, name: str) -> NDArray[Any]:
    """`value` as a non-empty array of real numbers, in its own dtype and without a copy."""
    if type(value) is not np.ndarray:
        if hasattr(type(value), "__dask_graph__"):
            value = plain_chunk(value.compute(), name)
        check_unmasked(value, name)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and not any(isinstance(v, str | bytes) for v in array.flat):
            is_complex = any(isinstance(v, complex | np.complexfloating) for v in array.flat)
            array = array.astype(np.complex128 if is_complex else np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of real numbers: {error}") from None
    check_real_dtype(array.dtype, name)
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}")
    return array


def check_real_dtype(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind == "c":
        raise TypeError(f"{name} is complex, and only real numbers are supported")
    if dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, not {dtype}")


def check_finite(array: NDArray[Any], name: str) -> None:
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains {'NaN' if np.isnan(array).any() else 'infinity'}")


def point(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """A finite, C-ordered float64 copy of the given shape. A vector may stand for one column."""
    array = real_array(value, name)
    if array.shape != shape and (*array.shape, 1) != shape:
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    result = np.array(array, np.float64, order="C").reshape(shape)
    check_finite(result, name)
    return result


def flag(value: Any, name: str) -> bool:
    if type(value) is bool:
        return value
    if not (isinstance(value, int | np.bool_ | np.integer) and value in (0, 1)):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def integer(value: Any, name: str, low: int, high: int | None = None) -> int:
    if type(value) is not int and (
        isinstance(value, bool) or not isinstance(value, numbers.Integral)
    ):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    value = int(value)
    if value < low or (high is not None and value > high):
        bounds = f"at least {low}" if high is None else f"between {low} and {high}"
        raise ValueError(f"{name} must be {bounds}, not {value}")
    return int(value)


def number(value: Any, name: str, low: float = -math.inf, *, strict: bool = False) -> float:
    """A finite real number that is at least `low`, or above it if `strict`."""
    if not isinstance(value, float) and (
        isinstance(value, bool) or not isinstance(value, numbers.Real)
    ):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    result = float(value)
    if not math.isfinite(result):
        raise ValueError(f"{name} must be finite, not {value}")
    if result < low or (strict and result == low):
        raise ValueError(f"{name} must be {'above' if strict else 'at least'} {low:g}, not {value}")
    return result


def generator(seed: Any, name: str = "random_state") -> np.random.Generator:
    if isinstance(seed, np.random.RandomState):
        seed = seed.randint(2**31)
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        message = f"{name} must be None, a non-negative integer or a NumPy generator, not {seed!r}"
        raise ValueError(message) from None


def _windows_memory() -> float:
    """The physical memory, or if that cannot be had, what a process can address."""
    status = (ctypes.c_uint64 * 8)(64)  # a MEMORYSTATUSEX, which starts with its own size
    windows = getattr(ctypes, "windll", None)
    return status[1] if windows and windows.kernel32.GlobalMemoryStatusEx(status) else 2.0**47


def _memory_limit() -> float:
    if not hasattr(os, "sysconf"):
        return _windows_memory()
    import resource  # late, because Windows lacks it

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), cgroups.memory_limit()]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(address_space)
    return min(limits)


def check_memory(floats: float, purpose: str) -> None:
    """Refuse a request early: zeroed memory is granted lazily, and the process is killed later."""
    needed = 8.0 * floats
    if floats > FEW_FLOATS and needed > (limit := _memory_limit()):
        raise MemoryError(
            f"{purpose} needs about {needed / 2**30:,.1f} GiB, "
            f"and this process may use {limit / 2**30:,.1f} GiB"
        )
