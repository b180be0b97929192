"""The largest eigenpairs of a symmetric matrix: reduction to a tridiagonal T, bisection, and one
twisted factorisation for each vector.

Unlike SciPy's LAPACK, this runs without the GIL, rounds alike for any number of BLAS threads, and
takes microseconds at order 20. It does not separate the vectors of a tight cluster.
"""

import math

from ..runtime.calls import internal, kernel
from ..runtime.simd import LANES, fma, if_less, load, splat, store, total
from ..runtime.structs import Matrix, Vector
from .blocks import row_dot

# The rows of `work`. T has a diagonal and a band, whose entry k couples k - 1 with k.
_DIAGONAL, _BAND, _V, _W, _IMAGE = range(5)
WORK_ROWS = 5
_TINY = 1e-100  # stands for zero in a division; the matrix has a norm of at most 1


@kernel
def _tridiagonalise(a: Matrix, work: Matrix) -> None:
    """T = H a H' by reflections I - u u', from the last row up. Row k of a receives its u.

    A reflection changes a by -v w' - w v'. The next one's pass over the lower triangle, which
    forms the image a u, applies that as it goes.
    """
    for k in range(len(a) - 1, -1, -1):
        squares = 0.0
        for j in range(k):
            a[k, j] -= work[_V, k] * work[_W, j] + work[_W, k] * work[_V, j]
            squares += a[k, j] * a[k, j]
        work[_DIAGONAL, k] = a[k, k] - 2.0 * work[_V, k] * work[_W, k]
        scale = 0.0
        if squares > _TINY:
            work[_BAND, k] = band = -math.copysign(math.sqrt(squares), a[k, k - 1])
            scale = 1.0 / math.sqrt(squares - band * a[k, k - 1])
            a[k, k - 1] -= band
        for j in range(a.shape[1]):
            a[k, j] *= scale * (j < k)
        for i in range(k):
            v, w, u = splat(-work[_V, i]), splat(-work[_W, i]), splat(a[k, i])
            image = splat(0.0)
            for j in range(0, i + 1, LANES):
                entry = fma(v, load(work, _W, j), fma(w, load(work, _V, j), load(a, i, j)))
                store(a, i, j, entry)
                image = fma(entry, load(a, k, j), image)
                if j + LANES <= i:  # below the diagonal block, so it also stands for its mirror
                    store(work, _IMAGE, j, fma(entry, u, load(work, _IMAGE, j)))
            work[_IMAGE, i] = total(image)
        overlap = 0.0
        for i in range(k):
            overlap += work[_IMAGE, i] * a[k, i]
        for j in range(0, k, LANES):
            store(work, _V, j, load(a, k, j))
            store(work, _W, j, fma(splat(-0.5 * overlap), load(a, k, j), load(work, _IMAGE, j)))


@kernel
def _bisect(work: Matrix, order: int, first: int) -> None:
    """work[_IMAGE, j] = the eigenvalue of T with first + j above it, for each lane j.

    T - x I has as many positive pivots as T has eigenvalues above x. Each pass counts at three
    points, since their divisions overlap, and keeps a quarter of the interval.
    """
    for j in range(LANES):
        work[_IMAGE, j] = first + j + 0.5
    zero, one, rank = splat(0.0), splat(1.0), load(work, _IMAGE, 0)
    low, step = splat(-1.0), splat(0.5)
    for _ in range(27):
        a = b = c = one
        above_a = above_b = above_c = zero
        for k in range(order):
            coupling = splat(work[_BAND, k] * work[_BAND, k] + _TINY)
            shifted = splat(work[_DIAGONAL, k]) - (low + step + step)
            a = shifted + step - coupling / a
            b = shifted - coupling / b
            c = shifted - step - coupling / c
            above_a = above_a + if_less(a, zero, zero, one)
            above_b = above_b + if_less(b, zero, zero, one)
            above_c = above_c + if_less(c, zero, zero, one)
        low = low + if_less(above_a, rank, zero, step) + if_less(above_b, rank, zero, step)
        low, step = low + if_less(above_c, rank, zero, step), step * splat(0.25)
    store(work, _IMAGE, 0, low)


@kernel
def _twisted_vector(work: Matrix, order: int, value: float, out: Matrix, row: int) -> float:
    """out[row] = z with (T - value I) z = gamma e_r and z_r = 1, at the r where |gamma| is least.

    Returns gamma. This is one step of inverse iteration, from the best start.
    """
    down = up = 0.0
    for k in range(order):  # the multipliers of elimination from the top, and from the bottom
        back = order - 1 - k
        work[_V, k], work[_W, back] = down, up
        down = work[_DIAGONAL, k] - value - down * work[_BAND, k]
        down = work[_BAND, k + 1] / (down + _TINY)
        up = work[_DIAGONAL, back] - value - up * work[_BAND, back + 1]
        up = work[_BAND, back] / (up + _TINY)
    gamma, twist = math.inf, 0
    for k in range(order):
        pivot = work[_DIAGONAL, k] - value
        pivot -= work[_V, k] * work[_BAND, k] + work[_W, k] * work[_BAND, k + 1]
        if abs(pivot) < abs(gamma):
            gamma, twist = pivot, k
    out[row, twist] = 1.0
    for k in range(twist, 0, -1):
        out[row, k - 1] = -work[_V, k] * out[row, k]
    for k in range(twist, order - 1):
        out[row, k + 1] = -work[_W, k] * out[row, k]
    return gamma


@internal
def remove_multiple(u: Matrix, i: int, out: Matrix, j: int) -> float:
    """out[j] -= <u[i], out[j]> u[i], and returns that product. It projects for |u[i]|^2 = 1, and
    reflects for 2."""
    products = splat(0.0)
    for k in range(0, u.shape[1], LANES):
        products = fma(load(u, i, k), load(out, j, k), products)
    product = float(total(products))
    for k in range(0, u.shape[1], LANES):
        store(out, j, k, fma(splat(-product), load(u, i, k), load(out, j, k)))
    return product


@internal
def top_eigenpairs(a: Matrix, work: Matrix, values: Vector, vectors: Matrix) -> bool:
    """The largest eigenvalues of `a`, which has |a|_F <= 1 and is overwritten, in falling order.

    Rows of `vectors` get their eigenvectors, not normalised. `work` and `vectors` start as zeros,
    and all rows are padded beyond the order. False if a residual is above rounding error.
    """
    order = len(a)
    _tridiagonalise(a, work)
    for j in range(len(values)):
        if j % LANES == 0:
            _bisect(work, order, j)
        gamma = _twisted_vector(work, order, work[_IMAGE, j % LANES], vectors, j)
        squares = row_dot(vectors, vectors, j)
        if not gamma * gamma < 1e-28 * squares < math.inf:
            return False
        values[j] = work[_IMAGE, j % LANES] + gamma / squares  # the Rayleigh quotient
    for k in range(order):
        for j in range(len(values)):
            remove_multiple(a, k, vectors, j)
    return True
