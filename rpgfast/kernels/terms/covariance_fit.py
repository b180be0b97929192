"""The smooth term of oblique PCA."""

import math

from .. import interface
from ..interface import Operator, Smooth, apply
from ..linalg.blocks import combine, gram
from ..runtime.structs import Matrix, Vector


class CovarianceFit(Smooth):
    """|R|_F^2, where R = X'C X - diag(variances). The gradient is 4 C X R."""

    operator: Operator
    variances: Vector
    norm: float  # |C|_2
    image: Matrix  # C X / norm, at the point evaluated last
    weights: Matrix  # 4 norm R there, so that the gradient is image weights


@interface.evaluate.register
def evaluate_fit(smooth: CovarianceFit, x: Matrix, gradient: Matrix) -> float:
    norm, weights = smooth.norm, smooth.weights
    apply(smooth.operator, 1.0 / norm, x, smooth.image)
    gram(x, smooth.image, weights)
    value = 0.0
    for i in range(x.shape[0]):
        for j in range(i + 1):
            misfit = 0.5 * norm * (weights[i, j] + weights[j, i])
            if i == j:
                misfit -= smooth.variances[i]
            value += misfit**2 if i == j else 2.0 * misfit**2
            weights[i, j] = weights[j, i] = 4.0 * norm * misfit
    combine(weights, smooth.image, 0.0, x, gradient)
    smooth.magnitude = 2.0 * norm * math.sqrt(value)
    return value
