"""One pair of sparse canonical variables, by alternating regressions.

Each view regresses the other's unit score t on its own variables X, which have unit norm:

    minimise  |t - X u|^2 / 2 + ridge |u|^2 / 2 + level sum_i shares_i |u_i|   where  E'X u = 0

The orthonormal columns of E span the view's earlier scores. The views take turns at one sweep of
coordinate descent, with the constraint in an augmented Lagrangian. As in glmnet, a sweep of every
variable is followed by many of those in use.
"""

import math

from ..runtime.calls import inline, internal, kernel
from ..runtime.simd import LANES, fma, load, splat, store, total
from ..runtime.structs import Indices, Matrix, Struct, Vector
from .blocks import add, dot, row_product, row_scale

NO_FIT = 1e-9  # a fit of this length is rounding error
_EASING = 0.9  # of a level under which the fit is about to vanish
_OVERSHOOT = 2.0  # no solution's fit is longer than 1, so the multipliers are moving too fast
_STIFFNESS = 2.0  # of the constraint's penalty, relative to the curvature along the score
_PROGRESS = 0.05  # the fall in error that calls for another whole sweep
_PATIENCE = 20  # and the most sweeps before one


class Regression(Struct):
    rows: Matrix  # X', padded
    earlier: Matrix  # E'
    overlaps: Matrix  # X'E
    step: float  # of the multipliers, up to 1; with 0 the constraint is only a penalty
    mask: Matrix  # one row: 1 for a sample that is fitted, and 0 for one that is held out
    ridge: float
    level: float
    noise: float  # unless this is zero, the level follows it times the residual's length
    faint: float  # the level is eased while the fit is below this share of it
    shares: Vector

    weights: Vector  # u
    multipliers: Vector
    fit: Matrix  # X u, as one row
    score: Matrix  # the direction of its part outside E, or the last one that it had
    demand: Vector  # the level above which each weight would be zero, if the others stayed

    used: Indices
    count: int  # of those
    stiffness: float
    pull: Vector  # the gradient of the constraint's terms along E
    residual: Matrix


@inline
def _row_dot(a: Matrix, i: int, b: Matrix) -> float:
    low = high = splat(0.0)
    for k in range(0, a.shape[1], 2 * LANES):
        low = fma(load(a, i, k), load(b, 0, k), low)
        high = fma(load(a, i, k + LANES), load(b, 0, k + LANES), high)
    return float(total(low + high))


@internal
def _deflate(earlier: Matrix, row: Matrix, out: Matrix) -> None:
    """out = the part of `row` outside the earlier scores."""
    add(1.0, row, 0.0, row, out)
    for j in range(len(earlier)):
        add(1.0, out, -_row_dot(earlier, j, row), earlier[j : j + 1], out)


@internal
def _descend(r: Regression, i: int) -> float:
    """Minimise over one weight. Returns how far its optimality condition was from holding."""
    rows, residual, overlaps, pull, old = r.rows, r.residual, r.overlaps, r.pull, r.weights[i]
    slope, squares = _row_dot(rows, i, residual), 0.0
    for j in range(len(pull)):
        slope -= overlaps[i, j] * pull[j]
        squares += overlaps[i, j] ** 2
    curvature = 1.0 + r.stiffness * squares  # an upper bound where samples are held out
    slope += curvature * old
    r.demand[i], excess = abs(slope) / r.shares[i], abs(slope) - r.level * r.shares[i]
    if excess <= 0.0 and old == 0.0:
        return 0.0
    curvature += r.ridge
    r.weights[i] = new = math.copysign(excess / curvature, slope) if excess > 0.0 else 0.0
    change, fit, mask = splat(old - new), r.fit, r.mask
    for k in range(0, rows.shape[1], LANES):
        step = change * load(rows, i, k)
        store(fit, 0, k, load(fit, 0, k) - step)
        store(residual, 0, k, fma(step, load(mask, 0, k), load(residual, 0, k)))
    for j in range(len(pull)):
        pull[j] += r.stiffness * (new - old) * overlaps[i, j]
    return float(abs(new - old) * curvature)


@internal
def _follow_fit(r: Regression) -> float:
    """Update the level, the score and the multipliers. Returns the error in the constraint."""
    if r.noise > 0.0:
        r.level = r.noise * math.sqrt(dot(r.residual, r.residual))
    _deflate(r.earlier, r.fit, r.residual)
    length, error = math.sqrt(dot(r.residual, r.residual)), 0.0
    size = (1.0 + r.ridge) * length
    if size < r.faint * r.level:
        r.level, r.noise, error = _EASING * r.level, _EASING * r.noise, r.level
    if size < NO_FIT:
        return error
    if length > _OVERSHOOT and r.step > 0.01:
        r.step *= 0.5
    row_scale(1.0 / length, r.residual, 0, r.score)
    for j in range(len(r.pull) if r.step > 0.0 else 0):
        along = _row_dot(r.earlier, j, r.fit)
        r.multipliers[j] += r.step * r.stiffness * along
        error = max(error, abs(along) / length)
    return error


@internal
def _sweep(r: Regression, target: Matrix, is_whole: bool) -> float:
    """Returns the largest error in an optimality condition or a constraint."""
    _deflate(r.earlier, target, r.residual)
    add(1.0, r.residual, -1.0, r.fit, r.residual)
    row_product(r.mask, 0, r.residual, 0, r.residual)
    squares, variance = 0.0, dot(r.fit, r.fit)
    for i in r.used[: r.count]:
        squares += r.weights[i] ** 2
    inflation = min(r.ridge * squares / (variance + 1e-300), r.ridge)
    r.stiffness = _STIFFNESS * (1.0 + inflation)
    for j in range(len(r.pull)):
        r.pull[j] = r.multipliers[j] + r.stiffness * _row_dot(r.earlier, j, r.fit)
    error = 0.0
    if is_whole:
        r.count = 0
        for i in range(len(r.weights)):
            error = max(error, _descend(r, i))
            if r.weights[i] != 0.0:
                r.used[r.count] = i
                r.count += 1
    else:
        for i in r.used[: r.count]:
            error = max(error, _descend(r, i))
    return max(error, _follow_fit(r))


@kernel
def alternate(
    first: Regression, second: Regression, both: bool, tol: float, rounds: int, most: int
) -> tuple[int, float]:
    """Run until a whole sweep's error is within `tol`, or for at most this many rounds or sweeps.

    A round is a whole sweep, and those of the variables in use that follow it. The second view
    moves only with `both`. Returns the number of sweeps, and the error of the last whole one.
    """
    error, goal, is_whole, since = math.inf, 0.0, True, 0
    for sweeps in range(1, most + 1):
        latest = _sweep(first, second.score, is_whole)
        if both:
            latest = max(latest, _sweep(second, first.score, is_whole))
        if is_whole:
            error, goal, since, rounds = latest, max(_PROGRESS * latest, 0.5 * tol), 0, rounds - 1
        since += 1
        is_whole = latest <= goal or since > _PATIENCE
        if error <= tol or (is_whole and rounds == 0):
            return sweeps, error
    return most, error
