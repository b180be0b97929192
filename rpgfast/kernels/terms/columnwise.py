"""Penalties that are sums over entries, and are shrunk a column at a time."""

from typing import Any

from .. import interface
from ..interface import Penalty, column_diagonal, shrink_column
from ..runtime.structs import Matrix


class Columnwise(Penalty):
    """A subclass registers `penalty_value`, `shrink_column` and `column_diagonal`."""

    def __init__(self, **values: Any) -> None:
        super().__init__(**{"entrywise": True, "columnwise": True, **values})


@interface.shrink.register
def shrink(
    penalty: Columnwise, step: float, b: Matrix, x: Matrix, eta: Matrix
) -> tuple[float, float, float]:
    value = slope = squares = 0.0
    for j in range(len(x)):
        found = shrink_column(penalty, j, step, b, x, eta)
        value, slope, squares = value + found[0], slope + found[1], squares + found[2]
    return value, slope, squares


@interface.shrink_diagonal.register
def shrink_diagonal(penalty: Columnwise, step: float, b: Matrix, blur: float, out: Matrix) -> None:
    for j in range(len(b)):
        column_diagonal(penalty, j, step, b, blur, out)
