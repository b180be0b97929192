"""Products and sums of arrays with long padded rows. Nearly all time is spent here."""

import math

import numpy as np

from ..runtime.calls import inline, kernel
from ..runtime.parts import in_parts
from ..runtime.simd import LANES, STRIP, TILE_ROWS, Lanes, fma, load, splat, store, total, totals
from ..runtime.structs import Matrix

Tile = tuple[Lanes, Lanes, Lanes, Lanes]
Span = tuple[int, int]

# Rows are cut into panels that stay in cache while every pair of them is multiplied.
_PANEL = 2560
_STREAMS = 16  # rows that the processor can fetch ahead at once

# Adding and subtracting this sets entries below 1e-116 to zero. Entries of an iterate that tend
# to zero shrink geometrically, and would reach the subnormal numbers, which are very slow.
_FLUSH = 1e-100


@inline
def _fma_tile(a: Lanes, b: Tile, c: Tile) -> Tile:
    return fma(a, b[0], c[0]), fma(a, b[1], c[1]), fma(a, b[2], c[2]), fma(a, b[3], c[3])


@inline
def load_strip(a: Matrix, i: int, k: int) -> Tile:
    return (
        load(a, i, k),
        load(a, i, k + LANES),
        load(a, i, k + 2 * LANES),
        load(a, i, k + 3 * LANES),
    )


@inline
def _store_strip(a: Matrix, i: int, k: int, tile: Tile, bias: Lanes) -> None:
    store(a, i, k, tile[0] - bias)
    store(a, i, k + LANES, tile[1] - bias)
    store(a, i, k + 2 * LANES, tile[2] - bias)
    store(a, i, k + 3 * LANES, tile[3] - bias)


@inline
def _add_totals(out: Matrix, i: int, j: int, count: int, tile: Tile, is_first: bool) -> None:
    row, sums = out[i], totals(tile)
    for k in range(4):
        if j + k < count:
            row[j + k] = sums[k] if is_first else row[j + k] + sums[k]


def is_large(rows: int, others: int, width: int) -> bool:
    """Whether a product takes some milliseconds, which pays for starting threads."""
    return width * (rows * others + 8 * (rows + others)) > 30_000_000


_is_large = inline(is_large)


