"""Whether each pair is more than noise, from its correlation on held-out samples.

The folds of cross-validation are not independent, since each trains on the others' test samples,
and their pooled correlation is too often significant. So the folds form a chain here: samples that
one link holds out are not used by the later ones. Without a true pair, each link's p-value is then
uniform whatever the later ones found, and their normal scores can be added (Stouffer's method).
"""

from collections.abc import Sequence

import numpy as np
import scipy.special

from ..._base.checks import Array
from ..splits import Split

_LEAST_TEST = 1 / 7  # of the samples; smaller folds are joined, since each link costs a fit
_LEAST_TRAINING = 0.3  # of the samples; a fit on fewer would add more noise than evidence
_PERMUTATIONS = 1999
_MOST_PERMUTED = 2000  # samples, beyond which a correlation is taken to be normal


def chain(splits: Sequence[Split], samples: int) -> list[Split]:
    links: list[Split] = []
    free, held = np.arange(samples), np.arange(0)
    train = free
    for own_train, own_test in sorted(splits, key=lambda split: -len(split[0])):
        train = np.intersect1d(train, own_train)
        held = np.union1d(held, np.intersect1d(free, own_test))
        if links and len(train) < _LEAST_TRAINING * samples:
            break
        if len(held) >= _LEAST_TEST * samples:
            links.append((train, held))
            train = free = np.setdiff1d(free, held)
            held = held[:0]
    return links or [(train, held)]


def _normal_score(a: Array, b: Array, rng: np.random.Generator) -> float | None:
    """For the last pair's correlation, given the earlier pairs' scores in both views.

    It is compared with permutations, since clusters and outliers are far from normal. None means
    that the samples cannot tell.
    """
    known, m = np.column_stack([np.ones(len(a)), a[:, :-1], b[:, :-1]]), len(a)
    last = np.column_stack([a[:, -1], b[:, -1]])
    if (freedom := m - known.shape[1]) < 2:
        return None
    rest = last - known @ np.linalg.lstsq(known, last, rcond=None)[0]
    if ((sizes := np.linalg.norm(rest, axis=0)) <= 1e-9 * np.linalg.norm(last, axis=0)).any():
        return None
    first, second = (rest / sizes).T
    z = float(first @ second * np.sqrt(freedom))
    if m > _MOST_PERMUTED:
        return z
    chance = rng.permuted(np.tile(first, (_PERMUTATIONS, 1)), axis=1) @ second * np.sqrt(m - 1)
    above = np.sum(chance > z + 1e-9) + 0.5 * (1 + np.sum(np.abs(chance - z) <= 1e-9))
    return float(-scipy.special.ndtri(above / (_PERMUTATIONS + 1)))


def p_value(links: Sequence[Split], scores: Sequence[Sequence[Array]], seed: int) -> float:
    """Of the last pair in `scores`, which has both views' held-out scores for each link."""
    total, squares, rng = 0.0, 0.0, np.random.default_rng(seed)
    for (train, held), (a, b) in zip(links, scores, strict=True):
        if (z := _normal_score(a, b, rng)) is not None:
            # A fit to more samples is likelier to have found the pair.
            weight = len(train) * np.sqrt(len(held))
            total, squares = total + weight * z, squares + weight**2
    return float(scipy.special.ndtr(-total / np.sqrt(squares))) if squares else 1.0
