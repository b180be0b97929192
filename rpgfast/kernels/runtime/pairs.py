"""SIMD values whose every lane holds the bits of two numbers in single precision."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .simd import LANES, LANES_TYPE, primitive

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_SINGLES = ir.VectorType(ir.FloatType(), 2 * LANES)
_ORDER = ir.VectorType(ir.IntType(32), LANES)


@primitive(LANES_TYPE(LANES_TYPE, LANES_TYPE, LANES_TYPE))
def fma_pairs(context: Any, builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c"""
    kind = ir.FunctionType(_SINGLES, [_SINGLES] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{2 * LANES}f32")
    result = builder.call(function, [builder.bitcast(value, _SINGLES) for value in (a, b, c)])
    return builder.bitcast(result, _DOUBLES)


@primitive(LANES_TYPE(LANES_TYPE))
def pair_sums(context: Any, builder: Any, value: Any) -> Any:
    """Ordinary lanes with the same total."""
    singles = builder.bitcast(value, _SINGLES)
    low, high = (
        builder.shuffle_vector(singles, singles, _ORDER(list(range(at, at + LANES))))
        for at in (0, LANES)
    )
    return builder.fpext(builder.fadd(low, high), _DOUBLES)


@primitive(types.float64(types.float64))
def twice(context: Any, builder: Any, scalar: Any) -> Any:
    """The pair that holds this number twice."""
    single, pair = builder.fptrunc(scalar, ir.FloatType()), ir.VectorType(ir.FloatType(), 2)(None)
    for index in range(2):
        pair = builder.insert_element(pair, single, ir.IntType(32)(index))
    return builder.bitcast(pair, ir.DoubleType())
