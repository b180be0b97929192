"""L E L' factors of `LANES` banded matrices at once, one in each lane.

Row i of a factor holds 1 / E_i in its first vector, and L[i, i - k] in vector k. Entries decay
geometrically along a band, so each step adds `_FLOOR`, which keeps them from becoming subnormal.
"""

from ..runtime.calls import internal
from ..runtime.simd import LANES, fma, if_less, load, splat, store
from ..runtime.structs import Matrix

_FLOOR = 1e-100


@internal
def factorise_bands(bands: Matrix, factor: Matrix) -> None:
    """Of B + diag(d), where B is positive semi-definite and bands[i, k] is B[i, i - k].

    The positive d is given in the factor's first vectors.
    """
    width = bands.shape[1] - 1
    for i in range(len(bands)):
        reach, least = min(i, width), load(factor, i, 0)
        pivot = least + splat(bands[i, 0])
        for k in range(reach, 0, -1):
            entry = splat(bands[i, k] + _FLOOR)
            for far in range(k + 1, reach + 1):
                entry = entry - load(factor, i, far * LANES) * load(
                    factor, i - k, (far - k) * LANES
                )
            store(factor, i, k * LANES, entry)
        for k in range(reach, 0, -1):
            entry = load(factor, i, k * LANES)
            scaled = entry * load(factor, i - k, 0)
            store(factor, i, k * LANES, scaled)
            pivot = pivot - entry * scaled
        store(factor, i, 0, splat(1.0) / if_less(least, pivot, pivot, least))


@internal
def solve_lower(factor: Matrix, v: Matrix) -> None:
    """v = L^-1 v, for each vector in the rows of v."""
    width = factor.shape[1] // LANES - 1
    for i in range(len(v)):
        for s in range(0, v.shape[1], LANES):
            entry = load(v, i, s) + splat(_FLOOR)
            for k in range(min(i, width), 0, -1):
                entry = entry - load(factor, i, k * LANES) * load(v, i - k, s)
            store(v, i, s, entry)


@internal
def solve_upper(factor: Matrix, v: Matrix) -> None:
    """v = (E L')^-1 v, for rows of one vector."""
    width, n = factor.shape[1] // LANES - 1, len(v)
    for i in range(n - 1, -1, -1):
        entry = fma(load(v, i, 0), load(factor, i, 0), splat(_FLOOR))
        for k in range(min(n - 1 - i, width), 0, -1):
            entry = entry - load(factor, i + k, k * LANES) * load(v, i + k, 0)
        store(v, i, 0, entry)
