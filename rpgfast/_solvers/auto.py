"""How the default method is put together from kernels, and its first constants."""

import math

import numpy as np

from .._base.layout import Shape, new_point, new_points
from .._problems import Geometry, Problem
from ..kernels import interface
from ..kernels.manifolds.normals import MatrixNormals
from ..kernels.solvers.auto.lbfgs import Memory
from ..kernels.solvers.auto.loop import QuasiNewton
from .options import Options
from .scales import Scales


def _memory(shape: Shape, pairs: int) -> Memory:
    slots, p = pairs + 1, shape[1]
    ring, spins = new_point(shape, 2 * slots), np.zeros((slots * p, p))
    return Memory(
        ring=ring,
        flat=ring.reshape(2 * slots, -1),
        products=np.zeros((2 * slots, slots)),
        fresh=np.zeros((2, 2 * slots)),
        spins=spins,
        flat_spins=spins.reshape(slots, -1),
        spin_products=np.zeros((slots, slots)),
        weights=np.zeros((1, 2 * slots)),
        step_weights=np.zeros(slots),
        alphas=np.zeros(slots),
    )


def build(
    problem: Problem,
    geometry: Geometry,
    smooth: interface.Smooth,
    penalty: interface.Penalty,
    memory: int,
) -> QuasiNewton:
    shape = geometry.shape
    fit = problem.smooth.linearisation(smooth)
    normals = fit and problem.space.build_soft_normals(geometry, *fit)
    move, spin = new_point(shape), np.zeros((shape[1], shape[1]))
    method = QuasiNewton(
        prox=geometry.tangent_prox(penalty, normals),
        support=geometry.support,
        memory=_memory(shape, memory),
        move=move,
        flat_move=move.reshape(1, -1),
        spin=spin,
        flat_spin=spin.reshape(-1),
        **new_points(shape, "gradient", "target", "unboosted"),
    )
    if penalty.is_l1:
        setattr(method, "l1", penalty)  # noqa: B010
    return method


def configure(method: QuasiNewton, problem: Problem, options: Options, scales: Scales) -> None:
    (n, p), constants, slope = problem.shape, scales.constants, scales.slope
    lipschitz, normals = constants.lipschitz, method.prox.normals
    method.spinning = (
        constants.invariant and p > 1 and problem.space.is_rotatable and method.penalty.is_l1
    )
    method.sweeps = options.get("sweeps", 3)
    # With few rows, rotating a dense start misleads more often, and waiting costs little.
    method.sweep_age = 2 if n <= 3 * p else 0
    if isinstance(normals, MatrixNormals) and normals.soft:
        # Along the soft directions the fit is quartic, and this is where it balances the penalty.
        pull = slope / math.sqrt(p)
        normals.stiffness = lipschitz
        method.first_curvature = max(
            pull, pull ** (2 / 3) * (lipschitz / 8) ** (1 / 3), 1e-6 * lipschitz
        )
        method.least_curvature = method.first_curvature
    else:
        curved = not problem.space.knows_curvature
        method.least_curvature = lipschitz * (1.0 if curved else 1e-3)
        method.first_curvature = max(
            lipschitz, 0.0 if method.manifold.flat else 0.3 * slope / math.sqrt(p)
        )
