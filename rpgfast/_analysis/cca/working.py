"""Penalised CCA, solved on a working set of variables that grows until it is enough."""

import functools
from typing import cast

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import Array
from ..._problems import L1, Manifold, Problem, correlation_model
from ..._results import Result
from ..._solvers import Settings, solve_from
from .start import Start
from .views import products

_GRAIN = 32  # working sets are multiples of this, so that few kinds of workspace are needed
_LAST_WEIGHT = 0.7  # of the last pair in the objective, where the first has 1


@functools.lru_cache(4)
def _packed_index(p: int) -> NDArray[np.intp]:
    """Where each entry of a symmetric matrix lies in its lower triangle."""
    high, low = np.maximum.outer(range(p), range(p)), np.minimum.outer(range(p), range(p))
    return np.asarray(high * (high + 1) // 2 + low)


def _multipliers(normals: Array, pull: Array, support: NDArray[np.bool_]) -> Array:
    """The symmetric M for which `normals M` is nearest to `pull` on the support."""
    p = pull.shape[1]
    index, size = _packed_index(p), p * (p + 1) // 2
    matrix, right = np.zeros((size, size)), np.zeros(size)
    for own, kept, column in zip(index, support.T, pull.T, strict=True):
        used = normals.T * kept
        matrix[own[:, None], own] += used @ normals
        right[own] += used @ column
    matrix.flat[:: size + 1] += 1e-14 * matrix.trace()
    return np.asarray(np.linalg.solve(matrix, right)[index])


class Side:
    """One view, its weights, and what they pay. Weights outside `working` are zero."""

    def __init__(self, view: Array, start: Start) -> None:
        self.view, self.working = view, start.variables
        self.rows: Array = view[self.working]
        rows, shape = self.rows, (len(view), len(start.scores))
        fit = np.linalg.solve(rows @ rows.T + 1e-8 * np.eye(len(rows)), rows @ start.scores.T)
        self.weights, self.penalties = np.zeros(shape), np.zeros(shape)
        self.ridges, self.pressure = np.zeros(shape[1]), np.zeros(0)
        self.move(np.asarray(fit, np.float64))

    def move(self, weights: Array) -> None:
        """Take new weights for the working set."""
        self.weights[self.working] = weights
        self.scores: Array = weights.T @ self.rows
        self.squares: Array = np.sum(weights**2, axis=0)

    def inflation(self) -> Array:
        return np.asarray(1.0 + self.ridges * self.squares)

    def measure_pressure(self, targets: Array) -> None:
        """How hard each variable at zero is pulled away from it, as a share of its penalty.
        That of the others is infinite."""
        u, rows, own = self.weights[self.working], self.rows, self.scores
        shrinkage = self.ridges * np.sum(own * targets, axis=1) / self.inflation()
        pull = products(targets, rows).T - shrinkage * u - self.penalties[self.working] * np.sign(u)
        residuals = targets - _multipliers(products(own, rows).T, pull, u != 0) @ own
        shares = np.abs(products(residuals, self.view)) / (self.penalties.T + 1e-100)
        self.pressure = shares.max(axis=0)
        self.pressure[self.working[u.any(axis=1)]] = np.inf

    def outside_pressure(self) -> float:
        return float(np.delete(self.pressure, self.working).max(initial=0.0))

    def wanted_size(self) -> int:
        """Room for the variables in use, and for some of those near to entering."""
        used = int(np.count_nonzero(self.pressure == np.inf))
        return min(int(np.count_nonzero(self.pressure > 0.8)), max(2 * used, 2 * _GRAIN))

    def choose(self, size: int) -> None:
        self.working = np.sort(np.argsort(-self.pressure, kind="stable")[:size])
        self.rows = self.view[self.working]


def _padded(rows: Array, count: int) -> Array:
    """Variables that are zero give the two manifolds one shape, and keep weights of zero."""
    missing = count - len(rows)
    return np.vstack([rows, np.zeros((missing, rows.shape[1]))]) if missing else rows


class Pairs:
    """The two sides together."""

    def __init__(self, views: list[Array], starts: list[Start]) -> None:
        self.sides = list(map(Side, views, starts))
        # With equal weights the pairs could mix for free, and a weak penalty would not tend to CCA.
        self.importance = np.linspace(1.0, _LAST_WEIGHT, len(starts[0].scores))
        self.iterations = 0

    def targets(self) -> list[Array]:
        """For each side, the other's scores times their factors in the objective."""
        first, second = self.sides
        factors = (self.importance / np.sqrt(first.inflation() * second.inflation()))[:, None]
        return [factors * second.scores, factors * first.scores]

    def _solve_on_working_sets(self, settings: Settings) -> Result:
        sides, p = self.sides, len(self.importance)
        n = max(len(side.working) for side in sides)
        first, second = (_padded(side.rows, n) for side in sides)
        ridges = np.concatenate([side.ridges for side in sides])
        manifold, term = correlation_model(first, second, self.importance, ridges)
        start = np.hstack([_padded(side.weights[side.working], n) for side in sides])
        lam = np.hstack([_padded(side.penalties[side.working], n) for side in sides])
        problem = Problem(cast(Manifold, manifold), term, (L1(lam[:, :p]), L1(lam[:, p:])))
        result = solve_from(problem, settings, manifold.nearest_point(start))
        for side, columns in zip(sides, (result.x[:, :p], result.x[:, p:]), strict=True):
            side.move(columns[: len(side.working)])
        self.iterations += result.nit
        return result

    def _measure_pressures(self) -> None:
        for side, targets in zip(self.sides, self.targets(), strict=True):
            side.measure_pressure(targets)

    def solve(self, settings: Settings, pressure: float = 1.0) -> Result:
        """Move to a stationary point, at which no variable outside the working sets is under more
        than this pressure. Returns the last solve's result."""
        size = 0
        if not len(self.sides[0].pressure):
            self._measure_pressures()
        while True:
            wanted = max(side.wanted_size() for side in self.sides)
            size = max(-(-wanted // _GRAIN) * _GRAIN, size + _GRAIN * (1 + size // (2 * _GRAIN)))
            for side in self.sides:
                side.choose(size)
            result = self._solve_on_working_sets(settings)
            self._measure_pressures()
            if not any(side.outside_pressure() > pressure for side in self.sides):
                return result
