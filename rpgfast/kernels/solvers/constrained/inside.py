"""Proximal gradient steps, for a smooth term that is infinite outside the constraint.

The augmented Lagrangian nears a bound from beyond it, which such a term forbids.
"""

import math

from ...interface import RUNNING, STALLED, shrink
from ...linalg.blocks import add, dot
from ...runtime.calls import internal
from .merit import Lagrangian, place, split


@internal
def step_inside(method: Lagrangian) -> int:
    """Try one step of `length` on a flat manifold with D = I. Its subgradient becomes Z.

    The next length is Barzilai and Borwein's.
    """
    here, trial, step, length = method.here, method.trial, method.lbfgs.step, method.lbfgs.length
    add(1.0, here.x, -length, here.gradient, step)
    shrink(method.inner, length, step, method.zeros, trial.x)
    add(1.0 / length, step, -1.0 / length, trial.x, method.z)
    place(method, trial)
    split(method, trial, method.z, method.lipschitz)
    add(1.0, trial.x, -1.0, here.x, step)
    squares = dot(step, step)
    if not trial.value < here.value + here.noise - 1e-4 * squares / length:
        method.lbfgs.length *= 0.25
        return RUNNING if method.lbfgs.length * method.lipschitz > 1e-16 else STALLED
    add(1.0, trial.gradient, -1.0, here.gradient, method.lbfgs.direction)
    curvature = dot(step, method.lbfgs.direction)
    method.lbfgs.length = squares / curvature if 0.0 < curvature < math.inf else 2.0 * length
    method.lbfgs.length = min(method.lbfgs.length, 1e12 / method.lipschitz)
    method.here, method.trial = trial, here
    return RUNNING
