"""Adjusted variance, where only some components may change places."""

import math

from ..linalg.small import blend
from ..runtime.calls import kernel
from ..runtime.structs import Matrix, Offsets, Vector

_TIE = 1e-9


@kernel
def regress(products: Matrix, kinds: Offsets, order: Offsets, squares: Vector, out: Matrix) -> None:
    """Gram-Schmidt on scores, known by their `products`, which are overwritten.

    Place t goes to the score with most left, of those whose kind is kinds[t]. What it has left is
    squares[t], which starts as each score's rounding error. `out` starts as I, and row order[t]
    becomes the mixture of unit length for place t, or zero if there is none.
    """
    p = len(order)
    for j in range(p):
        order[j] = j
    for t in range(p):
        for u in range(t + 1, p):
            i, j = order[t], order[u]
            if kinds[j] == kinds[t] and products[j, j] > products[i, i] + _TIE * abs(
                products[i, i]
            ):
                order[t], order[u], squares[t], squares[u] = j, i, squares[u], squares[t]
        i = order[t]
        squares[t] = pivot = products[i, i] if products[i, i] > squares[t] else 0.0
        for j in order[t + 1 : p if pivot else 0]:
            slope = products[j, i] / pivot
            blend(1.0, products[j], -slope, products[i], products[j])
            blend(1.0, out[j], -slope, out[i], out[j])
        blend(1.0 / math.sqrt(pivot) if pivot else 0.0, out[i], 0.0, out[i], out[i])
