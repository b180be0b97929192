"""The start of sparse CCA, found by forward selection from the most correlated variables.

With more variables than samples, the leading singular vectors of the cross-covariance are mostly
noise, and a run from them stays there. One true variable is enough to draw in the rest, though. So
many seeds grow side by side, a variable at a time in each view, and the worse ones drop out.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ...kernels.linalg import selection
from .views import rank_error

Single = NDArray[np.float32]
Counts = tuple[int, int, int]  # of seeds in each round

_WIDE, _NARROW = (48, 12, 4), (12, 4, 1)
_STEPS = 3  # variables that a seed takes in each view and round
_MOST = 16  # and that the winner may have
_BLOCK = 2**18  # correlations held at once


class _Variables(NamedTuple):
    rows: Array
    single: Single  # for products that only rank, which are then twice as fast


def _strongest_partners(first: Single, second: Single) -> tuple[NDArray[np.intp], Array]:
    """For each variable of `first`, the most correlated one of `second`, and that correlation."""
    partners, values = np.empty(len(first), np.intp), np.empty(len(first))
    height = max(_BLOCK // len(second), 256)
    for top in range(0, len(first), height):
        block = first[top : top + height] @ second.T
        partners[top : top + height] = best = np.abs(block).argmax(axis=1)
        values[top : top + height] = block[np.arange(len(block)), best]
    return partners, values


def _dots(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", a, b))


def _unit(rows: Array) -> Array:
    lengths = np.sqrt(_dots(rows, rows))
    return np.asarray(rows * ((lengths > selection.NOTHING) / (lengths + 1e-20))[:, None])


class _Selections:
    """For each seed, some variables of one view, as an orthonormal basis of their span.

    The basis begins with the scores of the earlier pairs, which the new score must not repeat.
    """

    def __init__(self, view: _Variables, earlier: Array, seeds: int, most: int) -> None:
        self.view, self.first, self.size = view, len(earlier), len(earlier)
        self.bases = np.empty((seeds, self.first + most, view.rows.shape[1]))
        self.bases[:, : self.first] = earlier
        self.chosen = np.zeros((most, seeds), np.int32)
        self._scratch = np.zeros((1, self.first + most))

    def keep(self, seeds: NDArray[np.intp]) -> None:
        self.bases, self.chosen = self.bases[seeds], self.chosen.take(seeds, axis=1)

    def grow(self, targets: Array) -> Array:
        """Add the variable that best explains each target's residual. Returns the unit fits."""
        fits, chosen = np.empty_like(targets), self.chosen[self.size - self.first]
        state = targets, self.bases.reshape(-1, targets.shape[1]), self.size, self._scratch
        selection.residuals(*state, fits)
        chosen[:] = np.abs(fits.astype(np.float32) @ self.view.single.T).argmax(axis=1)
        selection.extend(*state, self.view.rows, chosen, self.first, fits)
        self.size += 1
        return fits


class Start(NamedTuple):
    """One view's side of it."""

    variables: NDArray[np.intp]
    scores: Array  # orthonormal, and in the span of those variables


def _best_pair(
    views: list[_Variables], earlier: list[Array], targets: Array, counts: Counts, chance: float
) -> list[tuple[NDArray[np.intp], Array]]:
    """Each view's variables and score, for the best of the seeds' scores in the second view.

    `chance` is the share of a residual that the best of irrelevant variables explains.
    """
    scores = [targets, targets]

    def begin(most: int) -> list[_Selections]:
        return [
            _Selections(*side, len(scores[0]), most) for side in zip(views, earlier, strict=True)
        ]

    def grow(steps: int) -> None:
        for _ in range(steps):
            scores[0] = sides[0].grow(scores[1])
            scores[1] = sides[1].grow(scores[0])

    def keep(count: int) -> None:
        best = np.argsort(-_dots(*scores), kind="stable")[:count]
        for own, side in enumerate(sides):
            side.keep(best)
            scores[own] = scores[own][best]

    sides = begin(2 * _STEPS)
    for count in counts[1:]:
        grow(_STEPS)
        keep(count)
    # The first choices were made against poor scores, so choose afresh against the present ones.
    sides = begin(_MOST)
    for _ in range(_STEPS):
        sides[0].grow(scores[1])
        sides[1].grow(scores[0])
    grow(_STEPS)
    keep(1)
    # What a score leaves of its pair would pass for the next pair.
    for _ in range(_MOST - 2 * _STEPS):
        before = 1.0 - float(_dots(*scores)[0]) ** 2
        grow(1)
        if not 1.0 - float(_dots(*scores)[0]) ** 2 < (1.0 - 2.0 * chance) * before:
            break
    return [
        (side.chosen[: side.size - side.first, 0].astype(np.intp), rows[0])
        for side, rows in zip(sides, scores, strict=True)
    ]


def _any_new_score(view: Array, earlier: Array, name: str) -> tuple[NDArray[np.intp], Array]:
    """For when no correlation is left: the variable that the earlier scores explain least."""
    rest = view - view @ earlier.T @ earlier
    best = _dots(rest, rest).argmax(axis=0, keepdims=True)
    if not (score := _unit(rest[best])[0]).any():
        raise rank_error(name, len(earlier))
    return best, score


def greedy_start(
    first: Array, second: Array, samples: int, p: int, names: str = "Xy"
) -> list[Start]:
    """p pairs, each uncorrelated with the earlier ones."""
    if len(first) < len(second):  # the larger view has more seeds to offer
        return greedy_start(second, first, samples, p, names[::-1])[::-1]
    views = [_Variables(rows, rows.astype(np.float32)) for rows in (first, second)]
    partners, correlations = _strongest_partners(views[0].single, views[1].single)
    scores = [np.zeros((0, first.shape[1]))] * 2
    variables: list[list[NDArray[np.intp]]] = [[], []]
    chances = 2.0 * np.log([len(first), len(second)]) / samples
    for _ in range(p):
        seeds = np.argsort(-np.abs(correlations), kind="stable")
        is_clear = correlations[seeds[0]] ** 2 > 1.3 * chances.sum()
        counts = _NARROW if is_clear else _WIDE
        seeds = seeds[: counts[0]]
        targets = second[partners[seeds]]
        targets = _unit(targets - targets @ scores[1].T @ scores[1])
        pair = _best_pair(views, scores, targets, counts, 0.5 * chances.mean() + 1e-9)
        for own, (chosen, score) in enumerate(pair):
            if not score.any():
                chosen, score = _any_new_score(views[own].rows, scores[own], names[own])
            variables[own].append(chosen)
            scores[own] = np.vstack([scores[own], score])
        a, b = (rows[-1] for rows in scores)
        correlations -= (a @ b) * (first @ a) * (second @ b)[partners]
    return [
        Start(np.unique(np.concatenate(chosen)), rows)
        for chosen, rows in zip(variables, scores, strict=True)
    ]
