"""An augmented Lagrangian method for f(X) + g(D X) on any manifold.

The merit of `merit.py` is smooth. L-BFGS lowers it roughly, and then Z becomes C.
One iteration tries one point.
"""

import math

from ... import interface
from ...interface import (
    EPSILON,
    RUNNING,
    STALLED,
    penalty_value,
)
from ...linalg.blocks import add, copy, dot, row_dot
from ...runtime.calls import kernel
from ...runtime.simd import LANES, if_less, load, magnitude, splat, store
from ...runtime.structs import Matrix
from ..bands import assemble, factorise
from ..smooth import ACCEPTED, EXHAUSTED, advance, aim, forget, judge, remember
from .inside import step_inside
from .merit import Lagrangian, kkt_residual, place, split
from .scaling import learn, reset_scaling

_FIRST_ROUND, _LONGEST_ROUND = 100, 5000  # the most steps with the same multipliers
_EASY_ROUND = 3  # steps. After so few, sigma can grow faster without making the merit hard
_REACH = 0.5  # of a step on a curved manifold, as a share of a column's norm
_ESCAPES = 10  # after which every trial keeps to the constraint
_FALLS = 100  # well within the driver's patience
_FIRST_SMOOTHING = 1e-3  # a constraint's least sigma, over L. Below it the set is lost from sight
_VISIBLE = 1e-7  # the share of F that a gap may cost; it is the default accuracy
_OTHER_BASIN = 1e-3  # a relative distance that a run to the start's own minimum stays within
_STIFFEST = 1e8  # sigma over L. Beyond this f is lost in the rounding of the merit
_POLISH = 50  # iterations past the tolerance
_PATIENCE = 200  # rounds that leave the gap as wide as it was


@kernel
def _guess_hessian(method: Lagrangian) -> None:
    """Each column's own curvature, plus sigma where the prox holds Y at a kink or a bound."""
    here, diagonal, bands = method.here, method.lbfgs.diagonal, method.lbfgs.bands
    stiffness, zero = method.sigma * method.gain**2, splat(0.0)
    for j in range(len(diagonal)):
        curvature = method.lipschitz
        if not method.manifold.flat:
            bend = max(abs(row_dot(here.x, here.pull, j)), abs(row_dot(here.x, here.gradient, j)))
            bend /= row_dot(here.x, here.x, j) + 1e-300
            curvature = max(method.smooth.curvature, 1e-6 * curvature, bend)
        if bands.width > 0:
            for k in range(0, diagonal.shape[1], LANES):
                store(diagonal, j, k, splat(curvature))
            assemble(
                bands, j, method.sigma, method.damping, here.c, here.y, method.trial.y, diagonal
            )
            factorise(bands, j, curvature, diagonal)
            continue
        free, held = splat(1.0 / curvature), splat(1.0 / (curvature + stiffness))
        for k in range(0, diagonal.shape[1], LANES):
            if len(method.scaling.curvatures):
                own = load(method.scaling.curvatures, j, k)
                free, held = splat(1.0) / own, splat(1.0) / (own + splat(stiffness))
            entry = held
            if method.is_direct:  # an entry is held if it is zero, or did not move in the last step
                y = load(here.y, j, k)
                entry = if_less(zero, magnitude(y * (y - load(method.trial.y, j, k))), free, held)
            store(diagonal, j, k, entry)


@kernel
def _is_rough(method: Lagrangian) -> bool:
    """Whether g is so steep that a gap within the tolerance still shows in F."""
    here = method.here
    excess = penalty_value(method.inner, here.image) - here.g
    return _VISIBLE * (abs(here.f) + abs(here.g)) + here.noise < excess < math.inf


@kernel
def _publish(method: Lagrangian) -> None:
    here = method.here
    method.x, method.value, method.noise = here.x, here.value, here.noise
    method.residual = kkt_residual(method, here)
    if method.residual <= method.tol and method.polish > 0 and _is_rough(method):
        method.residual, method.polish = 2.0 * method.tol, method.polish - 1


@kernel
def _set_out(method: Lagrangian) -> None:
    """From the start, without multipliers."""
    method.sigma, method.last_gap, method.steps = method.first_sigma, math.inf, 0
    method.falls, method.least_gap, method.idle = 0, math.inf, 0
    method.most_steps, method.damping = _FIRST_ROUND, 1.0
    method.polish = 0 if method.is_direct else _POLISH
    copy(method.zeros, method.z)
    copy(method.zeros, method.trial.y)
    forget(method.lbfgs)
    reset_scaling(method.scaling, method.lipschitz)
    split(method, method.here, method.z, method.sigma)
    _publish(method)


@interface.begin.register
def begin(method: Lagrangian, start: Matrix) -> None:
    here = method.here
    copy(start, method.best)
    copy(start, method.start)
    copy(start, here.x)
    place(method, here)
    method.best_value = method.start_value = here.f + penalty_value(method.inner, here.image)
    method.prox.iterations, method.first_sigma = 0, method.lipschitz / method.gain**2
    # The first rounds smooth g over the whole range of D X, which leads to good minima.
    smoothing = method.steepness / math.sqrt(dot(here.image, here.image))
    if 0.0 < smoothing < method.first_sigma:
        method.first_sigma = max(
            smoothing, _FIRST_SMOOTHING * method.is_direct * method.first_sigma
        )
    method.escapes = 0
    _set_out(method)


