"""Sparse pairs, one after another, each from its pilot and with the sparsity asked for."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ..._solvers import Settings
from ...kernels.linalg.alternation import NO_FIT, Regression, alternate
from .pilots import Pair
from .side import Side
from .views import products

_CLEAR = 4.0  # standard errors at which `relax` halves a weight's penalty
_STRONGEST = 0.95  # the penalty, as a share of one that leaves no variable
_ROOM = 4  # variables for each earlier score; with fewer, avoiding those would dictate the choice
_COUNT_ROUNDS, _COUNT_EFFORT = 12, (1e-3, 2, 30)  # of the search for a count's penalty
_MOST_EXCHANGED = 300  # variables; a longer list finds its own correctors
_RIGID = 1e5  # a penalty that stands for the constraint
_SLICE = 200  # sweeps between looks at the progress, and at Ctrl-C
_LEAST_STEP, _MOST_FAINT = 0.02, 2.0  # to which a run that goes in circles is calmed

Indices = NDArray[np.intp]


class Sparsity(NamedTuple):
    """Of one view. A count replaces `alpha`."""

    alpha: float
    n_nonzero: int | None = None

    def is_sparse(self, variables: int) -> bool:
        return self.alpha > 0 if self.n_nonzero is None else self.n_nonzero < variables


class Pairs(NamedTuple):
    weights: list[Array]  # for each view, giving scores of unit norm
    ridges: Array  # (2, p)
    sweeps: int
    error: float  # the largest in any optimality condition


def _regression(
    side: Side, pilot: Regression, target: Array, sparsity: Sparsity, errors: float | None
) -> Regression:
    """`errors` is the size of a weight's standard error, if clear weights are to be relaxed."""
    r = side.regression(pilot.score, pilot.ridge)
    r.weights[:], r.fit[:], r.used[:], r.count = pilot.weights, pilot.fit, pilot.used, pilot.count
    if errors is not None:
        r.shares = 1.0 / (1.0 + (pilot.weights / (_CLEAR * errors)) ** 4)
    is_sparse = sparsity.is_sparse(len(side.rows))
    r.step = float(not is_sparse or (sparsity.n_nonzero or math.inf) >= _ROOM * len(side.earlier))
    if is_sparse and sparsity.n_nonzero is not None:
        r.level = pilot.level
    elif is_sparse:
        # A ridge leaves more of the target unexplained, and so more noise in the gradient.
        power = 1.0 + 0.5 / (1.0 + r.ridge)
        largest = np.abs(products(side.rest(target), side.rows)).max()
        r.level = min(sparsity.alpha, _STRONGEST) ** power * largest
    return r


def _converge(pair: Pair, settings: Settings) -> tuple[int, float]:
    tol, sweeps, error, best = settings.tol or 0.0, 0, math.inf, math.inf
    while error > tol and sweeps < settings.max_iter:
        left = min(_SLICE, settings.max_iter - sweeps)
        done, error = alternate(pair[0], pair[1], True, tol, left, left)
        for r in pair if error > best else ():  # the multipliers and a faint fit chase each other
            r.step *= 0.7 if r.step > _LEAST_STEP else 1.0
            r.faint = min(2.0 * r.faint, _MOST_FAINT)
        sweeps, best = sweeps + done, min(best, error)
    return sweeps, error


def _with_correctors(r: Regression, support: Indices, target: Array) -> Indices:
    """Offer each earlier score's closest variable a place, free of penalty, and drop as many.

    A little of it cancels the correlation with that score. A short list without it can do so only
    by giving up its own pair.
    """
    correctors = np.abs(r.overlaps).argmax(axis=0)
    r.shares[correctors], offered = NO_FIT, np.union1d(support, correctors)
    rows, overlaps = r.rows[offered], r.overlaps[offered]
    curvature = rows @ rows.T + _RIGID * overlaps @ overlaps.T
    inverse = np.linalg.inv(curvature + (r.ridge + 1 / _RIGID) * np.eye(len(offered)))
    while len(offered) > len(support):
        weights = inverse @ (r.rows[offered] @ target)
        least = np.argmin(weights**2 / inverse.diagonal())  # what the fit loses without each
        inverse -= np.outer(inverse[least], inverse[least] / inverse[least, least])
        is_kept = np.arange(len(offered)) != least
        offered, inverse = offered[is_kept], inverse[is_kept][:, is_kept]
    return offered


