"""The probability that each variable belongs to each component, by empirical Bayes.

A component's z-scores are a mixture of noise and of real ones, whose sizes are normal. The mixture
is fitted by EM. Scores are then formed from the loadings' posterior means, so that a doubtful
variable counts for as much as it deserves, and give better z-scores (approximate message passing).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..._base.checks import Array
from ..selection import Parts, Selector

_LEAST_SPREAD = 0.2  # of the real sizes, relative to their mean: a few can look alike by chance
_INERTIA = 0.3  # without it, scores that share variables swing between a basis and its dual
_SETTLED = 1e-3  # the change of any chance in a step
_SURE = 1e-9  # no probability is nearer than this to 0 or 1


def _totals(values: Array) -> Array:
    return np.asarray(values.sum(axis=1, keepdims=True))


def _in_no_other(chances: Array) -> Array:
    """For each component, the chance that no other holds the variable."""
    logs = np.log1p((_SURE - 1.0) * chances)
    return np.asarray(np.exp(logs.sum(axis=0) - logs))


def _log_odds(ratios: Array, chances: Array) -> Array:
    """From the log likelihood ratios. The prior is learnt apart for the variables that other
    components claim, since some data shares many and some none."""
    n, real = chances.shape[1], _totals(chances)
    free = _in_no_other(expit(ratios + logit(real / (n + 0.5))))
    own = _totals(chances * _in_no_other(chances))
    if_free, if_claimed = own / (_totals(free) + 0.5), (real - own) / (_totals(1.0 - free) + 1.0)
    prior = free * if_free + (1.0 - free) * if_claimed
    return np.asarray(ratios + logit(np.clip(prior, _SURE, 1.0 - _SURE)))


def _balanced(sizes: Array) -> Array:
    """None outweighs all the others of its row, or it would be its own evidence."""
    rest = np.sort(sizes, axis=1)[:, :-1]
    return np.asarray(np.minimum(sizes, np.linalg.norm(rest, axis=1, keepdims=True)))


class Belief(NamedTuple):
    rows: Array  # the weights of the scores
    chances: Array
    parts: Parts  # whose evidence rises with the chances


def believed(
    selector: Selector, rows: Array, chances: Array, steps: int, inflation: Array | float = 1.0
) -> Belief:
    """Refine the last rows, of which each has a row of first `chances`. The z-scores of noise have
    a variance of `inflation`, which may be a column."""
    # Orthonormal scores turn with the rows' relative lengths, so those must be kept.
    axis = None if selector.overlapping else 1
    rows = rows / (np.linalg.norm(rows, axis=axis, keepdims=True) + 1e-100)
    last, m = slice(len(rows) - len(chances), None), selector.samples / inflation
    echoes = np.zeros((len(rows), 1))
    for _ in range(steps):
        parts = selector.parts(rows, echoes)
        t = np.maximum(parts.evidence[last], 1e-50) / np.sqrt(inflation)
        z = np.sqrt(np.maximum(m - 0.5, 0.5) * np.log1p(t * t / m))  # Student's t, made normal
        chances = np.maximum(chances, _SURE)
        mean = _totals(chances * z) / _totals(chances)
        spread = _totals(chances * (z - mean) ** 2) / _totals(chances)
        spread = np.maximum(spread, 1.0 + (_LEAST_SPREAD * mean) ** 2)
        wrong_sign = np.exp(-2.0 * z * mean / spread)
        ratios = 0.5 * (z * z - (z - mean) ** 2 / spread - np.log(4.0 * spread))
        odds = _log_odds(ratios + np.log1p(wrong_sign), chances)
        chances, before = expit(odds), chances

        slope, centre = 1.0 - 1.0 / spread, mean / spread
        pull = centre * (1.0 - wrong_sign) / (1.0 + wrong_sign)
        means = chances * (slope * z + pull)
        squares = chances * (slope + slope * z * (slope * z + 2.0 * pull) + centre**2)
        weights = np.copysign(_balanced(means), parts.pulls[last]) / np.sqrt(parts.noise)
        scales = (1.0 - _INERTIA) / (np.linalg.norm(weights, axis=axis, keepdims=True) + 1e-20)
        rows[last] = _INERTIA * rows[last] + scales * weights
        echoes[last] = _INERTIA * echoes[last] + scales * _totals(squares - means**2) / np.sqrt(m)
        if np.abs(chances - before).max() < _SETTLED:
            break
    evidence = parts.evidence.copy()
    evidence[last] = np.where(evidence[last] < 0.0, -np.inf, np.logaddexp(0.0, odds))
    return Belief(rows, chances, parts._replace(evidence=evidence))
