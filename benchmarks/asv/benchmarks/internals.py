"""The private names that kernel benchmarks need. asv runs today's suite on every commit, so each
layout that the package has had is served here."""

from functools import cache
from importlib.util import find_spec

import numpy as np

if find_spec("rpgfast.kernels.linalg"):
    from rpgfast._base.layout import new_point, packed
    from rpgfast._problems import Geometry, configure_prox
    from rpgfast.kernels.linalg import blocks, small, sylvester

    def geometry_of(manifold):
        return Geometry(manifold)

    def penalty_struct(penalty, shape):
        return penalty.new_struct(shape)

    def smooth_struct(problem):
        struct = problem.smooth.build_struct(problem.shape)
        problem.smooth.load_struct(struct)
        return struct

else:
    from rpgfast._geometry import Geometry, configure_prox
    from rpgfast._layout import new_point, packed

    from rpgfast.kernels import blocks, small, sylvester

    def geometry_of(manifold):
        return Geometry(manifold._build(), manifold.shape)

    def penalty_struct(penalty, shape):
        return penalty._struct(shape)

    def smooth_struct(problem):
        struct = problem.smooth._build(problem.shape)
        problem.smooth._load(struct)
        return struct


if hasattr(small, "inverse_square_root"):
    inverse_square_root = small.inverse_square_root

    def _new_root_work(p):
        return np.zeros((2 * p, p))

else:
    from rpgfast.kernels.linalg.roots import inverse_square_root
    from rpgfast.kernels.linalg.roots import root_work as _new_root_work

root_work = cache(_new_root_work)


def manifold_struct(manifold):
    return geometry_of(manifold).manifold


__all__ = [
    "blocks",
    "configure_prox",
    "inverse_square_root",
    "new_point",
    "packed",
    "root_work",
    "small",
    "sylvester",
]
