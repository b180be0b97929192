"""One factor's share of a product's points.

The factors lie side by side, in rows as wide as the longest needs. A factor whose own rows are
that wide works in place. A shorter one works on copies, and so costs only its own size.
"""

from ..runtime.calls import inline, internal
from ..runtime.simd import LANES, load, splat, store
from ..runtime.structs import Matrix, Struct


class Window(Struct):
    first: int  # the factor's first column
    count: int
    is_narrow: bool  # the three below are arrays of its own, and not views
    x: Matrix
    v: Matrix
    out: Matrix


@internal
def enter_columns(
    window: Window, columns: tuple[int, int], x: Matrix, v: Matrix, out: Matrix
) -> None:
    """Show the factor this range of its columns of the inputs x and v, and room for its result."""
    first, last = window.first, window.first + window.count
    if not window.is_narrow:
        window.x, window.v, window.out = x[first:last], v[first:last], out[first:last]
        return
    for j in range(columns[0], columns[1]):
        for k in range(0, window.x.shape[1], LANES):
            store(window.x, j, k, load(x, first + j, k))
            store(window.v, j, k, load(v, first + j, k))


@internal
def leave_columns(window: Window, columns: tuple[int, int], out: Matrix) -> None:
    """Hand back the result."""
    if window.is_narrow:
        for j in range(columns[0], columns[1]):
            for k in range(0, window.out.shape[1], LANES):
                store(out, window.first + j, k, load(window.out, j, k))
            for k in range(window.out.shape[1], out.shape[1], LANES):
                store(out, window.first + j, k, splat(0.0))


@inline
def enter(window: Window, x: Matrix, v: Matrix, out: Matrix) -> None:
    enter_columns(window, (0, window.count), x, v, out)


@inline
def leave(window: Window, out: Matrix) -> None:
    leave_columns(window, (0, window.count), out)
