"""L-BFGS for the root of the proximal step eta(X).

The last few points and their steps sit in a ring. The two-loop recursion runs on their table of
inner products, so a direction reads each stored vector twice and writes none but itself.
"""

from ...linalg.blocks import combine, gram
from ...linalg.small import blend, clear, inner, mix
from ...runtime.calls import inline, kernel
from ...runtime.simd import block, square
from ...runtime.structs import Matrix, Struct, Vector


class Memory(Struct):
    """The first guess at the inverse Jacobian is a multiple of P = I + amplification * (the
    projection on rotations X W, with W skew)."""

    ring: Matrix  # blocks of p rows: a slot's point is block 2 slot, and its step the next
    flat: Matrix  # the same memory, with one row for a point and one for a step
    products: Matrix  # [2 a, b] = <X_a, eta_b> and [2 a + 1, b] = <eta_a, eta_b>
    fresh: Matrix  # (2, 2 slots)
    spins: Matrix  # for each slot, the p-by-p W of its step
    flat_spins: Matrix
    spin_products: Matrix
    weights: Matrix  # (1, 2 slots): the direction, in rows of `flat`
    step_weights: Vector
    alphas: Vector
    newest: int
    filled: int  # slots written in this solve
    pairs: int  # consecutive slots that end at `newest`, less one
    scale: float


@inline
def slot_at(memory: Memory, offset: int) -> int:
    """The slot that lies `offset` places after the newest."""
    return (memory.newest + offset) % len(memory.alphas)


@kernel
def record(memory: Memory, slot: int, spinning: bool) -> None:
    """Make `slot` the newest. Recording the newest slot again forgets all the others."""
    follows = slot != memory.newest
    memory.pairs = min(memory.pairs + 1, len(memory.alphas) - 1) if follows else 0
    memory.scale = memory.scale if follows else 1.0
    memory.newest, memory.filled = slot, max(memory.filled, slot + 1)
    flat, fresh, products = memory.flat, memory.fresh, memory.products
    gram(flat[2 * slot : 2 * slot + 2], flat[: 2 * memory.filled], fresh)
    spin = square(memory.spins, slot)
    if spinning:
        gram(
            block(memory.ring, 2 * slot + 1, len(spin)),
            block(memory.ring, 2 * slot, len(spin)),
            spin,
        )
        mix(0.5, spin, -0.5, spin, 0.0, spin)
    else:
        clear(memory.flat_spins[slot])
    for other in range(memory.filled):
        products[2 * slot, other] = fresh[0, 2 * other + 1]
        products[2 * other, slot] = fresh[1, 2 * other]
        products[2 * slot + 1, other] = products[2 * other + 1, slot] = fresh[1, 2 * other + 1]
        overlap = inner(memory.flat_spins[slot], memory.flat_spins[other])
        memory.spin_products[slot, other] = memory.spin_products[other, slot] = overlap


@kernel
def _step_product(memory: Memory, amplification: float, a: int, b: int, c: int) -> float:
    """<eta_a - eta_b, P eta_c>"""
    plain = memory.products[2 * a + 1, c] - memory.products[2 * b + 1, c]
    return float(plain + amplification * (memory.spin_products[a, c] - memory.spin_products[b, c]))


@kernel
def _pair_products(memory: Memory, amplification: float, a: int, b: int) -> tuple[float, float]:
    """<s, y> and <y, P y>, for s = X_b - X_a and y = eta_a - eta_b."""
    table = memory.products
    sy = (table[2 * b, a] - table[2 * a, a]) - (table[2 * b, b] - table[2 * a, b])
    yy = _step_product(memory, amplification, a, b, a) - _step_product(
        memory, amplification, a, b, b
    )
    return sy, yy


@kernel
def direction(memory: Memory, amplification: float, out: Matrix, spin: Vector) -> None:
    """The quasi-Newton direction is out + X spin'; `out` is one flat row."""
    table, q, alphas, weights = (
        memory.products,
        memory.step_weights,
        memory.alphas,
        memory.weights[0],
    )
    clear(q)
    clear(weights)
    q[memory.newest] = 1.0
    for age in range(memory.pairs):
        a, b = slot_at(memory, -age - 1), slot_at(memory, -age)
        sy, yy = _pair_products(memory, amplification, a, b)
        usable = 1e-8 * yy / (1.0 + amplification) < sy < 1e12 * yy
        if age == 0:
            memory.scale = sy / yy if usable else min(2.0 * memory.scale, 1e12)
        alphas[age] = 0.0
        if usable:
            for c in range(memory.filled):
                alphas[age] += q[c] * (table[2 * b, c] - table[2 * a, c]) / sy
            q[a] -= alphas[age]
            q[b] += alphas[age]
    # A scale below 1 comes from over-amplified rotations; eta itself is never too long.
    scale = max(memory.scale, 1.0)
    amplification = max(memory.scale * (1.0 + amplification) / scale - 1.0, 0.0)
    blend(scale, q, 0.0, q, q)
    for age in range(memory.pairs - 1, -1, -1):
        a, b = slot_at(memory, -age - 1), slot_at(memory, -age)
        if alphas[age] != 0.0:
            product = 0.0
            for c in range(memory.filled):
                product += q[c] * _step_product(memory, amplification, a, b, c)
                product += weights[2 * c] * (table[2 * c, a] - table[2 * c, b])
            change = alphas[age] - product / _pair_products(memory, amplification, a, b)[0]
            weights[2 * b] += change
            weights[2 * a] -= change
    clear(spin)
    for c in range(memory.filled):
        weights[2 * c + 1] = q[c]
        blend(1.0, spin, amplification * q[c], memory.flat_spins[c], spin)
    combine(memory.weights, memory.flat[: 2 * memory.filled], 0.0, out, out)
