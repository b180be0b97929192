"""A first fit of each pair, whose start and ridges are chosen on held-out samples.

Pairs lie between two kinds. In one, many variables repeat a signal. A heavy ridge averages them,
and the leading singular vectors of the cross-correlation lead to them. In the other, each of a few
variables adds something. A ridge then misleads, and those singular vectors are mostly noise.
Correlations on the fitted samples cannot tell which it is, since wide data fits noise as well.

A pilot's penalty follows the noise and not `alpha`, so one pilot serves every sparsity.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from ..._base.checks import Array
from ..._base.layout import packed
from ...kernels.linalg.alternation import Regression, alternate
from .side import Side
from .start import starts
from .views import View

_FOLDS = 3
_RIDGES = 0.1, 0.6, 4.0, 30.0  # tried after a slight one; a heavier one would change nothing
_NOISE = 0.5  # the penalty, as a share of the largest gradient that chance gives a variable
# The tolerance, and the most rounds and sweeps, of a trial, of a step from it, and of the pilot.
_TRIAL, _STEP, _PILOT = (1e-2, 2, 30), (1e-2, 1, 30), (2e-3, 2, 60)
_DOUBT = 0.5  # standard errors within which two held-out correlations are level
_HOPELESS = 4.0  # standard errors behind on one fold, at which the others are not tried

Pair = Sequence[Regression]


class Folded(NamedTuple):
    views: list[Array]
    masks: Array  # a row for each fold, with 0 for the samples that it holds out


def _factor(views: list[Array], samples: NDArray[np.intp]) -> Array:
    """Fewer samples with the same products as these, for both views."""
    part = np.vstack([view.take(samples, axis=1) for view in views])
    factor, order, rank, _ = scipy.linalg.lapack.dpstrf(part @ part.T)
    return np.asarray(np.triu(factor)[:rank, np.argsort(order)])


def folded(data: Sequence[View]) -> Folded:
    """Samples are dealt to the folds by their length, which spreads out the outliers and does not
    depend on their order. Tall folds are compressed."""
    views, m = [view.rows for view in data], data[0].samples
    order = np.argsort(np.add(*(np.einsum("ij,ij->j", rows, rows) for rows in views))[:m])
    folds = [order[k::_FOLDS] for k in range(_FOLDS)]
    if m > 2 * _FOLDS * sum(map(len, views)):
        factors = [_factor(views, fold) for fold in folds]
        views = np.split(packed(np.vstack(factors)), [len(views[0])])
        ends = np.cumsum([0, *map(len, factors)])
        folds = [np.arange(*bounds) for bounds in itertools.pairwise(ends)]
    masks = np.ones((_FOLDS, views[0].shape[1]))
    for mask, fold in zip(masks, folds, strict=True):
        mask[fold] = 0.0
    return Folded(views, masks)


def _held_out(pair: Pair) -> float:
    a, b = pair[0].score[0], pair[1].score[0]
    is_held = 1.0 - pair[0].mask[0]
    kept = a * is_held
    return float(kept @ b) / math.sqrt(float(kept @ a) * float(b * is_held @ b) + 1e-300)


def _error(correlation: float, samples: float) -> float:
    return (1.0 - correlation**2) / math.sqrt(samples)


def _mean_held_out(pairs: list[Pair]) -> float:
    return sum(map(_held_out, pairs)) / len(pairs)


def _best_ridge(
    pairs: list[Pair], own: int, ridges: Sequence[float], samples: int, lead: float
) -> float:
    """Take one view of each fold's pair through the ridges, from the first, until it falls behind.

    Which of several level ones is best is an accident, so they are averaged by their merit.
    `lead` is how far the first was ahead of the last with both views moving. One that moves alone
    shows little of such a loss, so its steps are charged half of it.
    """
    values, scores = [_mean_held_out(pairs)], [pair[own].score.copy() for pair in pairs]
    doubt = _DOUBT * _error(values[0], samples) + 1e-12
    for ridge in ridges[1:]:
        for pair in pairs:
            pair[own].ridge = ridge
            alternate(pair[own], pair[1 - own], False, *_STEP)
        values.append(_mean_held_out(pairs) - 0.5 * lead * len(values) / (len(ridges) - 1))
        if values[-1] < max(values) - 2.0 * doubt:
            break
    for pair, score in zip(pairs, scores, strict=True):
        pair[own].score[:] = score
    merits = np.exp((np.array(values) - max(values)) / doubt)
    return float(np.prod(np.power(ridges[: len(values)], merits / merits.sum())))


def pilots(
    data: Folded, samples: int, ridge: float | None, is_sparse: Sequence[bool]
) -> Iterator[Pair]:
    """One pair after another. A `ridge` of None is chosen for each view and pair."""
    sides = [Side(rows, name) for rows, name in zip(data.views, "Xy", strict=True)]
    ladder = [min(1 / samples, 0.02), *_RIDGES] if ridge is None else [ridge]
    noises = [
        sparse * _NOISE * math.sqrt(2 * math.log(len(rows)) / samples)
        for rows, sparse in zip(data.views, is_sparse, strict=True)
    ]

    def trial(scores: list[Array], ridge: float, mask: Array) -> Pair:
        pair = [side.regression(score, ridge) for side, score in zip(sides, scores, strict=True)]
        for r, noise in zip(pair, noises, strict=True):
            r.mask[0], r.noise, r.level = mask, noise, noise * math.sqrt(0.5)
        alternate(pair[0], pair[1], True, *_TRIAL)
        return pair

    for greedy, singular in starts(sides, samples):
        pairs = [trial(greedy, ladder[0], mask) for mask in data.masks]
        ridges, heavy, lead = ladder, [], 0.0
        for mask, rival in zip(data.masks, map(_held_out, pairs), strict=True):
            heavy.append(trial(singular, ladder[-1], mask))
            if _held_out(heavy[-1]) < rival - _HOPELESS * _error(rival, samples / _FOLDS):
                break
        else:  # forward selection has seen the held-out samples, so it loses a tie
            light, value = _mean_held_out(pairs), _mean_held_out(heavy)
            if light <= value + _DOUBT * _error(value, samples):
                pairs, ridges, lead = heavy, ladder[::-1], max(value - light, 0.0)
        pair = max(pairs, key=_held_out)
        for own, r in enumerate(pair):
            r.ridge = _best_ridge(pairs, own, ridges, samples, lead)
        pair[0].mask[:] = pair[1].mask[:] = 1.0
        alternate(pair[0], pair[1], True, *_PILOT)
        yield pair
        for side, r in zip(sides, pair, strict=True):
            side.add(r.score)
