"""Products whose cost follows the non-zeros.

A strip is `STRIP` neighbouring rows of the user's X. A point's `Occupancy` lists, for each strip,
the columns that are not zero there: p + 1 numbers a strip, of which the first is their count.
Lists of single entries skip more, but measure slower than whole vectors up to 100 columns.
"""

from typing import Any

import numpy as np

from ..runtime.calls import inline, internal
from ..runtime.simd import LANES, STRIP, fma, load, padded, splat, store, total
from ..runtime.structs import Indices, Matrix
from ..runtime.wide import Wide, add_dot, is_nonzero, load_wide, store_wide, wide
from .blocks import Span

Occupancy = Indices
Occupied = tuple[Matrix, Occupancy]


def full_occupancy(shape: tuple[int, int]) -> Occupancy:
    n, p = shape
    return np.tile(np.array([p, *range(p)], np.int32), padded(n) // STRIP)


@inline
def list_at(k: int, p: int) -> Any:
    """Where the list of the strip at row k begins."""
    return np.uint64(k) // np.uint64(STRIP) * np.uint64(p + 1)


@inline
def listed(occupancy: Occupancy, at: Any, place: int) -> int:
    """A column of the list at `at`, or in place 0 their count."""
    return int(np.uint32(occupancy[at + np.uint64(place)]))


@inline
def enlist(occupancy: Occupancy, at: Any, count: int, j: int, entries: Wide) -> int:
    """Add column j to the list, unless it is zero. Returns the new count."""
    occupancy[at + np.uint64(count + 1)] = j
    return count + int(is_nonzero(entries))


@internal
def find_occupancy(x: Matrix, out: Occupancy) -> None:
    for k in range(0, x.shape[1], STRIP):
        at, count = list_at(k, len(x)), 0
        for j in range(len(x)):
            count = enlist(out, at, count, j, load_wide(x, j, k))
        out[at] = count


@inline
def combine_strip(weights: Matrix, x: Occupied, k: int, out: Matrix) -> None:
    """out[j] = sum_a weights[a, j] x[a] on the strip at row k.

    The columns go in pairs, so `weights` has a spare column, and `out` a spare row.
    """
    at = list_at(k, len(x[0]))
    count = listed(x[1], at, 0)
    for j in range(0, len(x[0]), 2):
        first = second = wide(0.0)
        for place in range(count):
            a = listed(x[1], at, place + 1)
            entries, row = load_wide(x[0], a, k), np.uint64(a)
            first = fma(wide(weights[row, np.uint64(j)]), entries, first)
            second = fma(wide(weights[row, np.uint64(j + 1)]), entries, second)
        store_wide(out, j, 0, first)
        store_wide(out, j + 1, 0, second)


@inline
def accumulate(u: Wide, v: Wide, sums: Matrix, i: int, j: int) -> None:
    """Add <u, v> to the vector (i, j) of `sums`."""
    store(sums, i, j * LANES, add_dot(u, v, load(sums, i, j * LANES)))


@internal
def add_products(u: Occupied, v: Occupied, rows: Span, is_lower: bool, sums: Matrix) -> None:
    """`accumulate` every <u[i], v[j]> over these rows.

    With `is_lower`, u is v, and only j <= i is sure to be done.
    """
    for k in range(rows[0], rows[1], STRIP):
        at = list_at(k, len(u[0]))
        count, others = listed(u[1], at, 0), listed(v[1], at, 0)
        for place in range(count // 2):
            i, next_i = listed(u[1], at, 2 * place + 1), listed(u[1], at, 2 * place + 2)
            first, second = load_wide(u[0], i, k), load_wide(u[0], next_i, k)
            for other in range(2 * place + 2 if is_lower else others):
                j = listed(v[1], at, other + 1)
                entries = load_wide(v[0], j, k)
                accumulate(first, entries, sums, i, j)
                accumulate(second, entries, sums, next_i, j)
        if count % 2:
            i = listed(u[1], at, count)
            first = load_wide(u[0], i, k)
            for other in range(others):
                j = listed(v[1], at, other + 1)
                accumulate(first, load_wide(v[0], j, k), sums, i, j)


@internal
def take_sums(sums: Matrix, out: Matrix) -> None:
    """The totals of what was accumulated. Leaves `sums` at zero."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[np.uint64(i), np.uint64(j)] = total(load(sums, i, j * LANES))
            store(sums, i, j * LANES, splat(0.0))
