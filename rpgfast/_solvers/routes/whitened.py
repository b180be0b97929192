"""The route for where the manifold is badly scaled and there is no penalty."""

from ..._base.layout import Shape, new_points, packed
from ..._problems import Problem, Stiefel
from ...kernels import interface
from ...kernels.solvers.bands import Bands
from ...kernels.solvers.whitened import Whitened, WhitenedPoint
from ..route import Parts, Route
from ..scales import Scales
from ..settings import Settings
from ..smooth import new_lbfgs


def _point(shape: Shape) -> WhitenedPoint:
    return WhitenedPoint(**new_points(shape, "x", "original", "gradient", "slope"))


def _build(problem: Problem, parts: Parts) -> Whitened:
    shape, (axes, values) = problem.shape, problem.space.whitening()
    forward, backward = axes.build(shape[1])
    axes.load(forward, backward)
    return Whitened(
        prox=interface.Prox(),
        stiefel=Stiefel(*shape).build_struct(),
        forward=forward,
        backward=backward,
        values=packed(values[:, None]),
        norm=values.max(),
        lbfgs=new_lbfgs(shape, parts.memory, Bands()),
        here=_point(shape),
        trial=_point(shape),
    )


def _configure(method: Whitened, problem: Problem, settings: Settings, scales: Scales) -> None:
    method.may_loosen = settings.tol is None


ROUTE = Route(
    "whitened",
    _build,
    _configure,
    "no penalty, and a GeneralizedStiefel whose B is ill-conditioned and can be formed",
    lambda problem: problem.space.can_whiten and problem.term.is_zero,
)
