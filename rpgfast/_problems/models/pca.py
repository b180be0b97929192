"""What the sparse PCA models have in common: their arguments, and their starts."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import _data
from ..._base import checks
from ..._base.checks import Array
from ..._base.layout import check_workspace
from ..._data import Operator
from ..manifolds.space import Space
from ..problem import Problem
from .data_term import DataTerm, as_penalty

# The manifold and smooth term for an operator with these leading eigenvalues.
Model = Callable[[Operator, Array], tuple[Any, DataTerm]]


def weakest_share(variances: Array) -> float:
    """The least variance that is not rounding error, as a share of the largest."""
    values = variances.tolist()
    if (least := min(values)) > 1e-14 * values[0]:
        return float(least / values[0])
    return min((v / values[0] for v in values if v > 1e-14 * values[0]), default=1.0)


def start_near(operator: Operator, space: Space, default: Array, rng: np.random.Generator) -> Array:
    """The default start, disturbed towards directions that carry variance."""
    noise = rng.standard_normal(space.shape)
    image = operator.rows_product(noise.T).T
    largest = np.abs(image).max()
    noise = image / largest if largest > 0 else noise
    noise *= rng.uniform(0.3, 2.0) * math.sqrt(space.shape[1]) / np.linalg.norm(noise)
    return space.nearest_point(default + noise)


def _check_variances(a: Any, operator: Operator) -> None:
    if hasattr(a, "diagonal"):
        if a.diagonal().min() < 0:
            raise ValueError("A has a negative diagonal entry, so it is not a covariance matrix")
        return
    probes = np.random.default_rng(0).standard_normal((4, operator.n))
    if np.vdot(operator.rows_product(probes), probes) < 0:
        raise ValueError("A gives negative variances, so it is not a covariance matrix")


def operator_problem(parts: tuple[Any, DataTerm], penalty: Any, start: Array) -> Problem:
    """For what a `Model` returns, and a start that is known to be feasible and is not copied."""
    problem = Problem(*parts, penalty)
    problem._start = start
    return problem


def checked_pca_problem(
    model: Model, a: Any, p: int, lam: Any, center: bool, covariance: bool, rough: bool = True
) -> Problem:
    """For a user's arguments. `rough` is for a model whose objective holds no eigenvalue."""
    a = _data.checked_matrix(a, "A")
    p = checks.integer(p, "p", 1, a.shape[1])
    center, covariance = checks.flag(center, "center"), checks.flag(covariance, "covariance")
    if center and covariance:
        raise ValueError("center=True applies to samples, not to a covariance matrix")
    penalty, a = as_penalty(lam), _data.canonical(a, "A")
    check_workspace((a.shape[1], p))
    operator = _data.from_symmetric(a, "A") if covariance else _data.from_samples(a, center, "A")
    if covariance:
        _check_variances(a, operator)
    variances, start = _data.leading(operator, p, rough)
    return operator_problem(model(operator, variances), penalty, start)
