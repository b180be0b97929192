"""The smooth term of Stiefel PCA and compressed modes."""

from .. import interface
from ..interface import Operator, Smooth, apply
from ..runtime.structs import Matrix


class Quadratic(Smooth):
    """sign tr(X'C X)"""

    operator: Operator
    sign: float


@interface.evaluate.register
def evaluate_quadratic(smooth: Quadratic, x: Matrix, gradient: Matrix) -> float:
    return 0.5 * apply(smooth.operator, 2.0 * smooth.sign, x, gradient)
