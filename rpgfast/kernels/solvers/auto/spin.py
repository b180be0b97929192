"""Longer steps along rotations X W, with W skew.

If f(X Q) = f(X) for orthogonal Q, only the penalty resists a rotation, so under a weak one these
are the slow directions. L-BFGS's first guess gets a gain for each pair of columns.
"""

from ...linalg.blocks import gram
from ...linalg.small import clear
from ...runtime.calls import internal
from ...runtime.structs import Matrix, Struct, Vector


class Spin(Struct):
    allowed: bool  # f is invariant
    active: bool  # some gain is worth its cost
    reach: float  # lowered when amplified steps fail
    shares: Matrix  # [i, j]: how much of column j lies on the support of column i
    gains: Vector  # p-by-p, flat like those below
    force: Vector  # the W of the force at the newest point
    changes: Matrix  # and of each pair's y
    turn: Matrix  # the W of the direction
    flat_turn: Vector


@internal
def set_gains(spin: Spin, stiffness: Vector, penalties: Vector, unit: float) -> None:
    """A rotation meets the full stiffness where it fills in zeros, and elsewhere the kinks that
    it crosses, in proportion to the two columns' penalties. `unit` turns those into stiffness."""
    p, active = len(stiffness), False
    for i in range(p):
        for j in range(i):
            filled = stiffness[i] * (1.0 - spin.shares[i, j])
            filled += stiffness[j] * (1.0 - spin.shares[j, i])
            kinks = unit * (penalties[i] + penalties[j]) / spin.reach
            plain = 2.0 / (stiffness[i] + stiffness[j])
            gain = 0.0
            if kinks > 0.0:
                gain = min(2.0 / (max(filled, 0.0) + kinks) - plain, 1e10 * plain)
            spin.gains[i * p + j] = spin.gains[j * p + i] = max(gain, 0.0)
            active |= gain > 0.3 * plain
    spin.active = active


@internal
def follow(spin: Spin, slot: int, size: float, stiffness: Vector, x: Matrix, eta: Matrix) -> None:
    """Take the force's W at a new point, and its change, times `size`, into `slot`."""
    change, force, products, p = spin.changes[slot], spin.force, spin.turn, len(x)
    if not spin.active:
        clear(change)
        return
    gram(eta, x, products)
    for i in range(p):
        for j in range(p):
            entry = 0.5 * (stiffness[i] * products[i, j] - stiffness[j] * products[j, i])
            change[i * p + j], force[i * p + j] = size * (force[i * p + j] - entry), entry
