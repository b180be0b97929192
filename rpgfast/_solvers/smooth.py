"""The memory of the L-BFGS driver, and of the search for a rotation that uses it."""

import numpy as np

from .._base.layout import Shape, new_point, new_points
from ..kernels.interface import Method
from ..kernels.solvers.auto.smoothed_rotation import SmoothedRotation
from ..kernels.solvers.bands import Bands
from ..kernels.solvers.smooth import Lbfgs, Point
from ..kernels.terms.l1 import L1

_LEAST_PAIRS = 5
_TURN_PAIRS = 8  # they are only p-by-p, so more cost little


def new_lbfgs(shape: Shape, memory: int, bands: Bands) -> Lbfgs:
    pairs = max(memory, _LEAST_PAIRS)
    return Lbfgs(
        bands=bands,
        steps=new_point(shape, pairs + 1),
        changes=new_point(shape, pairs + 1),
        curvatures=np.zeros(pairs + 1),
        shares=np.zeros(pairs + 1),
        **new_points(shape, "diagonal", "direction", "step"),
    )


def new_rotator(method: Method, penalty: L1, shape: Shape) -> SmoothedRotation:
    n, p = shape
    lbfgs = new_lbfgs((p, p), _TURN_PAIRS, Bands())
    lbfgs.diagonal[:] = 1.0
    return SmoothedRotation(
        manifold=method.manifold,
        penalty=penalty,
        clock=method.clock,
        entries=n * p,
        lbfgs=lbfgs,
        here=Point(**new_points((p, p), "x", "slope")),
        trial=Point(x=lbfgs.step, slope=new_point((p, p))),
        **new_points(shape, "point", "scratch"),
    )
