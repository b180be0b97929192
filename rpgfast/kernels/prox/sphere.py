"""The Riemannian proximal step for l1 on unit columns, by conditional gradients.

For each column, with xi = t grad f(x):  minimise |Log_x(y) + xi|^2 / 2 + t g(y) over unit y.
"""

import math

from .. import interface
from ..interface import EPSILON, Prox
from ..linalg.blocks import row_add, row_dot
from ..manifolds.oblique import sinc
from ..runtime.calls import inline, kernel
from ..runtime.simd import LANES, fma, load, magnitude, soft_threshold, splat, store, total
from ..runtime.structs import Matrix
from ..terms.l1 import L1, column_l1


class SphereProx(Prox):
    penalty: L1
    tol: float  # on the change of <x, y> and <xi, y>
    max_iter: int
    tangent: Matrix  # the Riemannian gradient


@kernel
def minimise_linear(
    penalty: L1, step: float, a: float, x: Matrix, b: float, u: Matrix, j: int, out: Matrix
) -> tuple[float, float, float, float]:
    """The closed form: out[j] / |out[j]| = y minimises step g(y) - <a x + b u, y> on the sphere.

    Returns |out[j]|, <x, y>, <u, y> and g(y).
    """
    weights, stride = penalty.weights, penalty.stride
    squares = along_x = along_u = value = splat(0.0)
    for k in range(0, x.shape[1], LANES):
        weight, xk, uk = load(weights, j, k * stride), load(x, j, k), load(u, j, k)
        z = soft_threshold(fma(splat(a), xk, splat(b) * uk), splat(step) * weight)
        store(out, j, k, z)
        squares, value = fma(z, z, squares), fma(weight, magnitude(z), value)
        along_x, along_u = fma(xk, z, along_x), fma(uk, z, along_u)
    norm = math.sqrt(total(squares))
    if norm > 0.0:
        return norm, total(along_x) / norm, total(along_u) / norm, total(value) / norm
    # Everything was thresholded, and the minimiser is the best signed coordinate vector.
    best, gain = 0, -math.inf
    for k in range(x.shape[1]):
        pull = abs(a * x[j, k] + b * u[j, k])
        if pull > 0.0 and pull - step * weights[j, k * stride] > gain:
            best, gain = k, pull - step * weights[j, k * stride]
    sign = math.copysign(1.0, a * x[j, best] + b * u[j, best])
    out[j, best] = sign
    return 1.0, sign * x[j, best], sign * u[j, best], weights[j, best * stride]


@inline
def _angle(cosine: float) -> float:
    """Only even functions of the angle are used, so an error of 1e-8 near zero is harmless."""
    return math.atan2(math.sqrt(max((1.0 - cosine) * (1.0 + cosine), 0.0)), cosine)


@kernel
def _column(prox: SphereProx, x: Matrix, step: float, j: int, eta: Matrix) -> bool:
    """Column j of the step. False if it does not lower the model."""
    cosine, slope, angle, ratio = 1.0, 0.0, 0.0, 1.0  # <x, y>, <xi, y>, and the paper's t(y)
    norm = value = 1.0
    for _ in range(prox.max_iter):
        prox.iterations += 1
        if angle < 1e-3:
            bend = 1.0 / 3.0 + 2.0 / 15.0 * angle**2
        else:
            bend = (1.0 - ratio * cosine) / math.sin(angle) ** 2
        norm, new_cosine, along, value = minimise_linear(
            prox.penalty, step, ratio + slope * bend, x, -ratio * step, prox.tangent, j, eta
        )
        change = max(abs(new_cosine - cosine), abs(step * along - slope))
        cosine, slope, angle = new_cosine, step * along, _angle(new_cosine)
        ratio = 1.0 / sinc(angle)
        if change < prox.tol:
            break
    row_add(ratio / norm, eta, -ratio * cosine, x, j, eta)
    before = column_l1(prox.penalty, x, j)
    model = ratio * slope + 0.5 * row_dot(eta, eta, j) + step * (value - before)
    return cosine > -0.99 and model <= 16 * EPSILON * (step * before + abs(slope) + EPSILON)


@interface.reset_prox.register
def reset(prox: SphereProx) -> None:
    prox.iterations = 0


@interface.proximal_step.register
def proximal_step(prox: SphereProx, x: Matrix, gradient: Matrix, step: float, eta: Matrix) -> float:
    squares = 0.0
    for j in range(x.shape[0]):
        row_add(1.0, gradient, -row_dot(x, gradient, j), x, j, prox.tangent)
        # Descent needs l(eta) <= l(0), and a step that meets it for t / 2 meets it for t.
        shorter = step
        while not _column(prox, x, shorter, j, eta):
            shorter *= 0.5
            if shorter < 1e-12 * step:
                row_add(0.0, x, 0.0, x, j, eta)
                break
        squares += row_dot(eta, eta, j)
    return math.sqrt(squares)
