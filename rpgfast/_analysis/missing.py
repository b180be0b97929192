"""Fills missing entries with their expected values under a factor model.

A row is mean + W z + noise, with standard normal factors z and a noise variance for each column.
The model is fitted to the observed entries by EM, and does not depend on the columns' units.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _data
from .._base.checks import Array
from .standardise import Standardised, Treatment, from_samples

MOST_FACTORS = 20  # the work on a row grows with the square of their number
_ITERATIONS = 100
_GAIN = 1e-4  # in deviance for each entry, below which EM stops
_PRIOR_ROWS = 3.0  # pull each column's share of noise towards the average share
_LEAST_NOISE = 1e-8


class _Sums(NamedTuple):
    """What a regression of each column on (z, 1) needs, over its observed entries."""

    normal: Array  # (n, k + 1, k + 1), or (1, ...) if all columns are complete
    cross: Array  # (n, k + 1)
    squares: Array  # (n,)
    factors: Array  # (k + 1, k + 1), over all rows
    deviance: float


def _added(a: _Sums, b: _Sums) -> _Sums:
    return _Sums._make(map(operator.add, a, b))


class FactorModel(NamedTuple):
    mean: Array
    loadings: Array  # W, (n, k)
    noise: Array
    doubt: Array  # (k, k): what the error in W adds to z's precision, for each observed entry

    def _posterior(self, block: Any) -> tuple[Array, Array, Array, Array]:
        """Which entries are seen, their deviations from the mean, and z's precision and pull."""
        n, k = self.loadings.shape
        gaps, scaled = np.isnan(block), self.loadings / self.noise[:, None]
        seen, deviations = 1.0 - gaps, np.where(gaps, 0.0, block - self.mean)
        each = scaled[:, :, None] * self.loadings[:, None, :] + self.doubt
        precision = (seen @ each.reshape(n, k * k)).reshape(-1, k, k) + np.eye(k)
        return seen, deviations, precision, deviations @ scaled

    def fill(self, block: Any) -> Any:
        """The dense block with an estimate for each NaN; a copy, if there are any."""
        rows = np.isnan(block).any(axis=1)
        if not rows.any():
            return block
        partial, result = block[rows], np.array(block, np.float64)
        seen, _, precision, pull = self._posterior(partial)
        factors = np.linalg.solve(precision, pull[:, :, None])[:, :, 0]
        result[rows] = np.where(seen, partial, self.mean + factors @ self.loadings.T)
        return result

    def sums_of_rows(self, block: Any, weights: Array | None) -> _Sums:
        (m, n), k = block.shape, len(self.doubt)
        weights = np.ones(m) if weights is None else weights
        seen, deviations, precision, pull = self._posterior(block)
        covariance, factors = np.linalg.inv(precision), np.ones((m, k + 1))
        factors[:, :k] = np.einsum("rij,rj->ri", covariance, pull)
        second = factors[:, :, None] * factors[:, None, :]
        second[:, :k, :k] += covariance
        second *= weights[:, None, None]
        squares = weights @ deviations**2
        misfit = np.linalg.slogdet(precision)[1] - np.einsum("ri,ri->r", factors[:, :k], pull)
        return _Sums(
            (seen.T @ second.reshape(m, (k + 1) ** 2)).reshape(n, k + 1, k + 1),
            deviations.T @ (factors * weights[:, None]),
            squares,
            second.sum(axis=0),
            weights @ (misfit + seen @ np.log(self.noise)) + np.sum(squares / self.noise),
        )

    def sums_of_covariance(self, data: Standardised) -> _Sums:
        """The same for complete, centred rows, from products with their Gram matrix alone."""
        (n, k), weight = self.loadings.shape, data.weight
        scaled = self.loadings / self.noise[:, None]
        precision = np.eye(k) + scaled.T @ self.loadings + n * self.doubt
        covariance = np.linalg.inv(precision)
        regression, unit = covariance @ scaled.T, weight / data.divisor
        cross, second = np.zeros((n, k + 1)), weight * np.eye(k + 1)
        cross[:, :k] = unit * data.operator.rows_product(regression).T
        second[:k, :k] = weight * covariance + regression @ cross[:, :k]
        squares = weight * data.variances
        deviance = weight * (np.linalg.slogdet(precision)[1] + np.log(self.noise).sum())
        deviance += np.sum(squares / self.noise) - np.vdot(scaled, cross[:, :k])
        return _Sums(second[None], cross, squares, second, deviance)


