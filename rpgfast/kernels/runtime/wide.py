"""A whole strip as one SIMD value, which LLVM splits over four registers.

The arithmetic of `simd.py` takes these too, so a kernel that works by strips needs no inner loop.
"""

from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from .simd import (
    LANES,
    LANES_TYPE,
    STRIP,
    call_llvm,
    define_arithmetic,
    pointer_to,
    primitive,
)

Wide: TypeAlias = Any
_VECTOR = ir.VectorType(ir.DoubleType(), STRIP)
_INDEX = ir.IntType(32)
_MATRIX = types.float64[:, ::1]


class _WideType(types.Type):
    pass


@register_model(_WideType)
class _WideModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_WIDE = _WideType("rpgfast.Wide")
define_arithmetic(_WIDE)


@primitive(_WIDE(_MATRIX, types.int64, types.int64))
def load_wide(context: Any, builder: Any, matrix: Any, row: Any, start: Any) -> Any:
    """matrix[row, start : start + STRIP]"""
    return builder.load(pointer_to(_VECTOR, context, builder, matrix, row, start), align=8)


@primitive(types.none(_MATRIX, types.int64, types.int64, _WIDE))
def store_wide(context: Any, builder: Any, matrix: Any, row: Any, start: Any, value: Any) -> Any:
    """matrix[row, start : start + STRIP] = value"""
    builder.store(value, pointer_to(_VECTOR, context, builder, matrix, row, start), align=8)
    return context.get_dummy_value()


@primitive(_WIDE(types.float64))
def wide(context: Any, builder: Any, scalar: Any) -> Any:
    """The scalar in every place."""
    first = builder.insert_element(_VECTOR(None), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, STRIP)([0] * STRIP))


def _quarters(builder: Any, value: Any) -> list[Any]:
    orders = (list(range(at, at + LANES)) for at in range(0, STRIP, LANES))
    return [builder.shuffle_vector(value, value, ir.VectorType(_INDEX, LANES)(o)) for o in orders]


@primitive(LANES_TYPE(_WIDE, _WIDE, LANES_TYPE))
def add_dot(context: Any, builder: Any, u: Any, v: Any, sums: Any) -> Any:
    """`sums`, with <u, v> spread over its lanes."""
    for a, b in zip(_quarters(builder, u), _quarters(builder, v), strict=True):
        sums = call_llvm(builder, "fmuladd", a, b, sums)
    return sums


@primitive(types.boolean(_WIDE))
def is_nonzero(context: Any, builder: Any, value: Any) -> Any:
    """Whether any entry is not zero. NaN counts."""
    words, whole = ir.VectorType(ir.IntType(64), LANES), ir.IntType(64 * LANES)
    a, b, c, d = (builder.bitcast(part, words) for part in _quarters(builder, value))
    bits = builder.or_(builder.or_(a, b), builder.or_(c, d))
    unsigned = builder.and_(bits, words([2**63 - 1] * LANES))
    return builder.icmp_unsigned("!=", builder.bitcast(unsigned, whole), whole(0))
