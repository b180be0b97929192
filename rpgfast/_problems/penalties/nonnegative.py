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
    r"""The constraint X >= 0, with an optional l1 norm.

    .. math:: g(X) = \sum_{ij} \lambda_{ij} X_{ij} \text{ if } X \ge 0, \text{ else } \infty

    On `Stiefel`, no two columns then share a row.

    Parameters
    ----------
    lam : float or array, default=0.0
        Weights, in any form that `L1` takes.

    Examples
    --------
    >>> import rpgfast
    >>> rpgfast.NonNegative().prox([[3.0], [-2.0]], step=1.0).ravel()
    array([3., 0.])
    """

    is_constraint = is_orthant = can_rescale = True
    _struct_class = nonnegative.NonNegative

    def __init__(self, lam: Any = 0.0) -> None:
        super().__init__(lam)

    def rescaled(self, scales: Array, shape: Shape) -> Any:
        return NonNegative(scales * self.entry_weights(shape))

    def nearest_allowed(self, x: Array) -> Array:
        return np.maximum(x, 0.0) if x.min() < 0.0 else x
