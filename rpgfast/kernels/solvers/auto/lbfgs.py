"""L-BFGS for the root of the force u, whose column j is stiffness_j eta_j.

Unlike the step eta, the force hardly depends on the step lengths, so the pairs stay good when
those change. The two-loop recursion runs on tables of inner products, so that an iteration reads
each pair only twice, and pairs are kept in single precision, since reading them is the cost.
Small problems keep theirs in double: that is as fast, and amplifies the data's rounding far less.
"""

import math

from ...linalg.small import blend, inner
from ...runtime.calls import inline, internal, kernel
from ...runtime.simd import (
    LANES,
    Lanes,
    fma,
    load,
    load_single,
    splat,
    store,
    store_single,
    total,
)
from ...runtime.structs import Matrix, Singles, Struct, Vector
from .spin import Spin

_FLUSH = 1e-14  # adding and subtracting this keeps subnormal singles out of the pairs


class Memory(Struct):
    """Pairs s = X_new - X_old and y = u_old - u_new, each scaled to about unit length.

    The first guess at the inverse Jacobian is a multiple of diag(1 / stiffness) plus the spin's.
    """

    moves: Singles  # p rows a slot
    changes: Singles
    exact_moves: Matrix  # in their place, unless these are empty
    exact_changes: Matrix
    stiffness: Vector  # at the newest point
    moves_force: Matrix  # [a, j] = <s_a, u> in column j
    changes_force: Matrix
    move_changes: Matrix  # [a, b] = <s_a, y_b>, where a is no newer than b
    change_changes: Matrix  # [a slots + b, j] = <y_a, y_b> in column j
    compliance: Vector  # 1 / stiffness
    alphas: Vector
    move_weights: Vector  # the direction, in pairs
    change_weights: Vector
    depth: int  # slots in use
    newest: int
    pairs: int
    length: float  # |eta| at the newest point
    scale: float  # of the first guess


Store = tuple[Singles, Matrix]


@inline
def _pairs(memory: Memory) -> tuple[Store, Store]:
    return (memory.moves, memory.exact_moves), (memory.changes, memory.exact_changes)


@inline
def _load(rows: Store, i: int, k: int) -> Lanes:
    return load(rows[1], i, k) if len(rows[1]) else load_single(rows[0], i, k)


@inline
def _store(rows: Store, i: int, k: int, value: Lanes) -> None:
    if len(rows[1]):
        store(rows[1], i, k, value)
    else:
        store_single(rows[0], i, k, value)


@inline
def _slot(memory: Memory, age: int) -> int:
    slot = memory.newest - age
    return slot if slot >= 0 else slot + memory.depth


@internal
def forget(memory: Memory, stiffness: Vector, length: float) -> None:
    """Start again from a point whose step has this length."""
    memory.newest, memory.pairs, memory.scale, memory.length = 0, 0, 1.0, length
    for j in range(len(stiffness)):
        memory.stiffness[j], memory.compliance[j] = stiffness[j], 1.0 / stiffness[j]


@kernel
def _write_pair(
    memory: Memory,
    j: int,
    size: float,
    stiffness: float,
    points: tuple[Matrix, Matrix],
    steps: tuple[Matrix, Matrix],
) -> float:
    """Column j of the newest pair, and its products. Returns its part of <s, y>."""
    new, (moves, changes) = memory.newest, _pairs(memory)
    row, bias = new * len(memory.stiffness) + j, splat(_FLUSH)
    before, after = splat(size * memory.stiffness[j]), splat(-size * stiffness)
    sy = yy = su = yu = splat(0.0)
    for k in range(0, steps[1].shape[1], LANES):
        eta = load(steps[1], j, k)
        s = fma(splat(size), load(points[1], j, k) - load(points[0], j, k), bias) - bias
        y = fma(before, load(steps[0], j, k), fma(after, eta, bias)) - bias
        _store(moves, row, k, s)
        _store(changes, row, k, y)
        sy, yy, su, yu = fma(s, y, sy), fma(y, y, yy), fma(s, eta, su), fma(y, eta, yu)
    memory.change_changes[new * len(memory.alphas) + new, j] = total(yy)
    memory.moves_force[new, j] = stiffness * total(su)
    memory.changes_force[new, j] = stiffness * total(yu)
    return float(total(sy))