@kernel
def _gram(part: int, parts: int, u: Matrix, v: Matrix, out: Matrix) -> None:
    """The part's columns of out, in register blocks of up to 4 x 4."""
    height, width, blocks = u.shape[0], u.shape[1], (len(v) + 3) // 4
    first, count = 0, len(v)
    if parts > 1:
        first, count = 4 * (blocks * part // parts), min(4 * (blocks * (part + 1) // parts), count)
    zero = splat(0.0)
    for start in range(0, max(width, 1), _PANEL):
        stop = min(start + _PANEL, width)
        for j in range(first, count, 4):
            j1, j2, j3 = min(j + 1, count - 1), min(j + 2, count - 1), min(j + 3, count - 1)
            i = 0
            while i < height:
                a = b = c = d = (zero, zero, zero, zero)
                rows = TILE_ROWS if height - i >= TILE_ROWS else min(height - i, 2)
                for k in range(start, stop, LANES):
                    tile = load(v, j, k), load(v, j1, k), load(v, j2, k), load(v, j3, k)
                    a = _fma_tile(load(u, i, k), tile, a)
                    if rows > 1:
                        b = _fma_tile(load(u, i + 1, k), tile, b)
                        if rows > 2:
                            c = _fma_tile(load(u, i + 2, k), tile, c)
                            d = _fma_tile(load(u, i + 3, k), tile, d)
                _add_totals(out, i, j, count, a, start == 0)
                if rows > 1:
                    _add_totals(out, i + 1, j, count, b, start == 0)
                    if rows > 2:
                        _add_totals(out, i + 2, j, count, c, start == 0)
                        _add_totals(out, i + 3, j, count, d, start == 0)
                i += rows


@kernel
def gram(u: Matrix, v: Matrix, out: Matrix) -> None:
    """out[i, j] = <u[i], v[j]>"""
    if _is_large(len(u), len(v), u.shape[1]):
        in_parts(_gram, (u, v, out))
    else:
        _gram(0, 1, u, v, out)


@kernel
def _combine_panel(
    weights: Matrix,
    u: Matrix,
    terms: Span,
    scale: float,
    v: Matrix,
    flush: float,
    columns: Span,
    out: Matrix,
) -> None:
    height = len(out)
    bias, factor = splat(flush), splat(scale)
    for k in range(columns[0], columns[1], STRIP):
        i = 0
        while i < height:
            a = b = c = d = (bias, bias, bias, bias)
            rows = TILE_ROWS if height - i >= TILE_ROWS else min(height - i, 2)
            if scale != 0.0:
                a = _fma_tile(factor, load_strip(v, i, k), a)
                if rows > 1:
                    b = _fma_tile(factor, load_strip(v, i + 1, k), b)
                    if rows > 2:
                        c = _fma_tile(factor, load_strip(v, i + 2, k), c)
                        d = _fma_tile(factor, load_strip(v, i + 3, k), d)
            for j in range(terms[0], terms[1]):
                tile = load_strip(u, j, k)
                a = _fma_tile(splat(weights[i, j]), tile, a)
                if rows > 1:
                    b = _fma_tile(splat(weights[i + 1, j]), tile, b)
                    if rows > 2:
                        c = _fma_tile(splat(weights[i + 2, j]), tile, c)
                        d = _fma_tile(splat(weights[i + 3, j]), tile, d)
            _store_strip(out, i, k, a, bias)
            if rows > 1:
                _store_strip(out, i + 1, k, b, bias)
                if rows > 2:
                    _store_strip(out, i + 2, k, c, bias)
                    _store_strip(out, i + 3, k, d, bias)
            i += rows


@kernel
def _combine_part(
    part: int,
    parts: int,
    weights: Matrix,
    u: Matrix,
    scale: float,
    v: Matrix,
    flush: float,
    out: Matrix,
) -> None:
    width = out.shape[1]
    panel = min(_PANEL, -(-width // (parts * STRIP)) * STRIP)
    for start in range(part * panel, width, parts * panel):
        columns = start, min(start + panel, width)
        _combine_panel(weights, u, (0, min(_STREAMS, len(u))), scale, v, flush, columns, out)
        for first in range(_STREAMS, len(u), _STREAMS):
            terms = first, min(first + _STREAMS, len(u))
            _combine_panel(weights, u, terms, 1.0, out, flush, columns, out)


@inline
def _combine(
    weights: Matrix, u: Matrix, scale: float, v: Matrix, flush: float, out: Matrix
) -> None:
    if _is_large(len(u), len(out), u.shape[1]):
        in_parts(_combine_part, (weights, u, scale, v, flush, out))
    else:
        _combine_panel(weights, u, (0, len(u)), scale, v, flush, (0, out.shape[1]), out)


@kernel
def combine(weights: Matrix, u: Matrix, scale: float, v: Matrix, out: Matrix) -> None:
    """out[i] = sum_j weights[i, j] u[j] + scale v[i]. v may be `out`; scale = 0 ignores it."""
    _combine(weights, u, scale, v, 0.0, out)


@kernel
def combine_flushed(weights: Matrix, u: Matrix, out: Matrix) -> None:
    """out[i] = sum_j weights[i, j] u[j], with negligible entries set to zero."""
    _combine(weights, u, 0.0, u, _FLUSH, out)


@kernel
def row_dot(u: Matrix, v: Matrix, i: int) -> float:
    """<u[i], v[i]>"""
    a = b = splat(0.0)
    for k in range(0, u.shape[1], 2 * LANES):
        a = fma(load(u, i, k), load(v, i, k), a)
        b = fma(load(u, i, k + LANES), load(v, i, k + LANES), b)
    return float(total(a + b))


@kernel
def dot(u: Matrix, v: Matrix) -> float:
    """<u, v>"""
    result = 0.0
    for i in range(u.shape[0]):
        result += row_dot(u, v, i)
    return result


@kernel
def row_add(a: float, u: Matrix, b: float, v: Matrix, i: int, out: Matrix) -> None:
    """out[i] = a u[i] + b v[i]. Either input may be `out`."""
    for k in range(0, u.shape[1], LANES):
        store(out, i, k, fma(splat(a), load(u, i, k), splat(b) * load(v, i, k)))


@kernel
def row_scale(a: float, u: Matrix, i: int, out: Matrix) -> None:
    """out[i] = a u[i], with negligible entries set to zero. u may be `out`."""
    bias = splat(_FLUSH)
    for k in range(0, u.shape[1], LANES):
        store(out, i, k, fma(splat(a), load(u, i, k), bias) - bias)


@kernel
def row_product(u: Matrix, i: int, v: Matrix, j: int, out: Matrix) -> None:
    """out[j] = u[i] * v[j], entry by entry. v may be `out`."""
    for k in range(0, u.shape[1], LANES):
        store(out, j, k, load(u, i, k) * load(v, j, k))


@kernel
def add(a: float, u: Matrix, b: float, v: Matrix, out: Matrix) -> None:
    """out = a u + b v. Either input may be `out`."""
    for i in range(u.shape[0]):
        row_add(a, u, b, v, i, out)


@kernel
def copy(u: Matrix, out: Matrix) -> None:
    """out = u"""
    for i in range(u.shape[0]):
        for k in range(0, u.shape[1], LANES):
            store(out, i, k, load(u, i, k))


@kernel
def rotate_pair(x: Matrix, i: int, j: int, angle: float) -> None:
    cosine, sine = splat(math.cos(angle)), splat(math.sin(angle))
    for k in range(0, x.shape[1], LANES):
        u, v = load(x, i, k), load(x, j, k)
        store(x, i, k, fma(cosine, u, sine * v))
        store(x, j, k, cosine * v - sine * u)


@kernel
def unpack(x: Matrix, out: Matrix) -> None:
    """From the kernels' layout to the users' (n, p), which is written once and in order."""
    whole = len(out) - len(out) % 4
    for i in range(np.uint64(0), np.uint64(whole), np.uint64(4)):
        for j in range(np.uint64(out.shape[1])):
            for k in range(np.uint64(4)):
                out[i + k, j] = x[j, i + k]
    for last in range(whole, len(out)):
        for j in range(np.uint64(out.shape[1])):
            out[last, j] = x[j, last]


@kernel
def pack(x: Matrix, out: Matrix) -> None:
    """From the users' (n, p) to the kernels' layout. The padding is left as it is."""
    whole = len(x) - len(x) % 4
    for i in range(np.uint64(0), np.uint64(whole), np.uint64(4)):
        for j in range(np.uint64(x.shape[1])):
            for k in range(np.uint64(4)):
                out[j, i + k] = x[i + k, j]
    for last in range(whole, len(x)):
        for j in range(np.uint64(x.shape[1])):
            out[j, last] = x[last, j]
