"""L-BFGS for a smooth function, from a diagonal or banded first guess at its inverse Hessian."""

import math

from ..linalg.blocks import add, copy, dot
from ..runtime.calls import inline, internal, kernel
from ..runtime.simd import LANES, block, fma, load, splat, store, total
from ..runtime.structs import Matrix, Struct, Vector
from .bands import Bands, solve_lower, solve_upper


class Secants(Struct):
    """The last few steps s and the changes y of the gradient, in a ring with one slot to spare."""

    steps: Matrix
    changes: Matrix
    curvatures: Vector  # <s, y>
    shares: Vector
    diagonal: Matrix  # the first guess is scale L'^-1 diagonal L^-1
    bands: Bands  # L, which is the identity if they have no width
    scale: float
    newest: int
    count: int


@inline
def forget(memory: Secants) -> None:
    memory.count, memory.scale = 0, 1.0


@kernel
def _guessed_square(memory: Secants, y: Matrix) -> float:
    """<y, H y> for the first guess H without its scale."""
    if memory.bands.width > 0:
        copy(y, memory.bands.scratch)
        y = memory.bands.scratch
        solve_lower(memory.bands, y)
    squares = splat(0.0)
    for j in range(y.shape[0]):
        for k in range(0, y.shape[1], LANES):
            squares = fma(load(y, j, k) * load(memory.diagonal, j, k), load(y, j, k), squares)
    return float(total(squares))


@internal
def remember(memory: Secants, old: Matrix, new: Matrix, old_slope: Matrix, slope: Matrix) -> None:
    """Take in the step from `old` to `new`. Without positive curvature it only lengthens steps."""
    slots = len(memory.shares)
    slot = (memory.newest + 1) % slots
    steps, changes = block(memory.steps, slot, len(new)), block(memory.changes, slot, len(new))
    sy = ss = yy = splat(0.0)
    for j in range(new.shape[0]):
        for k in range(0, new.shape[1], LANES):
            s, y = load(new, j, k) - load(old, j, k), load(slope, j, k) - load(old_slope, j, k)
            store(steps, j, k, s)
            store(changes, j, k, y)
            sy, ss, yy = fma(s, y, sy), fma(s, s, ss), fma(y, y, yy)
    curvature, weighted = total(sy), _guessed_square(memory, changes)
    if curvature > 1e-10 * math.sqrt(total(ss)) * math.sqrt(total(yy)) and weighted > 0.0:
        memory.curvatures[slot], memory.scale = curvature, curvature / weighted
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
    if memory.bands.width > 0:
        solve_lower(memory.bands, out)
    factor = splat(-memory.scale)
    for j in range(p):
        for k in range(0, out.shape[1], LANES):
            store(out, j, k, factor * load(memory.diagonal, j, k) * load(out, j, k))
    if memory.bands.width > 0:
        solve_upper(memory.bands, out)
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
