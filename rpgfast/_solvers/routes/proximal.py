"""The general route: L-BFGS on the proximal step. How it is put together, and its constants."""

import math
from typing import cast

import numpy as np

from ..._base.checks import Array
from ..._base.layout import Shape, new_points
from ..._problems import Problem
from ...kernels import interface
from ...kernels.manifolds.normals import MatrixNormals
from ...kernels.prox.sparse import SparseProx
from ...kernels.runtime.calls import link
from ...kernels.runtime.simd import aligned_zeros, padded
from ...kernels.solvers.auto import loop
from ...kernels.solvers.auto.lbfgs import Memory
from ...kernels.solvers.auto.opening import WEAK
from ...kernels.solvers.auto.rotations import Rotations
from ...kernels.solvers.auto.smoothed_rotation import SmoothedRotation
from ...kernels.solvers.auto.state import QuasiNewton
from ...kernels.terms.l1 import L1
from ..route import Parts, Route
from ..scales import Scales
from ..settings import Settings
from ..smooth import new_rotator

_NONE = np.zeros(0)
_SHORT_MEMORY = 3
_MOST_EXACT = 512  # entries in a point whose pairs are kept in double precision


def _memory(shape: Shape, slots: int) -> Memory:
    n, p = shape
    singles, doubles = (0, slots * p) if n * p <= _MOST_EXACT else (slots * p, 0)
    return Memory(
        **{name: aligned_zeros(singles, padded(n), np.float32) for name in ("moves", "changes")},
        **{name: aligned_zeros(doubles, padded(n)) for name in ("exact_moves", "exact_changes")},
        **{name: np.zeros(slots) for name in ("moves_force", "reciprocals", "alphas", "weights")},
        stiffness=np.zeros(p),
        move_changes=np.zeros((slots, slots)),
    )


def _rotations(shares: Array, slots: int) -> Rotations:
    skew = np.zeros(shares.shape)
    return Rotations(
        shares=shares,
        gains=np.zeros(skew.size),
        force=np.zeros(skew.size),
        changes=np.zeros((slots, skew.size)),
        skew=skew,
        flat_skew=skew.reshape(-1),
    )


def _build(problem: Problem, parts: Parts) -> QuasiNewton:
    shape, (geometry, smooth, penalty, memory) = problem.shape, parts
    fit = problem.smooth.linearisation(smooth)
    normals = fit and problem.space.build_soft_normals(geometry, *fit)
    method = QuasiNewton(
        prox=geometry.tangent_prox(penalty, normals),
        rough=problem.smooth.build_rough(smooth, shape),
        support=geometry.support,
        rotator=interface.Rotator(),
        memory=_memory(shape, memory),
        rotations=_rotations(problem.space.rotation_shares(geometry.normals), memory),
        **new_points(shape, "x", "eta", "point", "point_eta", "gradient", "target", "aside"),
        **{
            name: np.zeros(shape[1])
            for name in ("scales", "stiffness", "floors", "wanted", "least")
        },
        **new_points(shape, "direction"),
        couplings=np.zeros((shape[1], shape[1])),
    )
    if penalty.is_l1:
        method.l1 = cast(L1, penalty)
    if isinstance(prox := method.prox, SparseProx):
        method.is_relaxed, method.stiefel = True, prox.stiefel
        method.sparse = prox
    return method


def _configure(method: QuasiNewton, problem: Problem, settings: Settings, scales: Scales) -> None:
    (n, p), constants, slope = problem.shape, scales.constants, scales.slope
    lipschitz, normals, options = constants.lipschitz, method.prox.normals, settings.options
    problem.smooth.load_rough(method.rough)
    is_rotatable = len(method.rotations.shares) > 1
    method.rotations.allowed = constants.invariant and is_rotatable and method.penalty.is_l1
    method.sweeps, method.is_uneven = options.get("sweeps", 3), constants.weakest < 0.5
    is_weak = slope < WEAK * lipschitz * math.sqrt(p)
    # Runs under an ordinary penalty are too short for older pairs to repay their reading.
    is_short = method.rotations.allowed and not is_weak and "memory" not in options
    method.memory.depth = _SHORT_MEMORY if is_short else len(method.memory.alphas)
    may_exchange = method.rotations.allowed and method.is_uneven and not is_weak
    method.variances = problem.smooth.variances() if may_exchange else _NONE
    method.has_rotator = method.rotations.allowed and is_weak and method.sweeps > 0
    if method.has_rotator and not isinstance(method.rotator, SmoothedRotation):
        # Only a weak penalty needs this, so only then is it built and compiled.
        method.rotator = new_rotator(method, method.l1, problem.shape)
        link(loop.iterate, method)
    # With few rows, rotating a dense start misleads more often, and waiting costs little.
    method.sweep_age = 2 if n <= 3 * p else 0
    if normals.soft:
        # Along the soft directions the fit is quartic, and this is where it balances the penalty.
        pull = slope / math.sqrt(p)
        cast(MatrixNormals, normals).stiffness = lipschitz
        method.first_curvature = max(
            pull, pull ** (2 / 3) * (lipschitz / 8) ** (1 / 3), 1e-6 * lipschitz
        )
        method.least_curvature = method.first_curvature
    else:
        curved = not problem.space.knows_curvature
        method.least_curvature = lipschitz * (
            1.0 if curved else 1e-3 * max(constants.weakest or 1.0, 1e-5)
        )
        method.first_curvature = max(
            lipschitz,
            0.0 if method.manifold.flat else 0.3 * slope / (math.sqrt(p) * problem.space.unit),
        )


def _can_solve(problem: Problem) -> bool:
    return problem.term.has_prox and (problem.space.is_flat or not problem.term.is_constraint)


ROUTE = Route(
    "proximal",
    _build,
    _configure,
    "a penalty that has a prox, and is finite unless the manifold is Euclidean",
    _can_solve,
    lambda problem: not problem.term.is_constraint,
)