@internal
def record(
    memory: Memory,
    stiffness: Vector,
    length: float,
    points: tuple[Matrix, Matrix],
    steps: tuple[Matrix, Matrix],
) -> float:
    """Add the pair between an old point and a new one. Returns the factor that it was scaled by.

    The older pairs' products with y follow from their products with the two forces.
    """
    p, slots, eta = len(stiffness), len(memory.alphas), steps[1]
    moves, changes = _pairs(memory)
    new = memory.newest = memory.newest + 1 if memory.newest + 1 < memory.depth else 0
    memory.pairs = min(memory.pairs + 1, memory.depth)
    size, memory.length = 1.0 / (memory.length + length + 1e-300), length
    for age in range(memory.pairs):
        memory.move_changes[_slot(memory, age), new] = 0.0
    for j in range(p):
        memory.move_changes[new, new] += _write_pair(memory, j, size, stiffness[j], points, steps)
        for age in range(1, memory.pairs):
            a = _slot(memory, age)
            row = a * p + j
            s0 = s1 = y0 = y1 = splat(0.0)
            for k in range(0, eta.shape[1], 2 * LANES):
                first, second = load(eta, j, k), load(eta, j, k + LANES)
                s0 = fma(_load(moves, row, k), first, s0)
                s1 = fma(_load(moves, row, k + LANES), second, s1)
                y0 = fma(_load(changes, row, k), first, y0)
                y1 = fma(_load(changes, row, k + LANES), second, y1)
            su, yu = stiffness[j] * total(s0 + s1), stiffness[j] * total(y0 + y1)
            memory.move_changes[a, new] += size * (memory.moves_force[a, j] - su)
            yy = size * (memory.changes_force[a, j] - yu)
            memory.change_changes[a * slots + new, j] = yy
            memory.change_changes[new * slots + a, j] = yy
            memory.moves_force[a, j], memory.changes_force[a, j] = su, yu
        memory.stiffness[j], memory.compliance[j] = stiffness[j], 1.0 / stiffness[j]
    return size


@kernel
def _two_loops(memory: Memory, spin: Spin) -> float:
    """The direction's weights on the pairs, and its spin. Returns its weight on eta."""
    slots, table, compliance = len(memory.alphas), memory.move_changes, memory.compliance
    alphas, move_weights, turn = memory.alphas, memory.move_weights, spin.flat_turn
    if spin.active:
        blend(1.0, spin.force, 0.0, spin.force, turn)
    for age in range(memory.pairs):
        a = _slot(memory, age)
        sy, plain = table[a, a], inner(memory.change_changes[a * slots + a], compliance)
        usable = 1e-8 * plain < sy < 1e12 * plain
        if age == 0:
            yy = plain
            for i in range(len(turn) if spin.active else 0):
                yy += spin.gains[i] * spin.changes[a, i] ** 2
            memory.scale = sy / yy if usable else min(2.0 * memory.scale, 1e12)
        product = 0.0
        for j in range(len(compliance)):
            product += memory.moves_force[a, j]
        for newer in range(age):
            product -= alphas[_slot(memory, newer)] * table[a, _slot(memory, newer)]
        alphas[a] = product / sy if usable else 0.0
        if spin.active:
            blend(1.0, turn, -alphas[a], spin.changes[a], turn)
    # A scale below 1 comes from over-amplified rotations; eta itself is never too long.
    scale = max(memory.scale, 1.0)
    for i in range(len(turn) if spin.active else 0):
        turn[i] *= memory.scale * spin.gains[i]
    for age in range(memory.pairs - 1, -1, -1):
        a = _slot(memory, age)
        move_weights[a], memory.change_weights[a] = 0.0, -scale * alphas[a]
        if alphas[a] == 0.0:
            continue
        product = scale * inner(memory.changes_force[a], compliance)
        for other in range(memory.pairs):
            b = _slot(memory, other)
            if alphas[b] != 0.0:
                mixed = inner(memory.change_changes[a * slots + b], compliance)
                product -= scale * alphas[b] * mixed
                product += move_weights[b] * table[b, a] if other > age else 0.0
        if spin.active:
            product += inner(spin.changes[a], turn)
        move_weights[a] = alphas[a] - product / table[a, a]
    return scale


@internal
def aim(memory: Memory, spin: Spin, x: Matrix, eta: Matrix, out: Matrix) -> float:
    """The quasi-Newton target is out + X spin.turn'. Returns |out - x|."""
    p, (moves, changes) = len(x), _pairs(memory)
    scale, squares = splat(_two_loops(memory, spin)), splat(0.0)
    for j in range(p):
        for k in range(0, x.shape[1], 4 * LANES):
            k1, k2, k3 = k + LANES, k + 2 * LANES, k + 3 * LANES
            a, b = scale * load(eta, j, k), scale * load(eta, j, k1)
            c, d = scale * load(eta, j, k2), scale * load(eta, j, k3)
            for age in range(memory.pairs):
                slot = _slot(memory, age)
                if memory.alphas[slot] == 0.0:
                    continue
                row, s = slot * p + j, splat(memory.move_weights[slot])
                y = splat(memory.change_weights[slot] * memory.compliance[j])
                a = fma(s, _load(moves, row, k), fma(y, _load(changes, row, k), a))
                b = fma(s, _load(moves, row, k1), fma(y, _load(changes, row, k1), b))
                c = fma(s, _load(moves, row, k2), fma(y, _load(changes, row, k2), c))
                d = fma(s, _load(moves, row, k3), fma(y, _load(changes, row, k3), d))
            squares = squares + (fma(a, a, b * b) + fma(c, c, d * d))
            store(out, j, k, load(x, j, k) + a)
            store(out, j, k1, load(x, j, k1) + b)
            store(out, j, k2, load(x, j, k2) + c)
            store(out, j, k3, load(x, j, k3) + d)
    return math.sqrt(total(squares))
