"""The diagonal of an operator."""

import numpy as np

from .._base.checks import Array
from ..kernels.linalg.principal import column_squares
from .operators import DenseFactor, Operator, SparseFactor


def known_diagonal(operator: Operator) -> Array:
    """Zeros where it would take n products to find."""
    if isinstance(operator, DenseFactor):
        column_squares(operator.storage, squares := np.empty(operator.n))
        return squares
    if isinstance(operator, SparseFactor):
        a, mean = operator.matrix, operator.mean
        weights = np.ones(a.shape[0]) if operator.weights is None else operator.weights
        return np.asarray(
            weights @ a.power(2) - mean * (2.0 * (weights @ a) - weights.sum() * mean)
        )
    entries = operator.entries()
    return np.zeros(operator.n) if entries is None else np.asarray(entries.diagonal())
