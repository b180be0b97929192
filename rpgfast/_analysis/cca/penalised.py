"""CCA with an l1 penalty: the size of the penalty and of the ridge, set from a pilot fit.

With unit scores, |u|^2 tells two kinds of pair apart. It is far below 1 where the variables repeat
one signal: averaging them pays, which a ridge does, and which is largest is an accident. It is
about 1 or more where each adds something: a ridge misleads, and so does shrinking the clear ones.
"""

import numpy as np

from ..._base.checks import Array
from ..._base.layout import packed
from ..._results import Result
from ..._solvers import Settings
from .start import greedy_start
from .views import View, products
from .working import Pairs

_PILOT_PRESSURE = 1.6  # the pilot may leave out variables that would only just enter
# These were chosen on planted pairs of both kinds, other than those of the benchmark.
_START_RIDGE, _FINAL_RIDGE = 0.6, 2.4
_CLEAR = 4.0  # standard errors at which a weight's penalty is halved
_DISTINCT = 0.7  # the least |u|^2 at which that holds in full


def _compressed(views: list[Array]) -> list[Array]:
    """Tall views with the same correlations in fewer samples."""
    n, m = sum(map(len, views)), views[0].shape[1]
    if m < 4 * n + 200:
        return views
    cross = views[0] @ views[1].T
    products = np.block([[views[0] @ views[0].T, cross], [cross.T, views[1] @ views[1].T]])
    values, vectors = np.linalg.eigh(products)
    return np.split(packed((vectors * np.sqrt(np.maximum(values, 0.0))).T), [len(views[0])])


def _variances(pairs: Pairs, samples: int) -> Array:
    """For each pair, the sampling variance of a weight."""
    first, second = pairs.sides
    shares = np.clip(np.sum(first.scores * second.scores, axis=1) ** 2, 1 / samples, 1 - 1e-6)
    return np.asarray((1 - shares) / (samples * shares))


def _set_ridges(pairs: Pairs, samples: int, factor: float) -> None:
    """A Gaussian prior on k weights would give variance k / |u|^2; this divides by |u|^2 again."""
    variances = _variances(pairs, samples)
    for side in pairs.sides:
        count = np.abs(side.weights).sum(axis=0) ** 2 / side.squares
        side.ridges = factor * variances * count / side.squares**2


def _set_penalties(pairs: Pairs, alpha: float) -> None:
    """alpha^1.5 times the typical largest gradient. The power spreads out the useful range."""
    sides, importance = pairs.sides, pairs.importance
    largest = [
        np.abs(products(targets, side.view)).max(axis=1) / importance
        for side, targets in zip(sides, pairs.targets(), strict=True)
    ]
    for side in sides:
        side.penalties[:] = min(alpha, 100.0) ** 1.5 * np.mean(largest) * importance


def _relax_penalties(pairs: Pairs, samples: int) -> None:
    limits = _CLEAR * np.sqrt(_variances(pairs, samples))
    for side in pairs.sides:
        trust = np.minimum(side.squares / _DISTINCT, 1.0) ** 2
        side.penalties[side.working] /= 1.0 + (trust * side.weights[side.working] / limits) ** 4


def penalised_pairs(
    data: list[View], p: int, alpha: float, ridge: float | None, relax: bool, settings: Settings
) -> tuple[Pairs, Result]:
    """A `ridge` of None is chosen from the data."""
    samples, views = data[0].samples, _compressed([view.rows for view in data])
    pairs = Pairs(views, greedy_start(views[0], views[1], samples, p))
    if ridge is None:
        _set_ridges(pairs, samples, _START_RIDGE)
    else:
        for side in pairs.sides:
            side.ridges[:] = ridge
    _set_penalties(pairs, alpha)
    if relax or ridge is None:
        pairs.solve(settings, _PILOT_PRESSURE)
        if ridge is None:
            _set_ridges(pairs, samples, _FINAL_RIDGE)
        _set_penalties(pairs, alpha)
        if relax:
            _relax_penalties(pairs, samples)
    return pairs, pairs.solve(settings)
