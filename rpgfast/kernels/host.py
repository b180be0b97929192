"""Calls from the kernels to a function outside them: in Python, or a user's `@njit`."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from .linalg.blocks import pack, unpack
from .runtime.calls import call_python, emit_call, internal
from .runtime.structs import Matrix, Struct

NATIVE_SIGNATURE = types.float64(*[types.float64[:, ::1]] * 3)


class Host(Struct):
    """A function outside the kernels, with (n, p) buffers for its arguments and its result."""

    function: int  # the `id` of a Python callable, or the address of NATIVE_SIGNATURE code
    native: bool
    first: Matrix
    second: Matrix
    result: Matrix
    scalar: float  # an argument on the way in, a result on the way out


@intrinsic
def _call_native(typingctx: Any, address: Any, x: Any, v: Any, out: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_call(context, builder, args[0], NATIVE_SIGNATURE, args[1:])

    return types.float64(types.int64, *NATIVE_SIGNATURE.args), emit


@internal
def call_host(host: Host, x: Matrix, out: Matrix) -> float:
    unpack(x, host.first)
    if host.native:
        host.scalar = _call_native(host.function, host.first, host.second, host.result)
    else:
        call_python(host.function)
    pack(host.result, out)
    return host.scalar
