"""The smooth term of sparse PCA with orthonormal scores and free loadings."""

import math

import numpy as np

from .. import interface
from ..interface import Operator, Smooth, apply
from ..linalg.blocks import combine, dot, gram
from ..runtime.calls import allocating_kernel
from ..runtime.structs import Matrix

_RIDGE = 1e-12  # keeps the root finite where the penalty has taken a whole column


class Reconstruction(Smooth):
    """|W|^2 / 2 - tr (W'C W / unit)^(1/2)

    With C / unit = A'A, this is the least |A - U W'|^2 / 2 over U'U = I, less a constant. That U
    is A W (W'A'A W)^(-1/2), and the gradient is W - A'U.
    """

    operator: Operator
    unit: float
    image: Matrix  # C W / unit
    products: Matrix  # (p, p)


@allocating_kernel
def _negative_inverse_root(products: Matrix) -> float:
    """In place. Returns the trace of the square root. Columns of W may be nearly dependent, and
    the Newton-Schulz iteration is then unstable."""
    for i in range(len(products)):
        if not products[i, i] < 1e100:
            return -math.inf
    values, vectors = np.linalg.eigh(products)
    p, nuclear = len(values), 0.0
    for k in range(p):
        root = math.sqrt(max(values[k], 0.0) + _RIDGE)
        nuclear += root
        for i in range(p):
            vectors[i, k] /= math.sqrt(root)
    for i in range(p):
        for j in range(p):
            entry = 0.0
            for k in range(p):
                entry -= vectors[i, k] * vectors[j, k]
            products[i, j] = entry
    return nuclear


@interface.evaluate.register
def evaluate_reconstruction(smooth: Reconstruction, x: Matrix, gradient: Matrix) -> float:
    apply(smooth.operator, 1.0 / smooth.unit, x, smooth.image)
    gram(x, smooth.image, smooth.products)
    nuclear = _negative_inverse_root(smooth.products)
    combine(smooth.products, smooth.image, 1.0, x, gradient)
    smooth.magnitude = nuclear
    for j in range(len(x)):  # a small root magnifies the rounding error of its square
        smooth.magnitude -= 0.1 * smooth.products[j, j]
    return 0.5 * dot(x, x) - nuclear
