"""The smooth term of sparse PCA with orthonormal scores and free loadings."""

import math

from .. import interface
from ..interface import Operator, Smooth, apply
from ..linalg.blocks import combine, dot, gram
from ..linalg.roots import inverse_square_root
from ..linalg.small import mix
from ..runtime.structs import Matrix

_RIDGE = 1e-13  # keeps the root finite where the penalty has taken a whole column


class Reconstruction(Smooth):
    """|W|^2 / 2 - tr (W'C W / unit)^(1/2)

    With C / unit = A'A, this is the least |A - U W'|^2 / 2 over U'U = I, less a constant. That U
    is A W (W'A'A W)^(-1/2), and the gradient is W - A'U.
    """

    operator: Operator
    unit: float
    image: Matrix  # C W / unit
    products: Matrix  # (p, p)
    root: Matrix  # their inverse square root
    work: Matrix


@interface.evaluate.register
def evaluate_reconstruction(smooth: Reconstruction, x: Matrix, gradient: Matrix) -> float:
    products, root = smooth.products, smooth.root
    trace = apply(smooth.operator, 1.0 / smooth.unit, x, smooth.image)
    gram(x, smooth.image, products)
    mix(0.5, products, 0.5, products, _RIDGE * trace + 1e-100, products)
    if inverse_square_root(products, smooth.work, root) < 0:
        return math.inf
    nuclear = 0.0
    for i in range(len(root)):
        for j in range(len(root)):
            nuclear += root[i, j] * products[i, j]
            root[i, j] = -root[i, j]
    combine(root, smooth.image, 1.0, x, gradient)
    smooth.magnitude = nuclear
    return 0.5 * dot(x, x) - nuclear
