"""Orthonormal columns."""

from typing import Any

import numpy as np

from ..._base import checks
from ..._base.checks import Array
from ..._base.layout import new_point
from ..._base.public import public
from ...kernels import interface
from ...kernels.linalg.roots import root_work
from ...kernels.manifolds import oblique, stiefel
from ..geometry import Geometry, stiefel_normals
from .built_in import BuiltIn


@public
class Stiefel(BuiltIn):
    r"""The (n, p) matrices with orthonormal columns.

    The metric is Euclidean, and the retraction is the polar one:

    .. math:: X^T X = I, \qquad R_X(\eta) = (X + \eta) (I + \eta^T \eta)^{-1/2}.

    Parameters
    ----------
    n : int
        The rows of a point.
    p : int, default=1
        Its columns, at most n.

    References
    ----------
    W. Huang and K. Wei, "Riemannian Proximal Gradient Methods (extended version)",
    arXiv:1909.06065.

    Examples
    --------
    >>> import rpgfast
    >>> x = rpgfast.Stiefel(5, 2).random_point(0)
    >>> abs(x.T @ x).round(12)
    array([[1., 0.],
           [0., 1.]])
    """

    is_stiefel = is_rotatable = has_unit_columns = has_orthogonal_columns = True
    restart_periods = 3, 5

    def __init__(self, n: int, p: int = 1) -> None:
        super().__init__(n, p)
        checks.integer(p, "p", 1, n)

    def build_struct(self) -> stiefel.Stiefel:
        p = self._shape[1]
        small = np.zeros((stiefel.SMALL_BLOCKS * p, p))
        return stiefel.Stiefel(scratch=new_point(self._shape), small=small, root_work=root_work(p))

    def build_normals(self, geometry: Geometry) -> interface.Normals:
        return stiefel_normals(geometry)

    def build_orthant(self) -> interface.Manifold:
        return oblique.Oblique()

    def other_piece(self, x: Array) -> Array | None:
        n, p = self._shape
        return np.column_stack([x[:, :-1], -x[:, -1]]) if n == p else None

    def rotation_shares(self, normals: Any) -> Array:
        return np.asarray(normals.shares)

    def nearest_point(self, x: Array) -> Array:
        values, vectors = np.linalg.eigh(x.T @ x)
        if values[0] > 0.01 * values[-1]:  # then this is accurate, and faster than an SVD
            return np.asarray(x @ (vectors / np.sqrt(values) @ vectors.T))
        left, _, right = np.linalg.svd(x, full_matrices=False)
        return np.asarray(left @ right)

    def _violation(self, x: Array) -> float:
        products = x.T.dot(x).ravel()
        products[:: x.shape[1] + 1] -= 1.0
        return float(np.abs(products).max())
