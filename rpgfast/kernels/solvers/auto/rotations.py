"""Longer steps along rotations X W, with W skew.

If f(X Q) = f(X) for orthogonal Q, only the penalty resists a rotation, so under a weak one these
are the slow directions. L-BFGS's first guess gets a gain for each pair of columns.
"""

from ...linalg.blocks import gram
from ...linalg.small import clear
from ...runtime.calls import internal
from ...runtime.structs import Matrix, Struct, Vector


class Rotations(Struct):
    allowed: bool  # f is invariant
    active: bool  # some gain is worth its cost
    reach: float  # lowered when amplified steps fail
    shares: Matrix  # [i, j]: how much of column j lies on the support of column i
    gains: Vector  # p-by-p, flat like those below
    force: Vector  # the W of the force at the newest point
    changes: Matrix  # and of each pair's y
    skew: Matrix  # the W of the direction
    flat_skew: Vector


@internal
def set_gains(rotations: Rotations, stiffness: Vector, penalties: Vector, unit: float) -> None:
    """A rotation meets the full stiffness where it fills in zeros, and elsewhere the kinks that
    it crosses, in proportion to the two columns' penalties. `unit` turns those into stiffness."""
    p, active = len(stiffness), False
    for i in range(p):
        for j in range(i):
            filled = stiffness[i] * (1.0 - rotations.shares[i, j])
            filled += stiffness[j] * (1.0 - rotations.shares[j, i])
            kinks = unit * (penalties[i] + penalties[j]) / rotations.reach
            plain = 2.0 / (stiffness[i] + stiffness[j])
            gain = 0.0
            if kinks > 0.0:
                gain = min(2.0 / (max(filled, 0.0) + kinks) - plain, 1e10 * plain)
            rotations.gains[i * p + j] = rotations.gains[j * p + i] = max(gain, 0.0)
            active |= gain > 0.3 * plain
    rotations.active = active


@internal
def follow(
    rotations: Rotations, slot: int, size: float, stiffness: Vector, x: Matrix, eta: Matrix
) -> None:
    """Take the force's W at a new point, and its change, times `size`, into `slot`."""
    change, force, products, p = rotations.changes[slot], rotations.force, rotations.skew, len(x)
    if not rotations.active:
        clear(change)
        return
    gram(eta, x, products)
    for i in range(p):
        for j in range(p):
            entry = 0.5 * (stiffness[i] * products[i, j] - stiffness[j] * products[j, i])
            change[i * p + j], force[i * p + j] = size * (force[i * p + j] - entry), entry
