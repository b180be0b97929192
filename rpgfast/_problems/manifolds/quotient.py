"""On a manifold of subspaces, neither term may depend on the basis."""

import math
from typing import Any

import numpy as np

from ..._base.checks import Array
from ..._base.layout import new_point, packed
from ...kernels import interface
from ..penalties.term import PenaltyTerm
from .space import Space

_SMOOTH_TOLERANCE = 1e-5  # relative; wide enough for code in single precision
_PENALTY_TOLERANCE = 1e-9  # a sum over many random entries hardly changes with the basis
_REASON = "changes under X -> X Q, so it depends on the basis and not only on the subspace"


def check_penalty(term: PenaltyTerm, space: Space) -> None:
    if term.factors:  # a weak one would be lost in the sum
        for own, factor in zip(term.factors, space.factors, strict=True):
            check_penalty(own, factor)
    elif space.is_quotient:
        struct, x = term.new_struct(space.shape), term.nearest_allowed(space.random_point(0))
        first, second = (
            interface.penalty_value(struct, packed(v)) for v in (x, space.equivalent(x))
        )
        if not math.isclose(first, second, rel_tol=_PENALTY_TOLERANCE):
            raise ValueError(
                f"on Grassmann, penalty={term!r} {_REASON}; "
                "use L21, a Composite of X X', or Stiefel"
            )


def check_smooth(smooth: Any, space: Space, x: Array) -> None:
    """`smooth` is a `SmoothTerm` on the space's real matrices."""
    struct, gradient = smooth.build_struct(space.shape), new_point(space.shape)
    smooth.load_struct(struct)
    first, second = (
        interface.evaluate(struct, packed(v), gradient) for v in (x, space.equivalent(x))
    )
    if abs(first - second) > _SMOOTH_TOLERANCE * (abs(first) + np.linalg.norm(gradient)):
        raise ValueError(f"on Grassmann, the smooth term {_REASON}; use Stiefel")
