"""Unit columns."""

import numpy as np

from ..._base.checks import Array
from ..._base.layout import new_point
from ..._base.public import public
from ...kernels import interface
from ...kernels.manifolds import oblique
from ...kernels.prox.sphere import SphereProx
from ..geometry import Geometry, matrix_normals
from .built_in import BuiltIn


@public
class Oblique(BuiltIn):
    """The (n, p) matrices with unit columns; for p = 1, the sphere.

    The metric is Euclidean, and the retraction is the exponential map.

    Parameters
    ----------
    n : int
        The rows of a point.
    p : int, default=1
        Its columns.

    References
    ----------
    W. Huang and K. Wei, "Riemannian Proximal Gradient Methods (extended version)",
    arXiv:1909.06065.

    Examples
    --------
    >>> import rpgfast
    >>> rpgfast.Oblique(2).project([[1.0], [0.0]], [[3.0], [4.0]]).ravel()
    array([0., 4.])
    """

    has_unit_columns = True

    def build_struct(self) -> oblique.Oblique:
        return oblique.Oblique()

    def build_normals(self, geometry: Geometry) -> interface.Normals:
        return matrix_normals(geometry, paired=False, unit=True)

    def build_soft_normals(
        self, geometry: Geometry, basis: Array, weights: Array
    ) -> interface.Normals:
        normals = matrix_normals(geometry, paired=True, unit=True)
        normals.soft = normals.size - self._shape[1]
        normals.basis, normals.fit_weights = basis, weights
        return normals

    def build_riemannian_prox(
        self, geometry: Geometry, penalty: interface.Penalty
    ) -> interface.Prox:
        if penalty.is_l1:
            return SphereProx(penalty=penalty, tangent=new_point(self._shape))
        return super().build_riemannian_prox(geometry, penalty)

    def build_orthant(self) -> interface.Manifold:
        return self.build_struct()

    def nearest_point(self, x: Array) -> Array:
        return np.asarray(x / np.linalg.norm(x, axis=0))

    def _violation(self, x: Array) -> float:
        return float(np.abs(np.einsum("ij,ij->j", x, x) - 1.0).max())
