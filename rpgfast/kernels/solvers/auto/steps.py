"""A step length for each column, from the curvature of the Lagrangian there.

On real data the components' variances differ by orders of magnitude, and one length for all would
be the strongest's. The curvatures are read from the prox's multipliers, since a Lipschitz constant
is pessimistic, and may be unknown.
"""

import math

from ...interface import bending
from ...linalg.blocks import row_dot
from ...linalg.small import blend
from ...manifolds.normals import pair
from ...prox.dual import THETA
from ...runtime.calls import internal, kernel
from .state import QuasiNewton, note_step, rough_step

# A retraction fills in zeros, which costs penalty in proportion to |eta|^2. This floor also keeps
# one long step from thresholding a weak column down to a single entry.
_PENALTY_SHARE = 0.3
_OVERLAP_POWER = 0.7  # below 1, as strong columns overlap more than the average


@internal
def adopt_curvatures(method: QuasiNewton) -> None:
    """Set the steps from the curvatures in `wanted`."""
    wanted, highest = method.wanted, 0.0
    for j in range(len(wanted)):
        highest = max(highest, wanted[j])
    method.step = 1.0 / highest
    for j in range(len(wanted)):
        method.scales[j] = highest / wanted[j]
        method.stiffness[j] = wanted[j] / method.first_curvature


@kernel
def _measure_curvatures(method: QuasiNewton) -> None:
    prox, wanted, step = method.prox, method.wanted, method.step
    share = 0.0 if method.manifold.flat else _PENALTY_SHARE * len(wanted) / method.squared_norm
    for j in range(len(wanted)):
        least = max(share * prox.column_values[j], 1e-12 * method.lipschitz)
        wanted[j] = step * max(method.floors[j], least)
        method.least[j] = max(least, min(method.floors[j], method.least_curvature))
    shared = method.is_level or not prox.penalty.columnwise or prox.normals.soft > 0
    shift = step * method.trust * method.smooth.curvature
    bending(prox.normals, prox.vectors[THETA], shift, shared, wanted)
    if method.is_relaxed and not shared:  # a row meets only the multipliers of its support
        for j in range(len(wanted)):
            own = max(
                step * max(method.least[j], method.floors[j]),
                shift - prox.vectors[THETA][pair(j, j)[0]],
            )
            wanted[j] = own + (wanted[j] - own) * method.overlap**_OVERLAP_POWER
    highest = 0.0
    for j in range(len(wanted)):
        highest = max(highest, wanted[j])
    for j in range(len(wanted)):
        wanted[j] = (highest if shared else wanted[j]) / step


@internal
def tune_steps(method: QuasiNewton, freedom: float) -> None:
    """Follow the curvatures, by at most a factor of `freedom`, and loosely: a change costs a prox.

    The last step that was solved for must be that of x.
    """
    _measure_curvatures(method)
    wanted, is_due = method.wanted, False
    for j in range(len(wanted)):
        length = method.step * method.scales[j]
        ratio = length * wanted[j]
        is_due |= not 0.65 < ratio < 1.4
        wanted[j] = min(max(ratio, 1.0 / freedom), freedom) / length
    if not is_due:
        return
    if freedom == math.inf or not method.is_relaxed:
        adopt_curvatures(method)
        note_step(method, rough_step(method, method.x, method.eta))
        return
    # The force hardly changes, so the model's new minimum follows without another prox.
    for j in range(len(wanted)):
        before = 1.0 / (method.step * method.scales[j])
        method.value += (
            0.5 * row_dot(method.eta, method.eta, j) * before * (1.0 - before / wanted[j])
        )
    adopt_curvatures(method)


@internal
def halve_steps(method: QuasiNewton) -> None:
    blend(2.0 * method.first_curvature, method.stiffness, 0.0, method.stiffness, method.wanted)
    blend(1.0, method.wanted, 0.0, method.wanted, method.floors)
    adopt_curvatures(method)
    method.trust = min(1.0, 2.0 * method.trust)
    method.restarts += 1