def _maximised(model: FactorModel, sums: _Sums, variances: Array) -> FactorModel:
    k, counts = len(model.doubt), sums.normal[:, -1, -1]
    # A prior that gives each loading a k-th of the column's variance keeps sparse columns sane.
    ridge = k * np.mean(model.noise / variances) * np.diag([1.0] * k + [0.0])
    inverse = np.linalg.inv(sums.normal + ridge)
    slopes = (inverse @ sums.cross[:, :, None])[:, :, 0]
    left = sums.squares - np.einsum("ij,ij->i", slopes, sums.cross + slopes @ ridge)
    shares = np.maximum(left, 0.0) / variances
    # Fitting the slopes uses up some of a column's rows.
    free = counts - np.einsum("nij,nij->n", inverse, sums.normal).clip(None, 0.9 * counts)
    average = np.mean(shares) / np.mean(free)
    noise = variances * ((shares + _PRIOR_ROWS * average) / (free + _PRIOR_ROWS) + _LEAST_NOISE)
    # Standardising the factors again (Liu, Rubin and Wu's PX-EM) saves most iterations.
    second = sums.factors / sums.factors[-1, -1]
    centre = second[:k, -1]
    root = np.linalg.cholesky(second[:k, :k] - np.outer(centre, centre))
    return FactorModel(
        model.mean + slopes[:, -1] + slopes[:, :k] @ centre,
        slopes[:, :k] @ root,
        noise,
        root.T @ inverse[:, :k, :k].mean(axis=0) @ root,
    )


def _by_em(
    model: FactorModel, sums_at: Callable[[FactorModel], _Sums], variances: Array
) -> FactorModel:
    before = np.inf
    for _ in range(_ITERATIONS):
        sums = sums_at(model)
        model = _maximised(model, sums, variances)
        if abs(before - sums.deviance) < _GAIN * len(variances) * sums.factors[-1, -1]:
            break
        before = sums.deviance
    return model


def of_complete_data(data: Standardised, factors: int) -> FactorModel:
    """The model for data with no gaps, in the data's own units."""
    n, deviations = data.operator.n, np.sqrt(data.variances)
    k = max(min(factors, MOST_FACTORS, n - 1), 1)
    axes = np.random.default_rng(0).standard_normal((n, k))
    for _ in range(10):  # towards the leading axes of the correlations
        axes = np.linalg.qr(
            data.operator.rows_product(axes.T / deviations).T / deviations[:, None]
        )[0]
    start = FactorModel(np.zeros(n), axes * deviations[:, None], data.variances, np.zeros((k, k)))
    model = _by_em(start, lambda model: model.sums_of_covariance(data), data.variances)
    loadings, noise = np.zeros((len(data.mean), k)), np.ones(len(data.mean))
    scale = data.scale[data.varying]
    loadings[data.varying], noise[data.varying] = (
        model.loadings * scale[:, None],
        model.noise * scale**2,
    )
    return FactorModel(data.mean, loadings, noise, model.doubt)


def _observed(block: Any, weights: Array | None) -> Array:
    """Each column's observed weight and sum, missing weight, and least and greatest entries."""
    weights = np.ones(len(block)) if weights is None else weights
    seen, block = ~np.isnan(block), np.asarray(block, np.float64)
    counted = seen & (weights > 0)[:, None]
    low, high = (
        block.min(0, where=counted, initial=np.inf),
        block.max(0, where=counted, initial=-np.inf),
    )
    return np.array(
        [weights @ seen, weights @ np.where(seen, block, 0.0), weights @ ~seen, low, high]
    )


def _merged_observed(a: Array, b: Array) -> Array:
    return np.array([*(a[:3] + b[:3]), np.minimum(a[3], b[3]), np.maximum(a[4], b[4])])


def _filled_with(means: Array, block: Any) -> Array:
    return np.where(np.isnan(block), means, block)


def _sums_within(model: FactorModel, used: Any, block: Any, weights: Array | None) -> _Sums:
    return model.sums_of_rows(block[:, used], weights)


def of_incomplete_data(x: Any, weights: Any, factors: int) -> tuple[FactorModel, Array]:
    """The model for samples that hold NaN, and the sum of squares of the noise in each column's
    gaps. It starts from the model for gaps filled with means."""
    counts, totals, gaps, low, high = _data.reduce_rows(_observed, _merged_observed, x, weights)
    if not counts.all():
        raise ValueError(f"column {counts.argmin()} of X has no observed value to impute from")
    means = np.clip(totals / counts, low, high)  # exact for a constant column
    fill = functools.partial(_filled_with, means)
    data = from_samples(x, weights, Treatment(center=True, scale=False, fill=fill))
    whole, used = of_complete_data(data, factors), data.varying
    variances = data.variances * data.divisor / counts[used]
    if weights is not None:  # the priors count in rows, so each row must weigh about one or more
        weights = weights * (data.weight / float(weights.sum()))

    def sums_at(model: FactorModel) -> _Sums:
        return _data.reduce_rows(functools.partial(_sums_within, model, used), _added, x, weights)

    start = FactorModel(means[used], whole.loadings[used], whole.noise[used], whole.doubt)
    model = _by_em(start, sums_at, variances)
    means[used], whole.loadings[used], whole.noise[used] = model[:3]
    return whole._replace(mean=means, doubt=model.doubt), used * gaps * whole.noise
