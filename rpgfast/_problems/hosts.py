"""Users' functions of one or two arrays, as kernels call them."""

import math
from typing import Any

import numpy as np

from .._base import checks
from .._base.layout import attach
from .._base.points import Form
from ..kernels.host import Host

_FEW_ENTRIES = 4000  # up to here a copy is quicker than pointing the host at another array


def function_host(function: Any, arguments: tuple[Form, ...], result: Form, name: str) -> Host:
    """The function gets arrays of its own. Large ones are handed over, and not copied."""
    fields, buffer = ("first", "second")[: len(arguments)], np.zeros(result.size)
    host = Host(
        result=buffer, **{f: np.zeros(form.size) for f, form in zip(fields, arguments, strict=True)}
    )

    def taken(field: str, form: Form) -> Any:
        array = getattr(host, field)
        if array.size <= _FEW_ENTRIES or not form.is_plain:
            return form.parted(array)
        setattr(host, field, np.empty(form.size))
        return array

    def call() -> None:
        value = function(*map(taken, fields, arguments))
        is_ready = type(value) is np.ndarray and value.dtype == np.float64 and result.is_plain
        if (
            is_ready
            and value.shape == result.size
            and value.size > _FEW_ENTRIES
            and value.flags.c_contiguous
        ):
            host.result = value
        else:
            result.fill(value, buffer, name)
            host.result = buffer
        entries = host.result.ravel()
        if not math.isfinite(entries @ entries):
            checks.check_finite(entries, name)

    attach(host, call)
    return host
