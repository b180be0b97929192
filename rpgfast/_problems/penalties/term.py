"""What the solver asks of a penalty g(X)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import Array
from ..._base.layout import Shape
from ..._base.points import Form
from ...kernels import interface
from ...kernels.terms.composite import Identity
from ..part import Part


class Split(NamedTuple):
    """The structs of a penalty written as g(D X), where g has a prox."""

    inner: interface.Penalty
    forward: interface.LinearMap  # D
    backward: interface.LinearMap  # D'
    rows: int  # of D
    bandwidth: int = 0  # of D'D, from the narrow rows of a sparse D
    columns: int = 0  # of the image, if it has not as many as X


class Concavity(NamedTuple):
    """What a penalty gives back of its l1 norm: see `kernels.terms.concave`."""

    weights: Array  # (n, p)
    columns: Array  # (p, 3)


class PenaltyTerm(Part):
    """A penalty as the solver sees it, once it is `bound`."""

    factors: "tuple[PenaltyTerm, ...]" = ()  # if it is a sum over those of a product
    has_prox = True
    can_rescale = False  # it has `rescaled`
    is_constraint = False  # it is infinite somewhere
    is_concave = False  # in part: its struct is only the convex rest
    is_orthant = False  # its struct is `NonNegative`
    is_l1 = False  # it is `L1`, and has `entry_weights`
    takes_tuples = False  # on a product it sees whole points, and not each factor in turn
    is_uniform = False  # it has one weight
    accuracy = 1e-5  # the default tolerance, as a share of `typical_slope`
    least_pull = 1e-4  # on a curved manifold, L sqrt(p) is at least this share of it

    @property
    def is_zero(self) -> bool:
        return False

    @property
    def cost(self) -> float:
        """Multiplications in an iteration, for each column, beyond a few passes over X."""
        return 0.0

    @property
    def gain(self) -> float:
        """|D v| for a typical unit vector v, where D is that of `split`."""
        return 1.0

    def bound(self, form: Form, sample: Callable[[], Array]) -> "PenaltyTerm":
        """The term for the real matrices that stand for points of this form, such as `sample()`."""
        if not form.is_plain:
            raise TypeError(
                f"{type(self).__name__} is for real points; complex ones take L1, Group, MCP, "
                "SCAD, a Composite with a Map, or a penalty of your own"
            )
        return self

    def concavity(self, shape: Shape) -> Concavity:
        """The smooth concave part that its struct leaves out."""
        return Concavity(np.zeros(shape), np.ones((shape[1], 3)))

    def check_method(self, method: str, is_flat: bool) -> None:
        """Raise if the method cannot take this penalty."""
        if method != "auto" and self.is_constraint and not is_flat:
            raise ValueError(constraint_refusal(method))

    def guard_struct(self, struct: Any, method: str, is_flat: bool) -> None:
        """Prepare a struct to refuse, during a run, what `check_method` cannot foresee."""

    def split(self, struct: Any, shape: Shape) -> Split:
        """For a struct from `build_struct`."""
        return Split(struct, Identity(), Identity(), shape[0])

    def nearest_allowed(self, x: Array) -> Array:
        """The nearest point where a constraint holds, whatever the manifold."""
        return x

    def check_shape(self, shape: Shape) -> None:
        """Raise unless the penalty fits points of this shape."""

    def build_struct(self, shape: Shape) -> interface.Penalty:
        raise NotImplementedError

    def load_struct(self, struct: Any, shape: Shape) -> None:
        """Put this penalty's numbers into a struct built by any penalty with its key."""

    def entry_weights(self, shape: Shape) -> Array:
        """Its weights, as a matrix that broadcasts to this shape."""
        raise NotImplementedError

    def rescaled(self, scales: Array, shape: Shape) -> Any:
        """Its struct's penalty as one on Z, where X = scales Z for a positive column of scales."""
        raise NotImplementedError

    def typical_slope(self, shape: Shape) -> float:
        """The norm of a typical subgradient."""
        raise NotImplementedError

    def with_weights(self, lam: Any) -> Any:
        """A penalty of this kind with other weights."""
        raise TypeError(f"only the built-in penalties have a lam, and the penalty is {self!r}")

    def norm_of(self, x: Array, weights: float | Array) -> float:
        """The value at x of `with_weights(weights)`."""
        return float(self.with_weights(weights).value(x))

    def new_struct(self, shape: Shape) -> interface.Penalty:
        self.check_shape(shape)
        struct = self.build_struct(shape)
        self.load_struct(struct, shape)
        return struct


def constraint_refusal(method: str) -> str:
    return (
        f"method {method!r} cannot keep to a constraint on a curved manifold, since its "
        "retraction steps outside; use method='auto'"
    )


def is_penalty(value: Any) -> bool:
    """Whether `value` is a penalty, as opposed to weights for one."""
    return isinstance(value, PenaltyTerm) or hasattr(value, "prox")
