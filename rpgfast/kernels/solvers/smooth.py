"""L-BFGS with a backtracking line search, for every smooth subproblem.

The caller evaluates, so that one iteration can try one point: `aim` whenever `length` is 0, fill in
the point that `advance` reaches, and `judge` it. The first guess at the inverse Hessian is diagonal
or banded.
"""

import math

from ..interface import RUNNING, STALLED, Manifold, Method, project, retract
from ..linalg.blocks import add, copy, dot
from ..runtime.calls import inline, internal, kernel
from ..runtime.simd import LANES, block, fma, load, splat, store, total
from ..runtime.structs import Matrix, Struct, Vector
from .bands import Bands, solve_lower, solve_upper

REJECTED, ACCEPTED, EXHAUSTED = range(3)

_BACKTRACKS = 30  # together they shorten a step 1e9-fold or more
_SUFFICIENT = 1e-4  # Armijo's share of the predicted decrease
_OVERSHOOT = 0.8  # Hager and Zhang's approximate Wolfe condition, with their delta of 0.1
_LEAST_COSINE = 1e-10  # between s and y. Below this the sign of the curvature is rounding


class Point(Struct):
    """An evaluated point."""

    x: Matrix
    value: float  # of the function that is minimised
    noise: float  # its rounding error
    gradient: Matrix  # of f
    slope: Matrix  # the gradient of `value`, in the directions that x can take


class Lbfgs(Struct):
    """The last few steps s and changes y of the slope, in a ring with a spare slot; the search."""

    steps: Matrix
    changes: Matrix
    curvatures: Vector  # <s, y>
    shares: Vector
    diagonal: Matrix  # the first guess is scale L'^-1 diagonal L^-1
    bands: Bands  # L, which is the identity if they have no width
    scale: float
    newest: int
    count: int
    direction: Matrix
    step: Matrix  # the last one tried; scratch between trials
    length: float  # of the next trial along `direction`; 0 if that is used up
    backtracks: int


@inline
def forget(lbfgs: Lbfgs) -> None:
    lbfgs.count, lbfgs.scale, lbfgs.length = 0, 1.0, 0.0


@kernel
def _guessed_square(lbfgs: Lbfgs, y: Matrix) -> float:
    """<y, H y> for the first guess H without its scale."""
    if lbfgs.bands.width > 0:
        copy(y, lbfgs.bands.scratch)
        y = lbfgs.bands.scratch
        solve_lower(lbfgs.bands, y)
    squares = splat(0.0)
    for j in range(y.shape[0]):
        for k in range(0, y.shape[1], LANES):
            squares = fma(load(y, j, k) * load(lbfgs.diagonal, j, k), load(y, j, k), squares)
    return float(total(squares))


@internal
def remember(lbfgs: Lbfgs, before: Point, after: Point) -> None:
    """Take in the step that was accepted. Without positive curvature it only lengthens steps."""
    old, new, old_slope, slope = before.x, after.x, before.slope, after.slope
    slots = len(lbfgs.shares)
    slot = (lbfgs.newest + 1) % slots
    steps, changes = block(lbfgs.steps, slot, len(new)), block(lbfgs.changes, slot, len(new))
    sy = ss = yy = splat(0.0)
    for j in range(new.shape[0]):
        for k in range(0, new.shape[1], LANES):
            s, y = load(new, j, k) - load(old, j, k), load(slope, j, k) - load(old_slope, j, k)
            store(steps, j, k, s)
            store(changes, j, k, y)
            sy, ss, yy = fma(s, y, sy), fma(s, s, ss), fma(y, y, yy)
    curvature, weighted = total(sy), _guessed_square(lbfgs, changes)
    if curvature > _LEAST_COSINE * math.sqrt(total(ss)) * math.sqrt(total(yy)) and weighted > 0.0:
        lbfgs.curvatures[slot], lbfgs.scale = curvature, curvature / weighted
        lbfgs.newest, lbfgs.count = slot, min(lbfgs.count + 1, slots - 1)
    else:
        lbfgs.scale = min(2.0 * lbfgs.scale, 1e30)


