"""A penalty that a user writes in Python."""

import math
from typing import Any, Protocol

import numpy as np

from ..._base import checks
from ..._base.checks import Array
from ..._base.layout import Shape, attach, new_host, new_point
from ..._base.public import public
from ...kernels.terms import hosted
from ..part import is_built_in
from .l1 import L1
from .term import PenaltyTerm


@public
class Penalty(Protocol):
    """What a penalty of your own needs. It must be convex and finite."""

    def value(self, x: Array) -> float:
        """g(x)"""

    def prox(self, x: Array, step: float) -> Array:
        """The z that minimises g(z) + |z - x|^2 / (2 step)."""


class UserPenalty(PenaltyTerm):
    """Runs a user's `Penalty` from the kernels."""

    is_code = True

    def __init__(self, penalty: Penalty) -> None:
        self.penalty = penalty

    def __repr__(self) -> str:
        return repr(self.penalty)

    def exact_identity(self) -> list[Any]:
        return ["penalty"]

    def responses(self, x: Array) -> list[Any]:
        step = 0.1 * float(np.linalg.norm(x)) / (self.typical_slope((len(x), x.shape[1])) or 1.0)
        return [self.penalty.value(x.copy()), self.penalty.prox(x.copy(), step or 1.0)]

    def _prox(self, x: Array, step: float) -> Array:
        return checks.point(self.penalty.prox(x.copy(), step), x.shape, "the penalty's prox")

    def build_struct(self, shape: Shape) -> hosted.HostedPenalty:
        value, prox = new_host(shape), new_host(shape)

        def call_value() -> None:
            result = self.penalty.value(value.first.copy())
            value.scalar = float(checks.point(result, (), "the penalty's value"))

        def call_prox() -> None:
            prox.result[:] = self._prox(prox.first, prox.scalar)

        attach(value, call_value)
        attach(prox, call_prox)
        return hosted.HostedPenalty(value=value, prox=prox, scratch=new_point(shape))

    def typical_slope(self, shape: Shape) -> float:
        x = np.random.default_rng(0).standard_normal(shape) / math.sqrt(shape[0])
        step = 1.0
        for _ in range(100):  # until the prox moves x by only a little
            moved = float(np.linalg.norm(x - self._prox(x, step)))
            if moved < 1e-3 * np.linalg.norm(x):
                break
            step *= 1e-2
        return moved / step


def as_term(penalty: Any) -> PenaltyTerm:
    if penalty is None:
        return L1(0.0)
    if is_built_in(penalty, PenaltyTerm):
        assert isinstance(penalty, PenaltyTerm)
        return penalty
    if not all(callable(getattr(penalty, name, None)) for name in ("value", "prox")):
        raise TypeError(
            "penalty must be None, L1, L21, or an object with value(x) and prox(x, step), "
            f"not {penalty!r}"
        )
    return UserPenalty(penalty)
