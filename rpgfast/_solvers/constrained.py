"""The methods that `auto` turns to for a constraint or a composite penalty."""

import numpy as np

from .._base.layout import Shape, new_point, new_points
from .._problems import Geometry, Problem, Split
from ..kernels import interface
from ..kernels.solvers.bands import Bands
from ..kernels.solvers.constrained import lagrangian  # noqa: F401  (registers operations)
from ..kernels.solvers.constrained.kkt import Certificate
from ..kernels.solvers.constrained.merit import Lagrangian, Site
from ..kernels.solvers.constrained.orthant import Corner, Orthant, OrthantReport
from ..kernels.solvers.constrained.partition import Partition
from ..kernels.solvers.constrained.scaling import Scaling
from ..kernels.solvers.secants import Secants
from .scales import Scales

_LEAST_PAIRS = 5


def is_needed(name: str, problem: Problem) -> bool:
    """Whether the method of this name is one of these."""
    return name == "auto" and (problem.term.is_constraint or not problem.term.has_prox)


def _bands(shape: Shape, split: Split) -> Bands:
    if not split.bandwidth:
        return Bands()
    lower = new_point(shape, split.bandwidth)
    return Bands(rows=split.forward, width=split.bandwidth, lower=lower, scratch=new_point(shape))


def _secants(shape: Shape, pairs: int, bands: Bands) -> Secants:
    return Secants(
        bands=bands,
        steps=new_point(shape, pairs + 1),
        changes=new_point(shape, pairs + 1),
        curvatures=np.zeros(pairs + 1),
        shares=np.zeros(pairs + 1),
        diagonal=new_point(shape),
    )


def plain_secants(shape: Shape, memory: int) -> Secants:
    return _secants(shape, max(memory, _LEAST_PAIRS), Bands())


def _scaling(problem: Problem) -> Scaling:
    if not (problem.space.is_flat and problem.term.has_prox):
        return Scaling()
    return Scaling(**new_points(problem.shape, "moves", "changes", "curvatures"))


def _site(shape: Shape, rows: int) -> Site:
    return Site(
        **new_points(shape, "x", "gradient", "pull", "slope"),
        **new_points((rows, shape[1]), "image", "y", "c"),
    )


def _corner(shape: Shape) -> Corner:
    return Corner(**new_points(shape, "x", "gradient", "slope"))


def _build_orthant(problem: Problem, opening: Lagrangian) -> Orthant:
    n, p = shape = problem.shape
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
        memory=opening.memory,
        scaling=opening.scaling,
        here=_corner(shape),
        trial=_corner(shape),
        **new_points(shape, "target", "direction"),
    )


def build_lagrangian(
    problem: Problem,
    geometry: Geometry,
    smooth: interface.Smooth,
    penalty: interface.Penalty,
    memory: int,
) -> Lagrangian:
    shape, split = problem.shape, problem.term.split(penalty, problem.shape)
    return Lagrangian(
        manifold=geometry.manifold,
        smooth=smooth,
        penalty=penalty,
        prox=interface.Prox(),
        clock=geometry.clock,
        inner=split.inner,
        forward=split.forward,
        backward=split.backward,
        rows=split.rows,
        is_direct=problem.term.has_prox,
        memory=_secants(shape, max(memory, _LEAST_PAIRS), _bands(shape, split)),
        scaling=_scaling(problem),
        here=_site(shape, split.rows),
        trial=_site(shape, split.rows),
        **new_points(shape, "best", "direction", "step"),
        **new_points((split.rows, shape[1]), "z", "zeros"),
    )


def build(
    problem: Problem,
    geometry: Geometry,
    smooth: interface.Smooth,
    penalty: interface.Penalty,
    memory: int,
) -> Lagrangian | Orthant:
    method = build_lagrangian(problem, geometry, smooth, penalty, memory)
    return _build_orthant(problem, method) if problem.is_orthant else method


def new_report(method: Lagrangian | Orthant, geometry: Geometry) -> interface.Report:
    shape = geometry.shape
    if isinstance(method, Orthant):
        corner = _corner(shape)
        return OrthantReport(method=method, corner=corner, x=corner.x)
    site = _site(shape, method.rows)
    return Certificate(method=method, site=site, x=site.x)


def configure(method: Lagrangian | Orthant, problem: Problem, scales: Scales) -> None:
    splitter = method.opening if isinstance(method, Orthant) else method
    splitter.gain = problem.term.gain
    splitter.steepness = scales.slope / splitter.gain
