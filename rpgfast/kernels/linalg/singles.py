"""Products in single precision, at twice the rate and half the memory traffic.

A `Matrix` here holds two singles in each entry, so its rows are half as long. A weight is held
twice in its entry, so that `splat` spreads it. Row counts are padded: the data's to a multiple of
four, and the others' to an even number.
"""

import numpy as np

from ..runtime.calls import inline, internal
from ..runtime.pairs import fma_pairs, pair_sums, twice
from ..runtime.simd import LANES, STRIP, TILE_ROWS, Lanes, load, splat, store, totals
from ..runtime.structs import Indices, Matrix, Vector
from .blocks import Span, Tile, load_strip


@inline
def _fma_tile(a: Lanes, b: Tile, c: Tile) -> Tile:
    return (
        fma_pairs(a, b[0], c[0]),
        fma_pairs(a, b[1], c[1]),
        fma_pairs(a, b[2], c[2]),
        fma_pairs(a, b[3], c[3]),
    )


@inline
def _store_weights(out: Matrix, j: int, i: int, tile: Tile) -> None:
    sums = totals((pair_sums(tile[0]), pair_sums(tile[1]), pair_sums(tile[2]), pair_sums(tile[3])))
    out[j, i], out[j, i + 1] = twice(sums[0]), twice(sums[1])
    out[j, i + 2], out[j, i + 3] = twice(sums[2]), twice(sums[3])


@inline
def _store_strip(out: Matrix, j: int, k: int, tile: Tile) -> None:
    store(out, j, k, tile[0])
    store(out, j, k + LANES, tile[1])
    store(out, j, k + 2 * LANES, tile[2])
    store(out, j, k + 3 * LANES, tile[3])


@internal
def single_weights(u: Matrix, count: int, data: Matrix, rows: Span, out: Matrix) -> None:
    """out[j, i] = <u[j], data[i]> for j below `count` and i in `rows`."""
    zero = splat(0.0)
    for i in range(rows[0], rows[1], 4):
        for j in range(0, count, TILE_ROWS):
            a = b = c = d = (zero, zero, zero, zero)
            is_full = TILE_ROWS > 2 and count - j > 2
            for k in range(0, data.shape[1], LANES):
                tile = (
                    load(data, i, k),
                    load(data, i + 1, k),
                    load(data, i + 2, k),
                    load(data, i + 3, k),
                )
                a, b = _fma_tile(load(u, j, k), tile, a), _fma_tile(load(u, j + 1, k), tile, b)
                if is_full:
                    c = _fma_tile(load(u, j + 2, k), tile, c)
                    d = _fma_tile(load(u, j + 3, k), tile, d)
            _store_weights(out, j, i, a)
            _store_weights(out, j + 1, i, b)
            if is_full:
                _store_weights(out, j + 2, i, c)
                _store_weights(out, j + 3, i, d)


@internal
def listed_sums(weights: Vector, rows: Indices, data: Matrix, k: int, out: Matrix, j: int) -> None:
    """out[j] = sum_i weights[i] data[rows[i]], on the strip at k and the next if there is one."""
    zero, other = splat(0.0), min(k + STRIP, data.shape[1] - STRIP)
    a = b = zero, zero, zero, zero
    for i in range(np.uint64(len(rows))):
        weight, row = splat(weights[i]), int(np.uint32(rows[i]))
        a = _fma_tile(weight, load_strip(data, row, k), a)
        b = _fma_tile(weight, load_strip(data, row, other), b)
    _store_strip(out, j, k, a)
    _store_strip(out, j, other, b)


@internal
def single_sums(weights: Matrix, count: int, data: Matrix, rows: Span, out: Matrix) -> None:
    """Add sum_i weights[j, i] data[i] to out[j], which counts as zero if `rows` begin at 0."""
    zero = splat(0.0)
    for k in range(0, data.shape[1], STRIP):
        for j in range(0, count, TILE_ROWS):
            a = b = c = d = (zero, zero, zero, zero)
            is_full = TILE_ROWS > 2 and count - j > 2
            if rows[0]:
                a, b = load_strip(out, j, k), load_strip(out, j + 1, k)
                if is_full:
                    c, d = load_strip(out, j + 2, k), load_strip(out, j + 3, k)
            for i in range(np.uint64(rows[0]), np.uint64(rows[1])):
                tile = load_strip(data, int(i), k)
                a = _fma_tile(splat(weights[np.uint64(j), i]), tile, a)
                b = _fma_tile(splat(weights[np.uint64(j + 1), i]), tile, b)
                if is_full:
                    c = _fma_tile(splat(weights[np.uint64(j + 2), i]), tile, c)
                    d = _fma_tile(splat(weights[np.uint64(j + 3), i]), tile, d)
            _store_strip(out, j, k, a)
            _store_strip(out, j + 1, k, b)
            if is_full:
                _store_strip(out, j + 2, k, c)
                _store_strip(out, j + 3, k, d)