@internal
def downhill(lbfgs: Lbfgs, slope: Matrix, out: Matrix) -> None:
    """Begin a search along out = -H slope, from the two-loop recursion."""
    lbfgs.length, lbfgs.backtracks = 1.0, 0
    slots, p = len(lbfgs.shares), len(slope)
    copy(slope, out)
    for age in range(lbfgs.count):
        slot = (lbfgs.newest - age) % slots
        lbfgs.shares[slot] = dot(block(lbfgs.steps, slot, p), out) / lbfgs.curvatures[slot]
        add(1.0, out, -lbfgs.shares[slot], block(lbfgs.changes, slot, p), out)
    if lbfgs.bands.width > 0:
        solve_lower(lbfgs.bands, out)
    factor = splat(-lbfgs.scale)
    for j in range(p):
        for k in range(0, out.shape[1], LANES):
            store(out, j, k, factor * load(lbfgs.diagonal, j, k) * load(out, j, k))
    if lbfgs.bands.width > 0:
        solve_upper(lbfgs.bands, out)
    for age in range(lbfgs.count - 1, -1, -1):
        slot = (lbfgs.newest - age) % slots
        share = dot(block(lbfgs.changes, slot, p), out) / lbfgs.curvatures[slot]
        add(1.0, out, -lbfgs.shares[slot] - share, block(lbfgs.steps, slot, p), out)


@internal
def aim(lbfgs: Lbfgs, manifold: Manifold, here: Point, reach: float) -> None:
    """Begin a search along a tangent direction, no further than `reach` unless that is 0."""
    downhill(lbfgs, here.slope, lbfgs.step)
    project(manifold, here.x, lbfgs.step, lbfgs.direction)
    size = math.sqrt(dot(lbfgs.direction, lbfgs.direction))
    if size > reach > 0.0:
        lbfgs.length = reach / size


@internal
def advance(lbfgs: Lbfgs, manifold: Manifold, here: Point, trial: Point) -> bool:
    """Write the next point to try. Its value is infinite until the caller fills it in."""
    add(lbfgs.length, lbfgs.direction, 0.0, lbfgs.direction, lbfgs.step)
    trial.value = math.inf
    return retract(manifold, here.x, lbfgs.step, trial.x)


@inline
def backtrack(rise: float, predicted: float) -> float:
    """The share of a rejected step to try next: the minimum of a parabola, within bounds."""
    share = 0.5 * predicted / (predicted - rise)
    return min(share, 0.5) if share > 0.1 else 0.1


@internal
def judge(lbfgs: Lbfgs, here: Point, trial: Point) -> int:
    """Whether `step` is ACCEPTED, REJECTED for a shorter one, or the search is EXHAUSTED.

    Once the change in value is lost in rounding, the slopes at the step's two ends decide.
    """
    rise, predicted = trial.value - here.value, min(dot(here.slope, lbfgs.step), 0.0)
    if abs(rise) <= here.noise:
        is_descent = dot(trial.slope, lbfgs.step) <= -_OVERSHOOT * predicted
    else:
        is_descent = rise <= _SUFFICIENT * predicted
    if is_descent or lbfgs.backtracks == _BACKTRACKS:
        lbfgs.length = 0.0
        return ACCEPTED if is_descent else EXHAUSTED
    lbfgs.length *= backtrack(rise, predicted)
    lbfgs.backtracks += 1
    return REJECTED


@inline
def start_afresh(method: Method, lbfgs: Lbfgs) -> int:
    """After an exhausted search, drop the memory. Returns STALLED if there was none."""
    if lbfgs.count == 0:
        return STALLED
    forget(lbfgs)
    method.restarts += 1
    return RUNNING
