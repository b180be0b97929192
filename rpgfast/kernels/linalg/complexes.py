"""Complex numbers in real rows: each real part is followed by its imaginary part."""

import math
from typing import Any

from llvmlite import ir

from ..runtime.calls import inline, internal
from ..runtime.simd import LANES, LANES_TYPE, Lanes, if_less, load, primitive, splat, store
from ..runtime.structs import Matrix

_ORDER = ir.VectorType(ir.IntType(32), LANES)


@primitive(LANES_TYPE(LANES_TYPE))
def swapped(context: Any, builder: Any, value: Any) -> Any:
    """Real and imaginary parts in each other's place."""
    return builder.shuffle_vector(value, value, _ORDER([i ^ 1 for i in range(LANES)]))


@primitive(LANES_TYPE(LANES_TYPE))
def times_i(context: Any, builder: Any, value: Any) -> Any:
    """(a, b) becomes (-b, a)."""
    order = _ORDER([i - 1 if i % 2 else LANES + i + 1 for i in range(LANES)])
    return builder.shuffle_vector(value, builder.fneg(value), order)


@inline
def real_product(u: Lanes, v: Lanes) -> Lanes:
    """Re(conj(u) v), the same in both lanes of a number."""
    product = u * v
    return product + swapped(product)


@internal
def double(x: Matrix, out: Matrix) -> None:
    """out = [X, i X], whose real span is the complex span of X."""
    for j in range(len(x)):
        for k in range(0, x.shape[1], LANES):
            store(out, j, k, load(x, j, k))
            store(out, len(x) + j, k, times_i(load(x, j, k)))


@inline
def marked(diagonal: Lanes, u: Lanes) -> Lanes:
    """The diagonal of a 2-by-2 block that has the eigenvalue 1 along u tells all but the sign of
    its coupling. That is marked by negating the first entry if it is positive, else the second."""
    return if_less(u * times_i(u), splat(0.0), splat(0.0) - diagonal, diagonal)


@inline
def block_of(first: float, second: float) -> tuple[float, float, float]:
    """The diagonal and the coupling of a block that is `marked`, or else is diagonal."""
    sign, first, second = (first < 0.0) - (second < 0.0), abs(first), abs(second)
    return first, second, sign * math.sqrt(abs((1.0 - first) * (1.0 - second)))