def _choose_supports(pair: Pair, counted: list[tuple[Regression, int]]) -> int:
    """Set each level to admit its count, and bar the other variables. Returns the sweeps."""
    sweeps = 0
    for _ in range(_COUNT_ROUNDS):
        sweeps += alternate(pair[0], pair[1], True, *_COUNT_EFFORT)[0]
        if all(r.count == count for r, count in counted):
            break
        for r, count in counted:
            r.level = -np.partition(-r.demand, [count - 1, count])[count - 1 : count + 1].mean()
    for r, count in counted:
        support = np.argsort(-r.demand, kind="stable")[:count]
        if r.step and len(r.earlier) and count <= _MOST_EXCHANGED:
            support = _with_correctors(r, support, pair[r is pair[0]].score[0])
        r.level = max(r.level, NO_FIT)
        r.shares[np.setdiff1d(np.arange(len(r.shares)), support)] = np.inf
    return sweeps


def _solve(pair: Pair, counts: Sequence[int | None], settings: Settings) -> tuple[int, float]:
    counted = [(r, k) for r, k in zip(pair, counts, strict=True) if k and k < len(r.weights)]
    sweeps = _choose_supports(pair, counted) if counted else 0
    for attempt in range(_COUNT_ROUNDS):
        done, error = _converge(pair, settings)
        sweeps += done
        if all(r.count == count for r, count in counted):
            break
        for r, _ in counted:  # a chosen variable that has dropped out is made cheap enough to stay
            lost = np.isfinite(r.shares) & (r.weights == 0)
            r.shares[lost] *= np.maximum(0.5 * r.demand[lost] / r.level, 1e-9)
            r.level *= 0.5 ** (attempt * lost.any())  # or it may only push out another
    return sweeps, error


def _unit_weights(side: Side, r: Regression, earlier: Array) -> Array:
    """Weights whose score has unit norm, and meets an exact constraint to rounding error."""
    u = r.weights.copy()
    if (1.0 + r.ridge) * np.linalg.norm(r.fit) < NO_FIT or not side.outside(r.fit).any():
        u[:], u[side.freshest()] = 0.0, 1.0
    if r.step and len(side.earlier):
        used = np.flatnonzero(u)
        along, size = u @ side.overlaps, np.linalg.norm(u)
        step = np.linalg.lstsq(side.overlaps[used].T, along, rcond=None)[0]
        left = np.abs(step @ side.overlaps[used] - along).max()
        if left < 1e-13 * size and np.linalg.norm(step) < 0.1 * size:
            u[used] -= step
        elif np.abs(along).max() > 1e-13 * size:  # too far off to be mended with its own variables
            u -= earlier @ np.linalg.solve(side.overlaps.T @ earlier, along)
    return np.asarray(u / np.linalg.norm(u @ side.rows))


def penalised_pairs(
    views: list[Array],
    samples: int,
    pilots: Iterable[Pair],
    sparsities: Sequence[Sparsity],
    relax: bool,
    settings: Settings,
) -> Pairs:
    """A pair for each pilot, whose scores are uncorrelated with the earlier ones."""
    sides = [Side(rows, name) for rows, name in zip(views, "Xy", strict=True)]
    weights, ridges, sweeps, worst = [side.overlaps for side in sides], [], 0, 0.0
    for pilot in pilots:
        scores = [r.score for r in pilot]
        unexplained = max(1.0 - float(np.vdot(*scores)) ** 2, 1e-6)
        errors = math.sqrt(unexplained / samples) if relax else None
        pair = [
            _regression(*parts, errors)
            for parts in zip(sides, pilot, scores[::-1], sparsities, strict=True)
        ]
        done, error = _solve(pair, [sparsity.n_nonzero for sparsity in sparsities], settings)
        sweeps, worst = sweeps + done, max(worst, error)
        ridges.append([r.ridge for r in pair])
        for own, side in enumerate(sides):
            u = _unit_weights(side, pair[own], weights[own])
            weights[own] = np.column_stack([weights[own], u])
            side.add(u[None] @ side.rows)
        if settings.verbose:
            counts = " and ".join(str(np.count_nonzero(w[:, -1])) for w in weights)
            print(
                f"pair {len(ridges)}: {counts} variables, ridges {pair[0].ridge:.2g} and "
                f"{pair[1].ridge:.2g}, {done} sweeps, stationarity {error:.1e}",
                flush=True,
            )
    return Pairs(weights, np.transpose(ridges), sweeps, worst)
