"""From dense data to the default start, in two calls without the GIL."""

import math

from ..runtime.calls import internal, kernel
from ..runtime.simd import LANES, if_less, load, magnitude, splat, store, total
from ..runtime.structs import Matrix, Vector
from ..runtime.turns import await_turn, give_turn
from .blocks import add, combine, dot, gram, row_dot, row_scale, unpack
from .eigen import WORK_ROWS, remove_multiple, top_eigenpairs

SMALLEST, LARGEST = 1e-100, 1e100  # sizes between these need no closer look
ASYMMETRY = 1e-6  # of the largest entry, as single precision may leave


@kernel
def lay_out(source: Matrix, out: Matrix) -> float:
    """Copy `source` into padded rows, and return the sum of its magnitudes."""
    sizes = splat(0.0)
    for i in range(len(out)):
        for j in range(out.shape[1]):
            out[i, j] = source[i, j] if j < source.shape[1] else 0.0
        for j in range(0, out.shape[1], LANES):
            sizes = sizes + magnitude(load(out, i, j))
    return float(total(sizes))


@kernel
def centre(a: Matrix) -> None:
    """Take each column's mean from it. A constant column becomes exactly zero.

    Checkpoints hash the result, so the sums must stay in the order of the rows.
    """
    zero = splat(0.0)
    for k in range(0, a.shape[1], LANES):
        first = load(a, 0, k)
        sums = spread = zero
        for i in range(len(a)):
            sums = sums + load(a, i, k)
            spread = spread + magnitude(load(a, i, k) - first)
        mean = if_less(zero, spread, sums / splat(float(len(a))), first)
        for i in range(len(a)):
            store(a, i, k, load(a, i, k) - mean)


@kernel
def tall_gram(a: Matrix, transposed: Matrix, out: Matrix) -> None:
    """out = A'A, exactly symmetric. `transposed` is (n, m) scratch."""
    unpack(a, transposed)
    combine(transposed, a, 0.0, out, out)


@kernel
def symmetrise(c: Matrix) -> bool:
    """Average C with its transpose. False if they differ by more than rounding."""
    largest = difference = 0.0
    for first in range(0, len(c), 32):  # in bands, so that the mirror entries stay in cache
        for j in range(min(first + 32, len(c))):
            for i in range(max(first, j), min(first + 32, len(c))):
                largest = max(largest, abs(c[i, j]), abs(c[j, i]))
                difference = max(difference, abs(c[i, j] - c[j, i]))
                c[i, j] = c[j, i] = 0.5 * (c[i, j] + c[j, i])
    return difference <= ASYMMETRY * largest


@kernel
def column_squares(a: Matrix, out: Vector) -> None:
    """The diagonal of A'A."""
    for j in range(len(out)):
        out[j] = 0.0
    for i in range(len(a)):
        for j in range(len(out)):
            out[j] += a[i, j] * a[i, j]


@kernel
def _orthonormalise(rows: Matrix) -> bool:
    """Gram-Schmidt, with each row's largest entry made positive. False unless the rows are nearly
    orthogonal already, since only then is one pass enough."""
    for j in range(len(rows)):
        overlaps = 0.0
        for i in range(j):
            overlap = remove_multiple(rows, i, rows, j)
            overlaps += overlap * overlap
        squares, largest = row_dot(rows, rows, j), 0.0
        if not overlaps + 1e-280 < 1e-6 * squares < math.inf:
            return False
        for k in range(rows.shape[1]):
            if abs(rows[j, k]) > abs(largest):
                largest = rows[j, k]
        row_scale(math.copysign(1.0 / math.sqrt(squares), largest), rows, j, rows)
    return True


@internal
def find_axes(
    factor: Matrix, square: Matrix, scratch: Matrix, rows: Matrix, values: Vector, out: Matrix
) -> bool:
    """`principal_axes`, for kernels."""
    order = len(factor) or len(square)
    for i in range(len(scratch)):
        for k in range(0, scratch.shape[1], LANES):
            store(scratch, i, k, splat(0.0))
    a, work = scratch[:order], scratch[order : order + WORK_ROWS]
    vectors = scratch[order + WORK_ROWS :]
    if not len(square):
        gram(factor, factor, a)
    size = lay_out(square if len(square) else a, a)
    add(1.0 / size, a, 0.0, a, a)  # first, so that the squares cannot overflow
    norm = math.sqrt(dot(a, a))
    add(1.0 / norm, a, 0.0, a, a)
    if not top_eigenpairs(a, work, values, vectors):
        return False
    for j in range(len(values)):
        values[j] = max(values[j], 0.0) * norm * size
    if len(factor):
        combine(vectors, factor, 0.0, rows, rows)
        vectors = rows
    is_orthonormal = _orthonormalise(vectors)
    unpack(vectors, out)
    return is_orthonormal


@kernel
def principal_axes(
    factor: Matrix, square: Matrix, scratch: Matrix, rows: Matrix, values: Vector, out: Matrix
) -> bool:
    """The p leading eigenvalues and, in `out` (n, p), eigenvectors of C. False on a failure.

    C is `square` if `factor` is empty. Otherwise it is A'A for A = `factor`, and `square` is A A',
    or empty if that is to be formed here. `rows` is a point's scratch.
    """
    give_turn()
    found = find_axes(factor, square, scratch, rows, values, out)
    await_turn()
    return found
