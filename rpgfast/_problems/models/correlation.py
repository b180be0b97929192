"""Sparse canonical correlation analysis, on two generalised Stiefel manifolds."""

import math
from typing import Any

import numpy as np

from ..._base.checks import Array
from ..._base.fingerprint import noise
from ..._base.layout import Shape, packed
from ..._data import DenseFactor, DenseSymmetric
from ...kernels.terms.correlation import Correlation
from ..manifolds.generalized_stiefel import GeneralizedStiefel
from ..manifolds.product import ProductSpace
from ..manifolds.space import Space
from ..smooth import Constants, SmoothTerm


class CorrelationTerm(SmoothTerm):
    """Minus the weighted sum of the pairs' ridge correlations, for C = left right'.

    If `right` has no columns, `left` is C itself.
    """

    def __init__(
        self, left: Array, right: Array, weights: Array, ridges: Array, lipschitz: float
    ) -> None:
        self._left, self._right = packed(left), packed(right)
        self._weights, self._ridges, self._lipschitz = weights, ridges, lipschitz

    @property
    def pool_key(self) -> Any:
        return type(self), len(self._left)

    @property
    def cost(self) -> float:
        return 2.0 * self._left.size

    def build_struct(self, shape: Shape) -> Correlation:
        scores = len(self._weights), len(self._left)
        return Correlation(left_scores=np.zeros(scores), right_scores=np.zeros(scores))

    def load_struct(self, struct: Correlation) -> None:
        struct.left, struct.right = self._left, self._right
        struct.weights, struct.ridges = self._weights, self._ridges
        struct.curvature = struct.magnitude = self._lipschitz

    def measure_constants(
        self, struct: Any, space: Space, x: Array, size: float = 0.0
    ) -> Constants:
        lipschitz = self._lipschitz
        return Constants(
            lipschitz, lipschitz, 0.8, lipschitz * math.sqrt(x.shape[1]), 1e-9, 1.0, False
        )


def _manifold(rows: Array, p: int) -> GeneralizedStiefel:
    """The norm only sets step lengths, so a few steps of the power method will do."""
    n, m = rows.shape
    operator = (
        DenseSymmetric.from_array(rows @ rows.T) if n <= m else DenseFactor.from_array(rows.T)
    )
    vector = noise(n, 1)[None]
    for _ in range(5):
        previous, vector = vector, operator.rows_product(vector)
    norm = 1.2 * math.sqrt(np.vdot(vector, vector) / np.vdot(previous, previous))
    return GeneralizedStiefel.of_operator(operator, p, norm)


def correlation_model(
    first: Array, second: Array, weights: Array, ridges: Array
) -> tuple[ProductSpace, CorrelationTerm]:
    """For two views of one shape, (n, m), with a variable in each row."""
    (n, m), p = first.shape, len(weights)
    one, other = _manifold(first, p), _manifold(second, p)
    factors = (first @ second.T, np.zeros((n, 0))) if n <= m else (first, second)
    lipschitz = math.sqrt(one.norm * other.norm) / (1.0 + ridges.min())
    return ProductSpace(one, other), CorrelationTerm(*factors, weights, ridges, lipschitz)
