"""From a sparse point near Stiefel to one on it, without a retraction, which would fill it in.

Each round is the shortest step that meets the linearised constraints, with an l1 charge on the
zeros. The charge is finite, since two columns may overlap so slightly that only a new, tiny entry
can cancel their product.
"""

import math

from .. import interface
from ..linalg.blocks import add, copy
from ..manifolds.pivots import repair
from ..runtime.calls import kernel
from ..runtime.simd import LANES, if_less, load, magnitude, splat, store, total
from ..runtime.structs import Matrix
from .sparse import MANY_COLUMNS, MANY_COLUMNS_PATIENCE, SparseProx, anchor_sparse
from .tangent import solve, start_from_zero

_ACCEPTED = 2.4e-11  # an entry of c. Twice that still keeps X'X within 1e-10 of I
_ROUNDS = 16
_DUSTY_ROUNDS = 2  # tiny entries that come back after these are needed
_CHARGE = 1e-3  # a slight overlap may move its own entries by about this share of their size
_EASY = 12  # Newton steps. Beyond these, going on to rounding error would only add tiny entries
_HASTY_FORCING = 0.1  # with many columns, where exact directions save few entries and take seconds
_RELENT = 0.1  # on the charge, after a round that does not settle


@kernel
def _error(prox: SparseProx, x: Matrix, zeros: Matrix, dust: float) -> float:
    """Clear the entries up to `dust`, and charge all zeros. Returns the largest entry of c."""
    zero, error = splat(0.0), 0.0
    for j in range(len(x)):
        for k in range(0, x.shape[1], LANES):
            size = magnitude(load(x, j, k))
            store(x, j, k, if_less(splat(dust), size, load(x, j, k), zero))
            store(prox.l1.weights, j, k, if_less(splat(dust), size, zero, splat(1.0)))
    anchor_sparse(prox, x, zeros, 1.0)
    for entry in prox.offset:
        error = error if abs(entry) <= error else abs(entry)
    return error


@kernel
def _drop_idle(x: Matrix, dust: float) -> bool:
    """Clear the entries below `dust` that hardly change X'X. True if there are any."""
    zero = dropped = splat(0.0)
    for k in range(0, x.shape[1], LANES):
        largest = splat(_ACCEPTED / (dust + 1e-300))
        for j in range(len(x)):
            size = magnitude(load(x, j, k))
            largest = if_less(largest, size, size, largest)
        for j in range(len(x)):
            entry = load(x, j, k)
            kept = if_less(magnitude(entry) * largest, splat(1.5 * _ACCEPTED), zero, entry)
            dropped = dropped + magnitude(entry - kept)
            store(x, j, k, kept)
    return bool(total(dropped) > 0.0)


@interface.land.register
def land(
    prox: SparseProx, dust: float, is_exact: bool, scratch: tuple[Matrix, Matrix, Matrix], x: Matrix
) -> bool:
    point, zeros, eta = scratch
    add(0.0, x, 0.0, x, zeros)
    error, least, share, first = math.inf, math.inf, 1.0, prox.iterations
    prox.enough = _ACCEPTED if is_exact else 0.0
    if len(x) > MANY_COLUMNS:
        prox.forcing, prox.patience = _HASTY_FORCING, MANY_COLUMNS_PATIENCE
    for count in range(_ROUNDS):
        error = _error(
            prox, point, zeros, dust if count < _DUSTY_ROUNDS and not prox.enough else 0.0
        )
        enough = _ACCEPTED if error > 0.1 * least else max(prox.enough, 2e-15)
        if prox.clock.expired or not error > enough:
            break
        least, before = min(least, error), prox.iterations
        start_from_zero(prox)
        prox.boost, prox.normals.factored = share * min(_CHARGE + 100.0 * error, 1.0), False
        solve(prox, point, zeros, 1.0, min(error, 0.1), 0.0, eta)
        add(1.0, point, 1.0, eta, point)
        if prox.iterations - first > _EASY:
            prox.enough = _ACCEPTED
        if prox.iterations - before >= prox.patience:
            share *= _RELENT
    if not (error <= _ACCEPTED or repair(prox.pivots, point)):
        return False
    copy(point, x)
    if (
        prox.enough
        and _drop_idle(point, dust)
        and _error(prox, point, zeros, 0.0) <= 2.0 * _ACCEPTED
    ):
        copy(point, x)
    return True
