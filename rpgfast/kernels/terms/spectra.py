"""The constants of the sparse PCA terms, from the leading eigenvalues of C in falling order.

Each model has a reference constant, and its weakest component has a share of that.
"""

import math

from ..runtime.calls import kernel
from ..runtime.structs import Vector


@kernel
def weakest_share(variances: Vector) -> float:
    """The least variance that is not rounding error, as a share of the largest."""
    share = 1.0
    for j in range(len(variances)):
        if variances[j] > 1e-14 * variances[0]:
            share = min(share, variances[j] / variances[0])
    return share


@kernel
def numerical_rank(variances: Vector) -> int:
    """How many of the eigenvalues stand clear of the rounding error in C."""
    rank = 0
    for j in range(len(variances)):
        rank += variances[j] > 1e-13 * variances[0]
    return rank


@kernel
def fit_constants(variances: Vector) -> tuple[float, float]:
    share = weakest_share(variances)
    return 8.0 * variances[0] * variances[0], share * share


@kernel
def adjusted_constants(variances: Vector, importance: Vector) -> tuple[float, float]:
    norm, last = math.sqrt(variances[0]), numerical_rank(variances) - 1
    return norm, importance[last] * math.sqrt(variances[last]) / norm if last >= 0 else 1.0
