"""Passes over a matrix in blocks of rows, so that it is never copied or gathered whole.

The matrix is an array, a memory map, a CSR matrix or a Dask array. Functions see dense blocks in
the matrix's own dtype, and must not change them. For Dask they run where the chunks are.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from .._base.checks import Array, plain_chunk
from .validation import kind_of

Summary = TypeVar("Summary")

_CACHED_ENTRIES = 2**17
_SPARSE_ROWS = 64  # pay for a summary of a few numbers a column, and take little memory if dense
_FAN_IN = 4  # summaries that one Dask task merges


def _blocks(a: Any) -> Iterator[tuple[slice, Any]]:
    a = plain_chunk(a, "a chunk of the data")
    m, n = a.shape
    sparse = kind_of(a) == "sparse"
    # A block fits the cache, unless it must be higher to pay for merging an n-by-n summary.
    paying = min(4 * n, max(m // 8, 2 * n if m >= n else 0), 2**25 // n)
    height = max(_CACHED_ENTRIES // n, min(_SPARSE_ROWS, 2**23 // n) if sparse else paying, 1)
    a = a.tocsr() if sparse else a
    for first in range(0, max(m, 1), height):
        rows = slice(first, first + height)
        yield rows, a[rows].toarray() if sparse else np.asarray(a[rows])


def _delayed_chunks(a: Any) -> list[Any]:
    """Under Dask's query planning, arrays have no `to_delayed`."""
    if hasattr(a, "to_delayed"):
        return list(a.to_delayed().ravel())
    from dask.core import flatten
    from dask.delayed import Delayed

    a = a.optimize()
    graph = a.__dask_graph__()
    return [Delayed(key, graph) for key in flatten(a.__dask_keys__())]  # type: ignore[no-untyped-call]


def reduce_rows(
    summarise: Callable[[Any, Array | None], Summary],
    merge: Callable[[Summary, Summary], Summary],
    a: Any,
    weights: Any = None,
) -> Summary:
    """Merge `summarise(block, its weights)` over all blocks, in one pass. A block may be empty."""
    if kind_of(a) != "dask":
        return functools.reduce(
            merge,
            (summarise(b, None if weights is None else weights[rows]) for rows, b in _blocks(a)),
        )
    import dask.array

    library: Any = dask
    a = a.rechunk({1: -1})
    columns = [_delayed_chunks(a)]
    if weights is not None:
        columns.append(_delayed_chunks(library.array.asarray(weights).rechunk(a.chunks[:1])))
    of_chunk = library.delayed(functools.partial(reduce_rows, summarise, merge))
    of_group = library.delayed(functools.partial(functools.reduce, merge))
    level = [of_chunk(*chunk) for chunk in zip(*columns, strict=True)]
    while len(level) > 1:
        level = [of_group(level[i : i + _FAN_IN]) for i in range(0, len(level), _FAN_IN)]
    result: Summary = level[0].compute()
    return result


def map_rows(function: Callable[[Any], Array], width: int, a: Any) -> Any:
    """Stack `function(block)`, which has `width` columns. For a Dask array the result is lazy."""
    if kind_of(a) == "dask":
        a = a.rechunk({1: -1})
        of_chunk = functools.partial(map_rows, function, width)
        return a.map_blocks(of_chunk, chunks=(a.chunks[0], (width,)), meta=np.empty((0, 0)))
    result = np.empty((a.shape[0], width))
    for rows, block in _blocks(a):
        result[rows] = function(block)
    return result
