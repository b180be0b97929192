"""What a user's smooth term does not say about itself, measured at the start."""

import math

from ..interface import Smooth, evaluate
from ..linalg.blocks import add, copy, dot, pack, rotate_pair
from ..runtime.calls import kernel
from ..runtime.structs import Matrix


@kernel
def probe(
    smooth: Smooth, start: Matrix, spin: bool, flat: bool, work: Matrix, tridiagonal: Matrix
) -> tuple[int, float, bool]:
    """Lanczos steps on the Hessian, by differences of gradients.

    `work` holds six points, the first a unit vector to begin with. Returns the number of steps
    written to `tridiagonal`, |gradient|, and whether f ignores a rotation of the columns.
    """
    p = start.shape[1]
    v, previous, image = work[:p], work[p : 2 * p], work[2 * p : 3 * p]
    x, gradient, moved = work[3 * p : 4 * p], work[4 * p : 5 * p], work[5 * p :]
    pack(start, x)
    value = evaluate(smooth, x, gradient)
    slope, size = math.sqrt(dot(gradient, gradient)), math.sqrt(dot(x, x))
    if spin:
        copy(x, moved)
        for j in range(1, p):
            rotate_pair(moved, j - 1, j, 1.0 / (1 + j))
        spin = abs(evaluate(smooth, moved, image) - value) <= 1e-12 * (abs(value) + slope * size)
    length, beta = 1e-5 * size if size > 0.0 else 1e-5, 0.0
    may_shorten = size == 0.0 and slope > 0.0
    while flat or size == 0.0:
        # The start sets no scale here, so reach out until the gradient changes beyond rounding.
        add(1.0, x, length, v, moved)
        evaluate(smooth, moved, image)
        add(1.0, image, -1.0, gradient, image)
        change = math.sqrt(dot(image, image))
        if may_shorten and change > 1e-2 * slope and length > 1e-60:
            length *= 1e-3  # so far out, the gradient may have levelled off
            continue
        if change >= 1e-11 * slope:
            break
        length *= 1e3
        may_shorten = False
        if length > 1e40:
            return 1, slope, spin
    copy(v, previous)
    for steps in range(tridiagonal.shape[0]):
        add(1.0, x, length, v, moved)
        evaluate(smooth, moved, image)
        add(1.0 / length, image, -1.0 / length, gradient, image)
        alpha = tridiagonal[steps, steps] = dot(image, v)
        add(1.0, image, -alpha, v, image)
        add(1.0, image, -beta, previous, image)
        floor, beta = 1e-6 * (abs(alpha) + beta), math.sqrt(dot(image, image))
        if not beta > floor or steps + 1 == tridiagonal.shape[0]:
            break
        tridiagonal[steps + 1, steps] = beta
        copy(v, previous)
        add(1.0 / beta, image, 0.0, image, v)
    return steps + 1, slope, spin
