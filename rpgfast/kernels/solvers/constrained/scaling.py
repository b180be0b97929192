"""Each entry's own curvature, learnt from steps. It undoes the units of unscaled variables."""

from ...runtime.calls import internal
from ...runtime.simd import LANES, fma, if_less, load, root, splat, store, total
from ...runtime.structs import Matrix, Struct
from ..smooth import Point

_DECAY = 0.98


class Scaling(Struct):
    """For steps s that change the gradient by y, fading sums of s^2 and y^2, each over <s, y>."""

    moves: Matrix
    changes: Matrix
    curvatures: Matrix  # the root of their ratio


@internal
def reset_scaling(scaling: Scaling, lipschitz: float) -> None:
    moves = scaling.moves
    for j in range(len(moves)):
        for k in range(0, moves.shape[1], LANES):
            store(moves, j, k, splat(1.0 / (lipschitz * moves.size)))
            store(scaling.changes, j, k, splat(lipschitz / moves.size))
            store(scaling.curvatures, j, k, splat(lipschitz))


@internal
def learn(scaling: Scaling, first: Point, second: Point) -> None:
    """From the two ends of a step. Entries that stood still learn nothing."""
    old, new, before, after = first.x, second.x, first.gradient, second.gradient
    zero = sy = splat(0.0)
    for j in range(len(new)):
        for k in range(0, new.shape[1], LANES):
            sy = fma(load(new, j, k) - load(old, j, k), load(after, j, k) - load(before, j, k), sy)
    if not total(sy) > 1e-290:
        return
    weight, decay = splat(1.0 / total(sy)), splat(_DECAY)
    for j in range(len(new)):
        for k in range(0, new.shape[1], LANES):
            s, y = load(new, j, k) - load(old, j, k), load(after, j, k) - load(before, j, k)
            moves, changes = load(scaling.moves, j, k), load(scaling.changes, j, k)
            both = s * y * s * y
            moves = if_less(zero, both, fma(weight * s, s, decay * moves), moves)
            changes = if_less(zero, both, fma(weight * y, y, decay * changes), changes)
            store(scaling.moves, j, k, moves)
            store(scaling.changes, j, k, changes)
            store(scaling.curvatures, j, k, root(changes) / root(moves))
