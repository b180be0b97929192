"""Back on to Stiefel by changing only p rows of X, so that the zeros in all the others stay."""

import numpy as np

from ..linalg.blocks import gram, row_scale
from ..linalg.small import blend, distance_from_identity, mix
from ..runtime.calls import internal, kernel
from ..runtime.clock import Clock, is_late
from ..runtime.structs import Indices, Matrix, Struct

_NEGLIGIBLE = 2.0**-52


class Pivots(Struct):
    clock: Clock
    rows: Indices  # R
    errors: Matrix  # p by p
    reduced: Matrix  # a point


@kernel
def _eliminate(pivots: Pivots, x: Matrix) -> bool:
    """Choose R by partial pivoting, and multiply `errors` by X[R]'^-1."""
    reduced, errors = pivots.reduced, pivots.errors
    for j in range(len(x)):
        row_scale(1.0, x, j, reduced)
    for j in range(len(x)):
        row, largest = np.int64(0), 0.0
        for i in range(np.uint64(x.shape[1])):
            if abs(reduced[j, i]) > largest:
                row, largest = np.int64(i), abs(reduced[j, i])
        is_late(pivots.clock, 4.0 * x.size)
        if not largest > 1e-8:
            return False
        pivots.rows[j], scale = row, 1.0 / reduced[j, row]
        row_scale(scale, reduced, j, reduced)
        blend(scale, errors[j], 0.0, errors[j], errors[j])
        for a in range(len(x)):
            share = reduced[a, row]
            if a != j and share != 0.0:
                blend(1.0, reduced[a], -share, reduced[j], reduced[a])
                blend(1.0, errors[a], -share, errors[j], errors[a])
    return True


@internal
def repair(pivots: Pivots, x: Matrix) -> bool:
    """By Newton's method on X[R]'D = (I - X'X) / 2. False, with x spoilt, if that diverges."""
    errors, previous, p = pivots.errors, 1.0, len(x)
    for _ in range(10):
        gram(x, x, errors)
        distance = distance_from_identity(errors, 1.0)
        if distance <= 8 * _NEGLIGIBLE * p or 0.5 * previous < distance < 1e-13 * p:
            return True
        mix(-0.5, errors, 0.0, errors, 0.5, errors)
        if not (distance < previous and _eliminate(pivots, x)):
            break
        previous = distance
        for a in range(p):
            for j in range(p):
                if abs(errors[a, j]) > _NEGLIGIBLE:
                    x[j, pivots.rows[a]] += errors[a, j]
    return False
