"""L-BFGS for the root of the force u, whose column j is stiffness_j eta_j.

Unlike the step eta, the force hardly depends on the step lengths, so the pairs stay good when
those change. The two loops run on a table of inner products, so that an iteration reads each pair
only twice, and pairs are kept in single precision, since reading them is the cost.
Small problems keep theirs in double: that is as fast, and amplifies the data's rounding far less.
"""

import math

from ...linalg.small import blend, inner
from ...runtime.calls import inline, internal, kernel
from ...runtime.simd import (
    LANES,
    STRIP,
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
from .rotations import Rotations

_FLUSH = 1e-14  # adding and subtracting this keeps subnormal singles out of the pairs


class Memory(Struct):
    """Pairs s = X_new - X_old and y = u_old - u_new, each scaled to about unit length.

    The first guess at the inverse Jacobian is `scale` times that of the metric plus the rotations'.
    """

    moves: Singles  # p rows a slot
    changes: Singles
    exact_moves: Matrix  # in their place, unless these are empty
    exact_changes: Matrix
    stiffness: Vector  # at the newest point
    moves_force: Vector  # <s_a, u>
    move_changes: Matrix  # [a, b] = <s_a, y_b>, where a is no newer than b
    reciprocals: Vector  # 1 / <s_a, y_a>, or 0 for a pair that is not used
    alphas: Vector
    weights: Vector  # of the pairs in a sum
    depth: int  # slots in use
    newest: int
    pairs: int
    length: float  # |eta| at the newest point
    energy: float  # sum_j |y_j|^2 / stiffness_j for the newest pair
    scale: float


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


@kernel
def _row_dot(rows: Store, row: int, v: Matrix, j: int) -> float:
    a = b = c = d = splat(0.0)
    for k in range(0, v.shape[1], STRIP):
        k1, k2, k3 = k + LANES, k + 2 * LANES, k + 3 * LANES
        a, b = (
            fma(_load(rows, row, k), load(v, j, k), a),
            fma(_load(rows, row, k1), load(v, j, k1), b),
        )
        c, d = (
            fma(_load(rows, row, k2), load(v, j, k2), c),
            fma(_load(rows, row, k3), load(v, j, k3), d),
        )
    return float(total((a + b) + (c + d)))


@kernel
def _row_sum(memory: Memory, rows: Store, scale: float, v: Matrix, j: int, out: Matrix) -> float:
    """out[j] = scale v[j] plus the pairs' rows, by their `weights`. Returns its squared norm."""
    factor, squares, weights = splat(scale), splat(0.0), memory.weights
    for k in range(0, v.shape[1], STRIP):
        k1, k2, k3 = k + LANES, k + 2 * LANES, k + 3 * LANES
        a, b = factor * load(v, j, k), factor * load(v, j, k1)
        c, d = factor * load(v, j, k2), factor * load(v, j, k3)
        for slot in range(memory.pairs):
            if weights[slot] != 0.0:
                row, weight = slot * len(v) + j, splat(weights[slot])
                a, b = fma(weight, _load(rows, row, k), a), fma(weight, _load(rows, row, k1), b)
                c, d = fma(weight, _load(rows, row, k2), c), fma(weight, _load(rows, row, k3), d)
        squares = squares + (fma(a, a, b * b) + fma(c, c, d * d))
        store(out, j, k, a)
        store(out, j, k1, b)
        store(out, j, k2, c)
        store(out, j, k3, d)
    return float(total(squares))


@internal
def forget(memory: Memory, stiffness: Vector, length: float) -> None:
    """Start again from a point whose step has this length."""
    memory.newest, memory.pairs, memory.scale, memory.length = -1, 0, 1.0, length
    blend(1.0, stiffness, 0.0, stiffness, memory.stiffness)


@kernel
def _write_pair(
    memory: Memory,
    j: int,
    size: float,
    stiffness: float,
    points: tuple[Matrix, Matrix],
    steps: tuple[Matrix, Matrix],
) -> tuple[float, float, float]:
    """Column j of the newest pair. Returns its parts of <s, y>, <y, y> and <s, eta>."""
    moves, changes = _pairs(memory)
    row, bias = memory.newest * len(memory.stiffness) + j, splat(_FLUSH)
    before, after = splat(size * memory.stiffness[j]), splat(-size * stiffness)
    sy = yy = su = splat(0.0)
    for k in range(0, steps[1].shape[1], LANES):
        eta = load(steps[1], j, k)
        s = fma(splat(size), load(points[1], j, k) - load(points[0], j, k), bias) - bias
        y = fma(before, load(steps[0], j, k), fma(after, eta, bias)) - bias
        _store(moves, row, k, s)
        _store(changes, row, k, y)
        store(steps[0], j, k, y)
        sy, yy, su = fma(s, y, sy), fma(y, y, yy), fma(s, eta, su)
    return total(sy), total(yy), total(su)


@internal
def record(
    memory: Memory,
    stiffness: Vector,
    length: float,
    points: tuple[Matrix, Matrix],
    steps: tuple[Matrix, Matrix],
) -> float:
    """Add the pair between an old point and a new one. The old step is replaced by y.

    Returns the factor that the pair was scaled by.
    """
    p, forces, table = len(stiffness), memory.moves_force, memory.move_changes
    new = memory.newest = memory.newest + 1 if memory.newest + 1 < memory.depth else 0
    memory.pairs = min(memory.pairs + 1, memory.depth)
    size, memory.length = 1.0 / (memory.length + length + 1e-300), length
    curvature = energy = 0.0
    for a in range(memory.pairs):
        table[a, new], forces[a] = forces[a], 0.0
    for j in range(p):
        sy, yy, su = _write_pair(memory, j, size, stiffness[j], points, steps)
        curvature, energy = curvature + sy, energy + yy / stiffness[j]
        for a in range(memory.pairs):
            own = su if a == new else _row_dot(_pairs(memory)[0], a * p + j, steps[1], j)
            forces[a] += stiffness[j] * own
        memory.stiffness[j] = stiffness[j]
    for a in range(memory.pairs):  # the products with y follow from those with the two forces
        table[a, new] = size * (table[a, new] - forces[a])
    table[new, new] = curvature
    is_usable = 1e-8 * energy < curvature < 1e12 * energy
    memory.reciprocals[new] = 1.0 / curvature if is_usable else 0.0
    memory.energy = energy
    return size


@internal
def rescale(memory: Memory, rotations: Rotations, energy: float) -> None:
    """Fit `scale` to the newest pair, whose y has this squared norm in the inverse metric."""
    if not memory.pairs:
        return
    new = memory.newest
    for i in range(len(rotations.gains) if rotations.active else 0):
        energy += rotations.gains[i] * rotations.changes[new, i] ** 2
    is_usable = memory.reciprocals[new] * energy > 0.0
    fitted = memory.move_changes[new, new] / energy
    memory.scale = fitted if is_usable else min(2.0 * memory.scale, 1e12)


@internal
def first_loop(memory: Memory, rotations: Rotations, eta: Matrix, out: Matrix) -> None:
    """Write the part of the force that the pairs do not explain, and find its rotations."""
    table, alphas, skew = memory.move_changes, memory.alphas, rotations.flat_skew
    if rotations.active:
        blend(1.0, rotations.force, 0.0, rotations.force, skew)
    for age in range(memory.pairs):
        a = _slot(memory, age)
        product = memory.moves_force[a]
        for newer in range(age):
            product -= alphas[_slot(memory, newer)] * table[a, _slot(memory, newer)]
        alphas[a] = product * memory.reciprocals[a] if memory.reciprocals[a] else 0.0
        memory.weights[a] = -alphas[a]
        if rotations.active:
            blend(1.0, skew, -alphas[a], rotations.changes[a], skew)
    for j in range(len(eta)):
        _row_sum(memory, _pairs(memory)[1], memory.stiffness[j], eta, j, out)


@internal
def second_loop(memory: Memory, rotations: Rotations, scale: float, v: Matrix) -> float:
    """From `first_loop`'s result in the inverse metric to the direction, but for its rotations.

    Works in place, and returns the norm.
    """
    p, table, weights, (moves, changes) = (
        len(v),
        memory.move_changes,
        memory.weights,
        _pairs(memory),
    )
    for i in range(len(rotations.gains) if rotations.active else 0):
        rotations.flat_skew[i] *= memory.scale * rotations.gains[i]
    for a in range(memory.pairs):
        weights[a] = 0.0
    for j in range(p):
        for a in range(memory.pairs):
            weights[a] += _row_dot(changes, a * p + j, v, j)
    for age in range(memory.pairs - 1, -1, -1):
        a = _slot(memory, age)
        product = scale * weights[a]
        for older in range(age + 1, memory.pairs):
            product += weights[_slot(memory, older)] * table[_slot(memory, older), a]
        if rotations.active:
            product += inner(rotations.changes[a], rotations.flat_skew)
        is_used = memory.reciprocals[a] != 0.0
        weights[a] = memory.alphas[a] - product * memory.reciprocals[a] if is_used else 0.0
    squares = 0.0
    for j in range(p):
        squares += _row_sum(memory, moves, scale, v, j, v)
    return math.sqrt(squares)
