"""Two compiled manifolds side by side."""

from typing import Any

import numpy as np

from ..._base.checks import Array
from ...kernels import interface
from ...kernels.manifolds import product
from ..geometry import Geometry
from .space import Space


class Product(Space):
    """The (n, 2 p) matrices [U V], with U and V on two manifolds of shape (n, p). For `auto`."""

    def __init__(self, first: Space, second: Space) -> None:
        n, p = first.shape
        super().__init__(n, 2 * p)
        self._halves = first, second

    @property
    def pool_key(self) -> Any:
        keys = [half.pool_key for half in self._halves]
        return (type(self), *keys) if all(keys) else None

    def __repr__(self) -> str:
        return f"Product{self._halves}"

    def build_struct(self) -> product.Product:
        first, second = (half.build_struct() for half in self._halves)
        return product.Product(first=first, second=second)

    def _with_structs(self, struct: Any) -> "zip[tuple[Space, interface.Manifold]]":
        return zip(self._halves, (struct.first, struct.second), strict=True)

    def load_struct(self, struct: Any) -> None:
        struct.cancellation = 0.0
        for half, own in self._with_structs(struct):
            half.load_struct(own)

    def build_normals(self, geometry: Geometry) -> interface.Normals:
        first, second = (Geometry(*half).normals for half in self._with_structs(geometry.manifold))
        return product.ProductNormals(
            size=first.size + second.size,
            assembled=first.assembled and second.assembled,
            exact=first.exact and second.exact,
            first=first,
            second=second,
        )

    def _parts(self, x: Array) -> "zip[tuple[Space, Array]]":
        p = self._shape[1] // 2
        return zip(self._halves, (x[:, :p], x[:, p:]), strict=True)

    def nearest_point(self, x: Array) -> Array:
        return np.hstack([half.nearest_point(part) for half, part in self._parts(x)])

    def _violation(self, x: Array) -> float:
        return max(half._violation(part) for half, part in self._parts(x))
