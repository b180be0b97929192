"""What the solver asks of a penalty g(X)."""

from typing import Any

from ..._base.checks import Array
from ..._base.layout import Shape
from ...kernels import interface
from ..part import Part


class PenaltyTerm(Part):
    """A penalty as the solver sees it."""

    def check_shape(self, shape: Shape) -> None:
        """Raise unless the penalty fits points of this shape."""

    def build_struct(self, shape: Shape) -> interface.Penalty:
        raise NotImplementedError

    def load_struct(self, struct: Any, shape: Shape) -> None:
        """Put this penalty's numbers into a struct built by any penalty with its key."""

    def typical_slope(self, shape: Shape) -> float:
        """The norm of a typical subgradient."""
        raise NotImplementedError

    def with_weights(self, lam: Any) -> Any:
        """A penalty of this kind with other weights."""
        raise TypeError(f"only L1 and L21 have a lam, and the penalty is {self!r}")

    def norm_of(self, x: Array, weights: float | Array) -> float:
        """The value at x of `with_weights(weights)`."""
        return float(self.with_weights(weights).value(x))

    def new_struct(self, shape: Shape) -> interface.Penalty:
        self.check_shape(shape)
        struct = self.build_struct(shape)
        self.load_struct(struct, shape)
        return struct
