"""Users' `numba.njit` functions, wrapped in the one signature that kernels call."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from .._base.checks import Array
from .._base.points import Form
from ..kernels.host import NATIVE_SIGNATURE
from ..kernels.runtime.calls import native_address


@numba.njit
def _copied(x: Array) -> Array:
    return x.copy()


@numba.njit
def _fill(value: Any, out: Array) -> None:
    if value.size != out.size or value.shape[0] != out.shape[0]:
        raise ValueError("a compiled function's point or gradient must have the shape of x")
    i = j = 0
    for entry in value.flat:
        out[i, j] = entry
        i, j = (i, j + 1) if j + 1 < out.shape[1] else (i + 1, 0)


@numba.njit
def _as_complex(x: Array) -> Any:
    z = np.empty((len(x) // 2, x.shape[1]), np.complex128)
    for i in range(len(z)):
        for j in range(z.shape[1]):
            z[i, j] = complex(x[2 * i, j], x[2 * i + 1, j])
    return z


@numba.njit
def _fill_complex(value: Any, out: Array) -> None:
    _fill(value.real, out[::2])
    _fill(value.imag, out[1::2])


def _converters(form: Form) -> tuple[Any, Any]:
    """`Form.parted` and `Form.fill`, compiled."""
    if form.factors:
        return _chained(form.factors)
    return (_as_complex, _fill_complex) if form.is_complex else (_copied, _fill)


def _chained(factors: tuple[Form, ...]) -> tuple[Any, Any]:
    """Numba cannot build a tuple in a loop, so each factor calls on the rest."""
    if not factors:
        return numba.njit(lambda x: ()), numba.njit(lambda value, out: None)
    (n, p), count = factors[0].size, len(factors)
    (part, fill), (part_rest, fill_rest) = _converters(factors[0]), _chained(factors[1:])

    def parted(x: Array) -> Any:
        return (part(x[:n, :p]),) + part_rest(x[:, p:])  # noqa: RUF005

    def filled(value: Any, out: Array) -> None:
        if len(value) != count:
            raise ValueError("a compiled function's result must have an array for each factor")
        fill(value[0], out[:n, :p])
        fill_rest(value[1:], out[:, p:])

    return numba.njit(parted), numba.njit(filled)


def _compiled(call: Callable[..., float], contract: str) -> Any:
    try:
        return numba.njit(NATIVE_SIGNATURE, nogil=True)(call)
    except numba.TypingError as error:
        raise TypeError(f"a compiled {contract}: {error}") from error


@functools.cache
def _smooth(function: Any, form: Form | None) -> Any:
    parted, fill = (_copied, _fill) if form is None else _converters(form)

    def call(x: Array, _: Array, out: Array) -> float:
        value, gradient = function(parted(x))
        fill(gradient, out)
        return value  # type: ignore[no-any-return]

    return _compiled(
        call,
        "value_and_grad must take a point of C-ordered arrays in double precision, and return "
        "(float, gradient)",
    )


@functools.cache
def _member(function: Any) -> Any:
    def call(x: Array, v: Array, out: Array) -> float:
        _fill(function(x.copy(), v.copy()), out)
        if not math.isfinite(out.sum()):
            raise ValueError("a compiled member of the manifold returned NaN or infinity")
        return 0.0

    return _compiled(
        call, "member of a manifold must take two C-ordered float64 arrays, and return one"
    )


def smooth_address(function: Any, form: Form | None) -> int:
    """For a `value_and_grad` on points of this form, or on real matrices."""
    return native_address(_smooth(function, form))


def member_address(function: Any) -> int:
    """For a manifold's `project`, `retract` or `inverse_retract`."""
    return native_address(_member(function))
