"""What stands for `smooth=None`."""

from typing import Any

from .._base.checks import Array
from .._base.layout import Shape
from ..kernels.terms import zero
from .manifolds.space import Space
from .smooth import Constants, SmoothTerm


class Zero(SmoothTerm):
    """f(X) = 0, which leaves every scale to the penalty."""

    @property
    def pool_key(self) -> Any:
        return type(self)

    @property
    def cost(self) -> float:
        return 0.0

    def exact_identity(self) -> list[Any]:
        return ["zero"]

    def build_struct(self, shape: Shape) -> zero.Zero:
        return zero.Zero()

    def load_struct(self, struct: Any) -> None:
        pass

    def measure_constants(
        self, struct: Any, space: Space, x: Array, size: float = 0.0
    ) -> Constants:
        return Constants(0.0, 0.0, 0.8, 0.0, 1e-9, 1.0, True)
