"""The weighted l1 norm."""

import math

import numpy as np

from ..._base.checks import Array
from ..._base.layout import Shape, new_point
from ..._base.public import public
from ...kernels.runtime.simd import LANES, aligned_zeros
from ...kernels.terms import l1
from .weighted import WeightedNorm, typical


@public
class L1(WeightedNorm):
    """g(X) = sum_ij lam_ij |X_ij|, which sets single entries to zero.

    `lam` is a number, one weight a column (p,), one a row (n, 1), or one an entry (n, p).
    With one column, (n,) will do. A weight of zero leaves its entries unpenalised.
    """

    def check_shape(self, shape: Shape) -> None:
        if isinstance(self._lam, float):
            return
        n, p = shape
        allowed = dict.fromkeys([(p,), (1, p), (n, 1), shape, *[(n,)] * (p == 1)])
        if self._lam.shape not in allowed:
            raise ValueError(
                f"lam must be a number or have shape {' or '.join(map(str, allowed))}, "
                f"not {self._lam.shape}"
            )

    def _varies_by_row(self, shape: Shape) -> bool:
        return np.shape(self._lam) not in ((), shape[1:])

    def build_struct(self, shape: Shape) -> l1.L1:
        if self._varies_by_row(shape):
            return l1.L1(entrywise=True, weights=new_point(shape), stride=1)
        return l1.L1(entrywise=True, weights=aligned_zeros(shape[1], LANES), stride=0)

    def load_struct(self, struct: l1.L1, shape: Shape) -> None:
        if isinstance(self._lam, float):
            struct.weights.fill(self._lam)
        elif not self._varies_by_row(shape):
            struct.weights[:] = self._lam[:, None]
        else:
            struct.weights[:, : shape[0]] = self._lam.T

    def typical_slope(self, shape: Shape) -> float:
        return typical(self._lam) * math.sqrt(shape[0] * shape[1])

    def norm_of(self, x: Array, weights: float | Array) -> float:
        size = np.abs(x).ravel() if np.shape(weights) == (x.size,) else np.abs(x)
        return float(weights * size.sum() if isinstance(weights, float) else (size * weights).sum())
