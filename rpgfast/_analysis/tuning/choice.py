"""From the folds' held-out gains to the number of components, their counts and their variables.

1. Components are found one at a time, at a few counts, until one does not stand out from chance.
2. They are turned to a simple structure, since components of like variance come out mixed.
3. Each variable gets its chance of being real, and the folds judge every count on their rankings.
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._batches import map_items
from ..._solvers import Settings
from ..counts import ranked
from ..rotation import simple_structure
from ..selection import Places, Selector
from .belief import believed
from .folds import Fold, Gains
from .scouting import Remainder

MOST_COMPONENTS = 50
# The deviations of chance that a mean gain must reach, and their growth with the count's log. The
# folds share most of their rows, and so their flukes, most of all with many variables. In
# simulations pure noise passes these about once in a hundred.
_LEAST_BAR, _MOST_BAR, _BAR_SLOPE = 4.5, 7.0, 1.4
_LATER_BAR = 0.75  # of those, with five folds and real data: noise passes one in fifty
_FIRST_COUNT, _COARSE, _FINE = 4, 3.0, 1.04  # the grids of counts, by their ratios
# Steps on a fold's own rows, after which a start from all samples no longer favours held-out ones.
_WASHES = 2
_FIRST_STEPS, _STEPS = 3, 40  # the most of belief, for a new component and for all together
_MOST_PROBES = 256  # variables, from which the size of chance covariances is learnt
_TIED = 3.0  # standard errors, within which a count's gain is as good as the best
_OUTLIER = 0.5  # of a score's squares in one sample, which makes it that sample's noise
_ROUNDING = 1e-12  # of the largest variance: a smaller gain is none
_FOUND = 0.05  # of a row's largest entry; smaller ones are doubtful variables


class Curve(NamedTuple):
    counts: Places
    means: Array
    errors: Array


def _grid(first: int, last: int, ratio: float) -> Places:
    first = min(first, last)
    size = math.ceil(math.log(last / first) / math.log(ratio)) + 1
    return np.unique(np.geomspace(first, last, size).round().astype(np.intp))


class Tuner:
    """After `choose`, `rows` hold the chosen variables and `curves` what they were chosen by."""

    def __init__(
        self,
        whole: Selector,
        folds: list[Fold],
        weights: Array,
        groups: Places | None,
        workers: int,
        settings: Settings,
    ) -> None:
        """`weights` are each row's repeats, which are independent unless they are in a group."""
        self._whole, self._folds, self._workers, self._settings = whole, folds, workers, settings
        tested = np.concatenate([fold.test for fold in folds])
        shares = weights[tested] / np.bincount(tested)[tested]
        self._shares, self._repeats = shares / shares.sum(), weights[tested]
        self._tested_weight = shares.sum()
        self._groups = tested if groups is None else groups[tested]
        self._draws = self._repeats if groups is None else np.ones(len(tested))
        self._firsts = np.cumsum([0, *(len(fold.test) for fold in folds[:-1])])
        self._n = len(whole.diagonal)
        self.rows = np.empty((0, self._n))
        self.curves: list[Curve] = []
        self.stands_out = False

    def _each(self, function: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
        jobs = zip(self._folds, *arguments, strict=True)
        return map_items(lambda job: function(*job), jobs, self._workers)

    def _say(self, text: str) -> None:
        if self._settings.verbose:
            print(text, flush=True)

    def _spread(self, values: Array) -> Array:
        """The variance of a weighted mean whose terms have these signed deviations."""
        sums = np.zeros((self._groups.max() + 1, values.shape[1]))
        np.add.at(sums, self._groups, values * (self._shares / np.sqrt(self._draws))[:, None])
        return np.asarray(np.sum(sums**2, axis=0))

    def _curve(self, counts: Places, values: Array) -> Curve:
        means = self._shares @ values
        return Curve(counts, means, np.sqrt(self._spread(values - means)))

    def _significance(self, curve: Curve, chance: Array) -> Array:
        """Samples of a group may be anything from independent to identical."""
        least = self._shares**2 / self._repeats @ chance
        variance = np.clip(curve.errors**2, least, self._spread(np.sqrt(chance)))
        return np.asarray(curve.means / np.sqrt(variance + (_ROUNDING / self._whole.samples) ** 2))

    def _discover(self, wanted: int | None, most: int) -> None:
        """Step 1."""
        grid = _grid(_FIRST_COUNT, self._n, _COARSE)
        trained = np.mean([fold.selector.samples for fold in self._folds]) / self._whole.samples
        later_bar = np.clip(_LATER_BAR + 2.0 * (trained - 0.8), _LATER_BAR, 1.0)  # for more folds
        while len(self.rows) < (wanted or most):
            found = self._each(functools.partial(Fold.scan, earlier=self.rows, counts=grid))
            gains = Gains(*map(np.vstack, zip(*(gains for _, gains in found), strict=True)))
            curve = self._curve(np.resize(grid, gains.values.shape[1]), gains.values)
            z = self._significance(curve, gains.chance)
            bar = np.clip(_BAR_SLOPE * np.log(curve.counts), _LEAST_BAR, _MOST_BAR)
            clear = z > bar * (later_bar if self.stands_out else 1.0)
            self.stands_out |= (is_clear := bool(clear.any()))
            self._say(f"component {len(self.rows) + 1}: {z.max():.1f} deviations above chance")
            best = int(np.where(clear == is_clear, curve.means, -np.inf).argmax())
            family = slice(first := best - best % len(grid), first + len(grid))
            self.curves.append(Curve._make(part[family] for part in curve))
            if is_clear or wanted or not len(self.rows):
                trust = np.add.reduceat(self._shares * gains.values[:, best], self._firsts)
                votes = np.array([rows[best] for rows, _ in found])
                self._append(votes, trust, int(curve.counts[best]))
            if not (is_clear or wanted):
                return

    def _append(self, rows: Array, gains: Array, count: int) -> None:
        """Add the row that the folds agree on, each counting by its held-out gain."""
        trust = np.maximum(gains, 0.0) + 1e-100
        consensus = np.linalg.svd(rows * (trust / trust.max())[:, None], full_matrices=False)[2]
        row = Remainder(self._whole, self.rows).thresholded(consensus[:1], np.array([count]))
        plain = self._whole._replace(overlapping=False)
        chances = np.zeros_like(row)
        chances[0, ranked(np.abs(row[0]))[: np.count_nonzero(row) // 2 + 1]] = 1.0
        # Weighted by precision, a score leaves nothing of its factor for later ones to find.
        self.rows = believed(plain, np.vstack([self.rows, row]), chances, _FIRST_STEPS).rows

    def _unmix(self, turn: bool) -> None:
        """Step 2. Each keeps as many variables as would be as concentrated with equal loadings."""
        plain = self._whole._replace(overlapping=False)
        size = np.abs(self.rows)  # only the variables found count, or on wide data noise would
        is_found = (size > _FOUND * size.max(axis=1, keepdims=True)).any(axis=0)
        if turn:
            rows = simple_structure(plain.standard_patterns(self.rows)[1] * is_found)
        else:
            rows = plain.parts(self.rows).pulls * is_found
        squares = (rows / np.abs(rows).max()) ** 2 + 1e-50
        counts = np.rint(squares.sum(axis=1) ** 2 / np.sum(squares**2, axis=1)).astype(int)
        self.rows = self._whole.reselected(rows, counts.tolist(), 1)

    def _scores(self) -> tuple[Array, Array]:
        """The tested samples' scores, and what those leave of some variables, standardised."""
        columns = slice(None, None, -(-self._n // _MOST_PROBES))
        found = self._each(lambda fold: fold.split(self.rows, columns))
        scores, left = (
            part / (np.sqrt(self._shares @ part**2) + _ROUNDING)
            for part in map(np.vstack, zip(*found, strict=True))
        )
        return scores, left

    def _without_outliers(self) -> Places:
        """The components that are more than one wild sample, or else the first."""
        shares = np.max(self._scores()[0] ** 2, axis=0) / self._tested_weight
        self.stands_out &= bool(len(found := np.flatnonzero(shares < _OUTLIER)))
        return found if len(found) else np.zeros(1, np.intp)

    def _inflation(self) -> Array:
        """For each score, how much more its chance covariances vary than those of independent
        normal samples would, as they do if groups are alike or some samples are wilder."""
        scores, left = self._scores()
        spreads = [self._spread(score[:, None] * left).mean() for score in scores.T]
        return np.asarray(np.maximum(np.array(spreads)[:, None] * self._tested_weight, 1.0))

    def _recount(self) -> None:
        """Step 3. The gain is flat near its peak. Of the counts that it cannot tell from the best,
        the one is taken at which a variable is as likely to be noise as not."""
        chances = (self.rows != 0.0) * 1.0
        belief = believed(self._whole, self.rows, chances, _STEPS, self._inflation())
        counts = np.sum(belief.chances > 0.5, axis=1).clip(min(2, self._n)).tolist()
        grid = np.union1d(_grid(2, self._n, _FINE), counts)

        def of_fold(fold: Fold) -> list[Array]:
            parts = fold.selector.parts(fold.selector.reselected(belief.rows, counts, _WASHES))
            others = ~np.eye(len(counts), dtype=bool)
            return [
                fold.gains(parts.filters[i], parts.patterns[i], parts.order(j), row, grid)
                for j, (i, row) in enumerate(zip(others, parts.pulls, strict=True))
            ]

        self.rows = np.zeros_like(belief.rows)
        for j, found in enumerate(zip(*self._each(of_fold), strict=True)):
            curve = self.curves[j] = self._curve(grid, values := np.vstack(found))
            best = curve.means.astype(np.float32).argmax()  # so that rounding does not choose
            losses = self._curve(grid, values[:, [best]] - values)
            is_tied = losses.means <= _TIED * losses.errors + 1e-7 * abs(curve.means[best])
            surplus = np.cumsum(-np.sort(1.0 - 2.0 * belief.chances[j]))[grid - 1]
            kept = belief.parts.order(j)[: grid[np.where(is_tied, surplus, -np.inf).argmax()]]
            self.rows[j, kept] = belief.parts.pulls[j, kept]

    def _take(self, turns: Places) -> None:
        self.curves[: len(self.rows)] = [self.curves[j] for j in turns]
        self.rows = self.rows[turns]

    def _shorten(self, starts: Array, keep: float) -> None:
        """The least counts from which each score adds `keep` of what it does at its best count."""
        counts, self.rows = np.count_nonzero(self.rows, axis=1).clip(1).tolist(), self.rows[:0]
        earlier = [self.rows] * len(self._folds)
        for j, count in enumerate(counts):
            grid = _grid(1, count, _FINE**2)
            found = self._each(functools.partial(_predicted, start=starts[j], grid=grid), earlier)
            values = np.vstack([values for _, values in found])
            whole = float(self._shares @ values[:, -1])
            # A score that predicts nothing has no share to keep.
            values = values / whole if whole > 0.0 else values * 0.0
            shares = self._shares @ values
            errors = np.sqrt(self._spread(values - shares * values[:, -1:]))
            self.curves[j] = Curve(grid, shares, errors)
            best = min(np.flatnonzero(shares < keep).max(initial=-1) + 1, len(grid) - 1)
            earlier = [np.vstack([a, b[best]]) for a, (b, _) in zip(earlier, found, strict=True)]
            rows = self._whole.reselected(np.vstack([self.rows, starts[j]]), [count], _WASHES)
            self.rows = self._whole.reselected(rows, [int(grid[best])], 1)

    def choose(self, wanted: int | None, most: int, keep: float | None) -> None:
        """`wanted` components, or else up to `most`."""
        self._discover(wanted, most)
        if not wanted:
            self._take(self._without_outliers())
        self._unmix(keep is None)
        starts = self.rows
        self._recount()
        if keep is None:
            # The loadings are fitted in turn, and a score gets no credit for what earlier ones
            # predict. A narrow one that came first would spoil a shared factor for a wider one.
            variances = self._whole.diagonal / self._whole.diagonal.max()
            self._take(ranked((self.rows != 0.0) @ variances))
        else:
            self._shorten(starts, keep)
        self._say(f"counts: {np.count_nonzero(self.rows, axis=1).tolist()}")


def _predicted(fold: Fold, earlier: Array, start: Array, grid: Places) -> tuple[Array, Array]:
    """For each count, the next row, and what its score adds to the sum of squares that a
    regression on the scores predicts of each held-out sample."""
    selector, j = fold.selector, len(earlier)
    parts = selector.parts(
        selector.reselected(np.vstack([earlier, start]), grid[-1:].tolist(), _WASHES)
    )
    ranks = np.full(len(start), len(start))
    order = parts.order(j)
    ranks[order] = np.arange(len(order))
    rows = parts.pulls[j] * (ranks < grid[:, None])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-100
    remainder = Remainder(selector, earlier)
    left = fold.samples - fold.samples @ remainder.filters.T @ remainder.patterns
    images = remainder.images(rows)
    slopes = images / np.maximum(np.sum(images * rows, axis=1, keepdims=True), 1e-14)
    scores = left @ rows.T
    added = scores * (2.0 * left @ slopes.T - scores * np.sum(slopes**2, axis=1))
    return rows, added
