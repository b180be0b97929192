"""No constraint."""

import numpy as np

from ..._base.checks import Array
from ..._base.public import public
from ...kernels import interface
from ...kernels.manifolds import euclidean
from ..geometry import Geometry, matrix_normals
from .built_in import BuiltIn


@public
class Euclidean(BuiltIn):
    """All (n, p) matrices, for problems without a constraint.

    The retraction is ``x + eta``, and the default start is zero.

    Parameters
    ----------
    n : int
        The rows of a point.
    p : int, default=1
        Its columns.

    Examples
    --------
    >>> import rpgfast
    >>> b = [[3.0], [0.5]]
    >>> misfit = rpgfast.Smooth(lambda x: (0.5 * ((x - b) ** 2).sum(), x - b))
    >>> lasso = rpgfast.Problem(rpgfast.Euclidean(2), misfit, rpgfast.L1(1.0))
    >>> rpgfast.solve(lasso).x.ravel().round(3)
    array([2., 0.])
    """

    is_flat = True

    def build_struct(self) -> euclidean.Euclidean:
        return euclidean.Euclidean(flat=True)

    def build_normals(self, geometry: Geometry) -> interface.Normals:
        return matrix_normals(geometry, paired=False, unit=False)

    def build_riemannian_prox(
        self, geometry: Geometry, penalty: interface.Penalty
    ) -> interface.Prox:
        return geometry.tangent_prox(penalty)

    def default_start(self, seed: int) -> Array:
        return np.zeros(self._shape)

    def build_orthant(self) -> interface.Manifold:
        return self.build_struct()

    def nearest_point(self, x: Array) -> Array:
        return x

    def _violation(self, x: Array) -> float:
        return 0.0
