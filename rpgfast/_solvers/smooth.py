"""The memory of the L-BFGS driver, and of the search for a rotation that uses it."""

import numpy as np

from .._base.layout import Shape, new_point, new_points
from ..kernels.interface import Method
from ..kernels.solvers.auto.turn import Turn
from ..kernels.solvers.bands import Bands
from ..kernels.solvers.secants import Secants
from ..kernels.terms.l1 import L1

_LEAST_PAIRS = 5


def new_secants(shape: Shape, memory: int, bands: Bands) -> Secants:
    pairs = max(memory, _LEAST_PAIRS)
    return Secants(
        bands=bands,
        steps=new_point(shape, pairs + 1),
        changes=new_point(shape, pairs + 1),
        curvatures=np.zeros(pairs + 1),
        shares=np.zeros(pairs + 1),
        diagonal=new_point(shape),
    )


def new_turn(method: Method, penalty: L1, shape: Shape) -> Turn:
    n, p = shape
    memory = new_secants((p, p), 8, Bands())
    memory.diagonal[:] = 1.0
    return Turn(
        manifold=method.manifold,
        penalty=penalty,
        clock=method.clock,
        entries=n * p,
        memory=memory,
        **new_points(shape, "point", "scratch"),
        **new_points((p, p), "origin", "step", "slope", "trial_slope"),
    )
