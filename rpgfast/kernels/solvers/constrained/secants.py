"""L-BFGS for a smooth function, from a diagonal first guess at its inverse Hessian."""

import math

from ...linalg.blocks import add, copy, dot
from ...runtime.calls import inline, internal
from ...runtime.simd import LANES, block, fma, load, splat, store, total
from ...runtime.structs import Matrix, Struct, Vector


class Secants(Struct):
    """The last few steps s and the changes y of the gradient, in a ring with one slot to spare."""

    steps: Matrix
    changes: Matrix
    curvatures: Vector  # <s, y>
    shares: Vector
    diagonal: Matrix  # the first guess is `scale` times this
    scale: float
    newest: int
    count: int


@inline
def forget(memory: Secants) -> None:
    memory.count, memory.scale = 0, 1.0


@internal
def remember(memory: Secants, old: Matrix, new: Matrix, old_slope: Matrix, slope: Matrix) -> None:
    """Take in the step from `old` to `new`. Without positive curvature it only lengthens steps."""
    slots = len(memory.shares)
    slot = (memory.newest + 1) % slots
    steps, changes = block(memory.steps, slot, len(new)), block(memory.changes, slot, len(new))
    sy = ss = yy = weighted = splat(0.0)
    for j in range(new.shape[0]):
        for k in range(0, new.shape[1], LANES):
            s, y = load(new, j, k) - load(old, j, k), load(slope, j, k) - load(old_slope, j, k)
            store(steps, j, k, s)
            store(changes, j, k, y)
            sy, ss, yy = fma(s, y, sy), fma(s, s, ss), fma(y, y, yy)
            weighted = fma(y * load(memory.diagonal, j, k), y, weighted)
    curvature = total(sy)
    if curvature > 1e-10 * math.sqrt(total(ss)) * math.sqrt(total(yy)) and total(weighted) > 0.0:
        memory.curvatures[slot], memory.scale = curvature, curvature / total(weighted)
        memory.newest, memory.count = slot, min(memory.count + 1, slots - 1)
    else:
        memory.scale = min(2.0 * memory.scale, 1e30)


@internal
def downhill(memory: Secants, slope: Matrix, out: Matrix) -> None:
    """out = -H slope, by the two-loop recursion."""
    slots, p = len(memory.shares), len(slope)
    copy(slope, out)
    for age in range(memory.count):
        slot = (memory.newest - age) % slots
        memory.shares[slot] = dot(block(memory.steps, slot, p), out) / memory.curvatures[slot]
        add(1.0, out, -memory.shares[slot], block(memory.changes, slot, p), out)
    factor = splat(-memory.scale)
    for j in range(p):
        for k in range(0, out.shape[1], LANES):
            store(out, j, k, factor * load(memory.diagonal, j, k) * load(out, j, k))
    for age in range(memory.count - 1, -1, -1):
        slot = (memory.newest - age) % slots
        share = dot(block(memory.changes, slot, p), out) / memory.curvatures[slot]
        add(1.0, out, -memory.shares[slot] - share, block(memory.steps, slot, p), out)


@inline
def is_descent(rise: float, predicted: float, final: float, noise: float) -> bool:
    """Whether to take a step over which the value rose by `rise`, where `predicted` and `final` are
    the slopes along it at its two ends. They decide once the rise is lost in rounding."""
    if abs(rise) <= noise:
        return final <= -0.8 * predicted
    return rise <= 1e-4 * predicted


@inline
def backtrack(rise: float, predicted: float) -> float:
    """The share of a rejected step to try next: the minimum of a parabola, within bounds."""
    share = 0.5 * predicted / (predicted - rise)
    return min(share, 0.5) if share > 0.1 else 0.1
