"""For each column of X, a banded matrix M = c I + sum_i w_i d_i d_i' and its factors L E L'.

The d_i are the rows of a sparse D, and w_i is sigma where the prox holds one at a kink or a bound.
With differences for D the merit is very stiff along most directions, and M is nearly its Hessian.
"""

import numpy as np

from ..runtime.calls import internal
from ..runtime.structs import Matrix, Struct
from ..terms.composite import CompressedRows


class Bands(Struct):
    rows: CompressedRows  # D
    width: int  # the diagonals kept on each side. Wider rows of D add only to the main one.
    lower: Matrix  # [j width + k - 1, i] is L[i, i - k] for column j
    scratch: Matrix


@internal
def assemble(
    bands: Bands,
    j: int,
    sigma: float,
    damping: float,
    c: Matrix,
    y: Matrix,
    last: Matrix,
    main: Matrix,
) -> None:
    """Add the rows to `main`, M's diagonal. One is held if Y is zero or the same as `last`.

    A free row has no curvature, but a step that ignores it runs into its kink. So it gets about
    `damping` times |C| / |Y|: 0 gives Newton's method, and 1 reweighted least squares.
    """
    values, columns, starts = bands.rows.values, bands.rows.columns, bands.rows.starts
    lower, width = bands.lower, bands.width
    for k in range(j * width, (j + 1) * width):
        for i in range(lower.shape[1]):
            lower[k, i] = 0.0
    for i in range(len(starts) - 1):
        first, end = np.uint64(starts[i]), np.uint64(starts[i + 1])
        if first == end:
            continue
        stiffness = sigma
        if y[j, i] != 0.0 and y[j, i] != last[j, i]:
            pull = damping * abs(c[j, i])
            stiffness *= pull / (pull + sigma * abs(y[j, i]) + 1e-300)
        is_narrow = columns[starts[i + 1] - 1] - columns[first] <= width
        for a in range(first, end):
            weight, column = stiffness * values[a], np.uint32(columns[a])
            main[j, column] += weight * values[a]
            for b in range(first, a if is_narrow else first):
                lower[j * width + column - columns[b] - 1, column] += weight * values[b]


@internal
def factorise(bands: Bands, j: int, least: float, main: Matrix) -> None:
    """In place, leaving 1 / E in `main`. No pivot is below `least`, but for rounding."""
    lower, width, top = bands.lower, bands.width, j * bands.width - 1
    for i in range(main.shape[1]):
        reach, pivot = min(i, width), main[j, i]
        for k in range(reach, 1, -1):
            for near in range(1, k):
                lower[top + near, i] -= lower[top + k, i] * lower[top + k - near, i - near]
        for k in range(1, reach + 1):
            entry = lower[top + k, i]
            lower[top + k, i] = entry * main[j, i - k]
            pivot -= entry * lower[top + k, i]
        main[j, i] = 1.0 / max(pivot, least)


@internal
def solve_lower(bands: Bands, v: Matrix) -> None:
    """v = L^-1 v"""
    lower, width = bands.lower, bands.width
    for i in range(1, v.shape[1]):
        for k in range(min(i, width)):
            for j in range(len(v)):
                v[j, i] -= lower[j * width + k, i] * v[j, i - k - 1]


@internal
def solve_upper(bands: Bands, v: Matrix) -> None:
    """v = L'^-1 v"""
    lower, width = bands.lower, bands.width
    for i in range(v.shape[1] - 1, 0, -1):
        for k in range(min(i, width)):
            for j in range(len(v)):
                v[j, i - k - 1] -= lower[j * width + k, i] * v[j, i]