@kernel
def _has_strayed(method: Lagrangian) -> bool:
    """Whether the run is ending at another minimum than the start's, and above the start."""
    here, away = method.here, method.lbfgs.step
    if method.residual > method.tol or here.value <= method.start_value + here.noise:
        return False
    add(1.0, here.x, -1.0, method.start, away)
    return dot(away, away) > _OTHER_BASIN**2 * dot(here.x, here.x)


@kernel
def _is_round_over(method: Lagrangian) -> bool:
    """Whether the merit is nearer its minimum than sigma gap^2 / 2, which a new Z will add.

    That takes its curvature to be L, or sigma's own if that is less.
    """
    here, sigma = method.here, method.sigma
    gap, slope = method.lipschitz * here.gap / method.gain, math.sqrt(dot(here.slope, here.slope))
    if method.polish == _POLISH and gap <= min(method.tol, 3.0 * slope):
        return method.steps >= _LONGEST_ROUND  # only the slope is left, and a new Z would raise it
    curvature = min(method.lipschitz, sigma * method.gain**2)
    share = 0.1 if method.is_direct else 0.5  # constraints repay care with better minima
    is_near = slope**2 <= share * curvature * sigma * here.gap**2
    return method.steps >= method.most_steps or (method.steps > 0 and is_near)


@kernel
def _update_multipliers(method: Lagrangian) -> None:
    """Sigma grows while the gap falls slowly: fast if the merit is easy, and not if it is hard.

    A hard merit gets longer rounds instead, since an early update puts its error into Z.
    """
    here, unit = method.here, method.lipschitz / method.gain**2
    method.prox.iterations += 1
    copy(here.c, method.z)
    is_easy = not method.is_direct and method.steps <= _EASY_ROUND and method.sigma >= unit
    if method.steps >= method.most_steps and method.sigma > max(unit, method.first_sigma):
        method.most_steps = min(3 * method.most_steps // 2, _LONGEST_ROUND)
    elif here.gap > (0.1 if is_easy else 0.5) * method.last_gap:
        # Sigma multiplies the rounding error of D X, which must stay below the tolerance.
        rounding = EPSILON * method.lipschitz * math.sqrt(dot(here.x, here.x))
        most = min(max(0.03 * method.tol / (rounding + 1e-300), 100.0), _STIFFEST) * unit
        if method.sigma < most:
            method.lbfgs.count = 0  # its curvatures belong to the old sigma
        method.sigma = min((4.0 if is_easy else 2.0) * method.sigma, most)
    method.idle += 1
    if here.gap < 0.99 * method.least_gap or method.lipschitz * here.gap < method.gain * method.tol:
        method.least_gap, method.idle = here.gap, 0
    method.last_gap, method.steps = here.gap, 0
    split(method, here, method.z, method.sigma)


@kernel
def _choose_direction(method: Lagrangian) -> None:
    here = method.here
    if _has_strayed(method):
        method.restarts += 1
        method.first_sigma = min(10.0 * method.first_sigma, 1e6 * method.lipschitz / method.gain**2)
        copy(method.start, here.x)
        place(method, here)
        _set_out(method)
    if _is_round_over(method):
        _update_multipliers(method)
    _guess_hessian(method)
    column = 0.0 if method.manifold.flat else math.sqrt(dot(here.x, here.x) / len(here.x))
    aim(method.lbfgs, method.manifold, here, _REACH * column)


@kernel
def _keep_if_best(method: Lagrangian) -> None:
    """F need not fall with the merit."""
    here = method.here
    value = math.inf if method.is_direct else here.f + penalty_value(method.inner, here.image)
    if value < method.best_value:
        copy(here.x, method.best)
        method.best_value = value


@interface.iterate.register
def iterate(method: Lagrangian) -> int:
    if method.escapes >= _ESCAPES:
        status = step_inside(method)
        _publish(method)
        return status
    if method.lbfgs.length == 0.0:
        _choose_direction(method)
    lbfgs, here, trial = method.lbfgs, method.here, method.trial
    if not math.isfinite(dot(here.slope, lbfgs.direction)) or method.idle > _PATIENCE:
        return STALLED
    if advance(lbfgs, method.manifold, here, trial):
        place(method, trial)
        split(method, trial, method.z, method.sigma)
        if trial.f == math.inf and method.is_direct and method.manifold.flat:
            method.escapes += penalty_value(method.inner, trial.x) == math.inf
            if method.escapes == _ESCAPES:
                here.value, method.lbfgs.length = math.inf, 1.0 / method.lipschitz
                return RUNNING
    verdict = judge(lbfgs, here, trial)
    if verdict == ACCEPTED:
        remember(lbfgs, here, trial)
        if len(method.scaling.curvatures):
            learn(method.scaling, here, trial)
        method.here, method.trial = trial, here
        method.steps += 1
        _keep_if_best(method)
        method.damping *= 4.0 if method.lbfgs.backtracks else 0.5
        method.damping = min(max(method.damping, 1e-6), 1.0)
        method.falls += trial.value < here.value - here.noise
    elif verdict == EXHAUSTED:
        forget(lbfgs)
        method.steps = _LONGEST_ROUND
    _publish(method)
    if method.falls >= _FALLS:  # the merit rises with Z, so the driver cannot see this progress
        method.falls, method.residual = 0, math.inf
    return RUNNING
