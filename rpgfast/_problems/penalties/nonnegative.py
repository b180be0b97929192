"""Non-negativity, with a weighted sum."""

from typing import Any

import numpy as np

from ..._base.checks import Array
from ..._base.layout import Shape
from ..._base.public import public
from ...kernels.terms import nonnegative
from .weighted import EntryWeights


@public
class NonNegative(EntryWeights):
    """g(X) = sum_ij lam_ij X_ij where X >= 0, and infinity elsewhere.

    `lam` takes the forms that it does for `L1`. On `Stiefel`, no two columns then share a row.
    """

    is_constraint = is_orthant = can_rescale = True
    _struct_class = nonnegative.NonNegative

    def __init__(self, lam: Any = 0.0) -> None:
        super().__init__(lam)

    def rescaled(self, scales: Array, shape: Shape) -> Any:
        return NonNegative(scales * self.entry_weights(shape))

    def nearest_allowed(self, x: Array) -> Array:
        return np.maximum(x, 0.0) if x.min() < 0.0 else x
