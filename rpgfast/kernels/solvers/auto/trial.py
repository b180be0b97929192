"""From a direction to a trial point.

A retraction would fill in every zero. So with an l1 penalty on Stiefel the trial keeps the zeros of
the proximal step, and is only brought near the manifold, on its support. The next prox takes up the
rest of the violation.
"""

import numpy as np

from ...interface import nearest
from ...linalg.blocks import add
from ...linalg.small import inner
from ...linalg.strips import enlist, list_at, listed, take_sums
from ...manifolds.normals import to_matrix
from ...manifolds.stiefel_normals import (
    add_shares,
    best_length,
    jacobi_step,
    set_diagonal,
    violation,
)
from ...prox.dual import DIRECTION, RESIDUAL, count_pass
from ...runtime.calls import internal, kernel
from ...runtime.simd import STRIP, fma, if_less, magnitude, soft_threshold
from ...runtime.wide import load_wide, store_wide, wide
from .state import QuasiNewton

_HOLD = 5.0  # a kink holds an entry back as a proximal step this many times as long would
_CORRECTIONS = 16
_NEAR = 0.02  # a violation that costs the model this share of the gap is left to the prox
_ONE_STEP = 0.1  # and one step surely brings this share down to that
_STUCK = 30.0  # a trial that the corrections leave at this many gaps is not worth a gradient
_CLOSE = 0.05  # |c|^2. Below this the point has full rank, and the model there means something
_FAR = 0.3  # of |x|^2. Beyond this cost, steps on the support may diverge
_SHARES_PERIOD = 4  # iterations for which the shares are reused, while corrections are quick


@kernel
def _clip(method: QuasiNewton, share: float, finds_shares: bool) -> None:
    """Move x + eta by this share of the way to x + direction, but hold it back at the kinks."""
    normals, weights, stride, used = (
        method.stiefel,
        method.l1.weights,
        method.l1.stride,
        method.stiefel.occupancy,
    )
    x, eta, direction, point, zero = method.x, method.eta, method.direction, method.point, wide(0.0)
    hold, scales = _HOLD * method.boost * method.step, method.scales
    for k in range(0, x.shape[1], STRIP):
        at, count = list_at(k, len(x)), 0
        for j in range(len(x)):
            z = load_wide(x, j, k) + load_wide(eta, j, k)
            level = wide(hold * scales[j]) * load_wide(weights, j, k * stride)
            pushed = z + if_less(zero, z, level, if_less(z, zero, zero - level, zero))
            pushed = fma(wide(share), load_wide(direction, j, k) - load_wide(eta, j, k), pushed)
            kept = soft_threshold(pushed, level)
            store_wide(point, j, k, kept)
            count = enlist(used, at, count, j, kept)
        used[at] = count
        for place in range(count if finds_shares else 0):
            j = listed(used, at, place + 1)
            mask = if_less(zero, magnitude(load_wide(point, j, k)), wide(1.0), zero)
            add_shares(normals, j, mask, point, k)
    if finds_shares:
        take_sums(normals.sums, normals.shares)
        method.overlap = 0.0
        for j in range(len(x)):
            for a in range(len(x)):
                method.overlap += normals.shares[j, a] / len(x) ** 2
    set_diagonal(normals, scales)


@kernel
def _move_on_support(method: QuasiNewton, length: float) -> None:
    """Subtract `length` times N theta from the point's non-zeros, in the columns' metric."""
    normals, point, scales, zero = method.stiefel, method.point, method.scales, wide(0.0)
    m, used, moves = normals.multipliers, normals.occupancy, normals.strip
    to_matrix(method.prox.vectors[DIRECTION], m)
    for k in range(0, point.shape[1], STRIP):
        at = list_at(k, len(point))
        count = listed(used, at, 0)
        for place in range(count):
            j, sums = listed(used, at, place + 1), zero
            for other in range(count):
                a = listed(used, at, other + 1)
                sums = fma(wide(m[np.uint64(j), np.uint64(a)]), load_wide(point, a, k), sums)
            store_wide(moves, j, 0, sums)
        for place in range(count):
            j = listed(used, at, place + 1)
            entries = load_wide(point, j, k)
            moved = fma(wide(-length * scales[j]), load_wide(moves, j, 0), entries)
            store_wide(point, j, k, if_less(zero, magnitude(entries), moved, zero))


@kernel
def _approach(method: QuasiNewton) -> bool:
    """Jacobi steps on the constraints. False if the point is too far off for them."""
    prox, normals = method.prox, method.stiefel
    error, theta = prox.vectors[RESIDUAL], prox.vectors[DIRECTION]
    gap, length, cost = method.gap * method.step, 1.0, 0.0
    for count in range(_CORRECTIONS):
        count_pass(prox, method.point)
        violation(normals, (method.point, normals.occupancy), error)
        if count:
            length = best_length(length, cost, inner(error, theta))
        cost, method.corrections = jacobi_step(normals, error, theta), count
        is_close = inner(error, error) <= _CLOSE
        if is_close and cost <= _NEAR * gap:
            break
        if not cost < _FAR * method.squared_norm:
            return False
        _move_on_support(method, length)
        if is_close and cost <= _ONE_STEP * gap:
            break
    return bool(is_close and cost <= _STUCK * gap)


@internal
def place_trial(method: QuasiNewton, share: float, may_retract: bool) -> bool:
    """Write the `point` that is this share of the way from x + eta to x + direction."""
    if method.is_relaxed:
        _clip(method, share, method.corrections > 1 or method.age % _SHARES_PERIOD == 0)
        if _approach(method):
            return True
        if not may_retract:
            return False
    target = method.target
    add(share, method.direction, 1.0 - share, method.eta, target)
    add(1.0, method.x, 1.0, target, target)
    return nearest(method.manifold, method.x, target, method.point)
