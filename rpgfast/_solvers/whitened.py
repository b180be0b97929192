"""The method that `auto` turns to where the manifold is badly scaled and there is no penalty."""

from .._base.layout import Shape, new_points, packed
from .._problems import Problem, Stiefel
from ..kernels import interface
from ..kernels.solvers.whitened import Spot, Whitened
from .constrained import plain_secants
from .scales import Scales


def is_needed(name: str, problem: Problem) -> bool:
    return name == "auto" and problem.space.can_whiten and problem.term.is_zero


def _spot(shape: Shape) -> Spot:
    return Spot(**new_points(shape, "y", "x", "gradient", "slope"))


def build(problem: Problem, memory: int) -> Whitened:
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
        memory=plain_secants(shape, memory),
        here=_spot(shape),
        trial=_spot(shape),
        **new_points(shape, "direction", "step"),
    )


def configure(method: Whitened, scales: Scales) -> None:
    method.may_loosen = method.tol == scales.tol
