"""The smooth term of a problem that has none."""

from .. import interface
from ..interface import Smooth
from ..linalg.blocks import add
from ..runtime.structs import Matrix


class Zero(Smooth):
    pass


@interface.evaluate.register
def evaluate(smooth: Zero, x: Matrix, gradient: Matrix) -> float:
    add(0.0, x, 0.0, x, gradient)
    return 0.0
