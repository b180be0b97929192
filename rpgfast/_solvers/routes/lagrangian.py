"""The route that takes any penalty, such as a constraint or a composite one."""

from ..._base.layout import Shape, new_point, new_points
from ..._problems import Geometry, Problem, Split
from ...kernels import interface
from ...kernels.solvers.bands import Bands
from ...kernels.solvers.constrained import lagrangian  # noqa: F401  (registers operations)
from ...kernels.solvers.constrained.kkt import Certificate
from ...kernels.solvers.constrained.merit import Lagrangian, SplitPoint
from ...kernels.solvers.constrained.scaling import Scaling
from ..route import Parts, Route
from ..scales import Scales
from ..settings import Settings
from ..smooth import new_lbfgs


def _bands(shape: Shape, split: Split) -> Bands:
    if not split.bandwidth:
        return Bands()
    lower = new_point(shape, split.bandwidth)
    return Bands(rows=split.forward, width=split.bandwidth, lower=lower, scratch=new_point(shape))


def _scaling(problem: Problem) -> Scaling:
    if not (problem.space.is_flat and problem.term.has_prox):
        return Scaling()
    return Scaling(**new_points(problem.shape, "moves", "changes", "curvatures"))


def _point(shape: Shape, image: Shape) -> SplitPoint:
    return SplitPoint(
        **new_points(shape, "x", "gradient", "pull", "slope"),
        **new_points(image, "image", "y", "c"),
    )


def build(problem: Problem, parts: Parts) -> Lagrangian:
    shape, (geometry, smooth, penalty, memory) = problem.shape, parts
    split = problem.term.split(penalty, shape)
    image = split.rows, split.columns or shape[1]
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
        lbfgs=new_lbfgs(shape, memory, _bands(shape, split)),
        scaling=_scaling(problem),
        here=_point(shape, image),
        trial=_point(shape, image),
        **new_points(shape, "best", "start"),
        **new_points(image, "z", "zeros"),
    )


def _new_report(method: Lagrangian, geometry: Geometry) -> Certificate:
    point = _point(geometry.shape, (method.rows, len(method.z)))
    return Certificate(method=method, point=point, x=point.x)


def configure(method: Lagrangian, problem: Problem, settings: Settings, scales: Scales) -> None:
    method.gain = problem.term.gain
    method.steepness = scales.slope / method.gain


ROUTE = Route("lagrangian", build, configure, takes_constraints=True, new_report=_new_report)
