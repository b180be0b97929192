"""What `L1` becomes on complex points."""

from typing import Any

import numpy as np

from ..._base.layout import Shape, new_point, new_points
from ...kernels.runtime.simd import LANES, aligned_zeros
from ...kernels.terms import modulus
from .term import Concavity, PenaltyTerm
from .weighted import EntryWeights


def _halved(shape: Shape) -> Shape:
    return shape[0] // 2, shape[1]


class Modulus(PenaltyTerm):
    """A penalty on the size of each entry, for entries that take two rows."""

    def __init__(self, real: EntryWeights) -> None:
        self._real, self.is_concave = real, real.is_concave

    def __repr__(self) -> str:
        return repr(self._real)

    @property
    def pool_key(self) -> Any:
        return type(self), self._real.pool_key

    @property
    def is_zero(self) -> bool:
        return self._real.is_zero

    def exact_identity(self) -> list[Any]:
        return self._real.exact_identity()

    def check_shape(self, shape: Shape) -> None:
        self._real.check_shape(_halved(shape))

    def build_struct(self, shape: Shape) -> modulus.Modulus:
        has_rows = len(self._real.entry_weights(_halved(shape))) > 1
        return modulus.Modulus(
            entrywise=False,
            weights=new_point(shape) if has_rows else aligned_zeros(shape[1], LANES),
            stride=has_rows,
            **new_points(shape, "scales", "radials"),
        )

    def load_struct(self, struct: modulus.Modulus, shape: Shape) -> None:
        weights = self._real.entry_weights(_halved(shape)).T
        if struct.stride:
            struct.weights[:, : shape[0]] = weights.repeat(2, axis=1)
        else:
            struct.weights[:] = weights

    def typical_slope(self, shape: Shape) -> float:
        return self._real.typical_slope(_halved(shape))

    def concavity(self, shape: Shape) -> Concavity:
        weights, columns = self._real.concavity(_halved(shape))
        return Concavity(weights.repeat(2, axis=0), columns + np.array([0, 0, 1]))
