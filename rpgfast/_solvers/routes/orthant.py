"""The route for non-negative columns that are free or have unit norm."""

import numpy as np

from ..._base.layout import Shape, new_point, new_points
from ..._problems import Geometry, Problem
from ...kernels import interface
from ...kernels.solvers.constrained.orthant import FeasiblePoint, Orthant, OrthantReport
from ...kernels.solvers.constrained.partition import Partition
from ..route import Parts, Route
from ..scales import Scales
from ..settings import Settings
from . import lagrangian


def _point(shape: Shape) -> FeasiblePoint:
    return FeasiblePoint(**new_points(shape, "x", "gradient", "slope"))


def _build(problem: Problem, parts: Parts) -> Orthant:
    n, p = shape = problem.shape
    opening = lagrangian.build(problem, parts)
    partition = Partition(
        owners=np.zeros(n, np.int32),
        sizes=np.zeros(p, np.int32),
        squares=np.zeros(p),
        reciprocals=np.zeros(p),
    )
    return Orthant(
        prox=interface.Prox(),
        columns=problem.space.build_orthant(),
        opening=opening,
        weights=opening.penalty,
        rows=n,
        is_disjoint=problem.space.has_orthogonal_columns and p > 1,
        partition=partition,
        lbfgs=opening.lbfgs,
        scaling=opening.scaling,
        here=_point(shape),
        trial=_point(shape),
        target=new_point(shape),
    )


def _new_report(method: Orthant, geometry: Geometry) -> OrthantReport:
    point = _point(geometry.shape)
    return OrthantReport(method=method, point=point, x=point.x)


def _configure(method: Orthant, problem: Problem, settings: Settings, scales: Scales) -> None:
    lagrangian.configure(method.opening, problem, settings, scales)


ROUTE = Route(
    "orthant",
    _build,
    _configure,
    "a NonNegative penalty on Stiefel, Oblique or Euclidean",
    lambda problem: problem.is_orthant,
    takes_constraints=True,
    new_report=_new_report,
)
