"""Extreme eigenvalues of a large operator, from products alone.

ARPACK multiplies one vector at a time, where a pass over the data serves eight for the same price.
It also misses repeated eigenvalues, and its restarts cannot be seeded in every SciPy.
"""

import numpy as np

from .._base.checks import Array
from .operators import Operator

_ROUNDING = 4 * np.finfo(np.float64).eps
_BLOCKS = 5  # in the basis, before it is cut back to two
_MOST_STEPS = 5000
_NORM_STEPS = 40  # leave an error of 0.1% where the spectrum is densest at its end


def _new_directions(rows: Array, basis: Array) -> Array:
    """Orthonormal rows for what `rows` have outside the orthonormal `basis`."""
    for least in 1e-14, 0.1:  # what shrinks again in the second round was only rounding error
        before = np.einsum("ij,ij->i", rows, rows)
        rows = rows - rows @ basis.T @ basis
        products = rows @ rows.T
        kept = np.flatnonzero((squares := products.diagonal()) > least**2 * before)
        scales = squares[kept] ** -0.5
        values, vectors = np.linalg.eigh(products[np.ix_(kept, kept)] * np.outer(scales, scales))
        mixture = np.zeros((np.count_nonzero(free := values > 1e-12), len(rows)))
        mixture[:, kept] = (vectors[:, free] / np.sqrt(values[free])).T * scales
        rows = mixture @ rows
    return rows


def top_eigenpairs(operator: Operator, count: int, tol: float) -> tuple[Array, Array]:
    """Block Lanczos, until a step raises none of the `count` values by more than `tol` of itself.

    A restart keeps the latest two sets of Ritz vectors, which loses hardly any speed (Stathopoulos
    and Saad's GD+k). The values never exceed the true ones.
    """
    n = operator.n
    width = min(-(-count // 4) * 4, n)
    basis, images = np.empty((2, _BLOCKS * width, n))
    small, earlier = np.empty((len(basis), len(basis))), np.zeros((0, width))
    new = _new_directions(np.random.default_rng(0).standard_normal((width, n)), basis[:0])
    size, before, unit, noise = 0, np.full(count, -np.inf), 0.0, 0.0
    moving = np.ones(width, bool)
    for step in range(_MOST_STEPS):
        block, size = slice(size, size + len(new)), size + len(new)
        basis[block], images[block] = new, operator.rows_product(new)
        unit = unit or float(np.abs(images[block]).max()) or 1.0  # squares must not overflow
        images[block] /= unit
        small[block, :size] = images[block] @ basis[:size].T
        if not step:  # no gain below the products' own error is real
            noise = float(np.abs(small[block, block] - small[block, block].T).max())
        values, vectors = np.linalg.eigh(small[:size, :size])
        values, ritz = values[::-1][:count], vectors[:, ::-1][:, :width]
        moved, floor = ritz.T @ images[:size], noise + _ROUNDING * values[0]
        # A short residual shows that the next step would gain little, and saves it.
        squares = np.einsum("ij,ij->i", moved[:count], moved[:count]) - values**2
        is_close = squares < (0.25 * tol - 1e-12) * values**2
        moving[:count] = (values - before > tol * abs(values) + floor) & ~is_close
        if not moving[:count].any() or not len(new := _new_directions(moved[moving], basis[:size])):
            return unit * values, (ritz[:, :count].T @ basis[:size]).T
        if size + len(new) > len(basis):
            both = np.hstack([ritz, np.pad(earlier, ((0, size - len(earlier)), (0, 0)))])
            kept = np.linalg.qr(both)[0].T
            lower, cut = np.tril(small[:size, :size]), len(kept)
            small[:cut, :cut] = kept @ (lower + np.tril(lower, -1).T) @ kept.T
            basis[:cut], images[:cut] = kept @ basis[:size], kept @ images[:size]
            size, ritz = cut, kept @ ritz
        before, earlier = np.maximum(before, values), ritz  # so that jitter is no gain
    raise RuntimeError(
        f"the {count} largest eigenvalue(s) of the data's {n} x {n} matrix did not converge in "
        f"{_MOST_STEPS} Lanczos steps: the matrix is not symmetric, or others lie extremely close "
        "to them. A dense array is solved directly up to an order of 1500"
    )


def norm_estimate(operator: Operator) -> float:
    """The largest magnitude of any eigenvalue, from below, by Lanczos's three-term recurrence."""
    vector = np.random.default_rng(0).standard_normal(operator.n)
    vector, previous, coupling = vector / np.linalg.norm(vector), 0.0 * vector, 0.0
    small, unit = np.zeros((_NORM_STEPS + 1, _NORM_STEPS + 1)), 0.0
    for step in range(_NORM_STEPS):
        image = operator.rows_product(vector[None])[0]
        unit = unit or float(np.abs(image).max()) or 1.0
        image = image / unit - coupling * previous
        small[step, step] = vector @ image
        image -= small[step, step] * vector
        if (coupling := float(np.linalg.norm(image))) <= 1e-10:
            break
        small[step + 1, step], previous, vector = coupling, vector, image / coupling
    return unit * float(np.abs(np.linalg.eigvalsh(small[:-1, :-1])).max())
