"""The augmented Lagrangian of f(X) + g(D X), and the state of the method that minimises it.

With the split D X = Y, multipliers Z and a weight sigma, the best Y is a prox of g, which leaves

    merit(X) = f(X) + g(Y) + <Z, D X - Y> + sigma / 2 |D X - Y|^2,
    Y = prox_{g / sigma}(D X + Z / sigma),  C = Z + sigma (D X - Y),  gradient = grad f(X) + D'C.
"""

import math

from ...interface import (
    LinearMap,
    Method,
    Penalty,
    Prox,
    map_product,
    project,
    pull_back,
    rounding_error,
    shrink,
    smooth_value,
)
from ...linalg.blocks import add, dot
from ...runtime.calls import internal
from ...runtime.simd import LANES, fma, load, splat, store, total
from ...runtime.structs import Matrix
from ..smooth import Lbfgs, Point
from .scaling import Scaling


class SplitPoint(Point):
    """Its value is the merit."""

    f: float
    image: Matrix  # D X
    y: Matrix
    g: float  # g(Y)
    c: Matrix  # a subgradient of g at Y
    pull: Matrix  # grad f + D'C, whose tangent part is the slope
    gap: float  # |D X - Y|


class Lagrangian(Method):
    """`penalty` is all of g(D X). For D = I, `best` stays the start, for want of exact zeros."""

    prox: Prox  # only counts the updates of Z
    inner: Penalty  # g
    forward: LinearMap
    backward: LinearMap
    rows: int  # of D
    is_direct: bool  # D is the identity
    gain: float  # |D v| for a typical unit vector v
    steepness: float  # the norm of a typical subgradient of g
    lbfgs: Lbfgs
    scaling: Scaling  # of f, if D is the identity on a flat manifold; else empty
    here: SplitPoint
    trial: SplitPoint
    start: Matrix
    start_value: float
    z: Matrix
    zeros: Matrix  # shaped like D X
    sigma: float
    first_sigma: float
    damping: float  # see `bands.assemble`
    steps: int  # since Z changed
    most_steps: int  # until it must
    last_gap: float  # when it did
    least_gap: float
    polish: int  # iterations left for `_is_rough`
    idle: int  # rounds since then
    escapes: int  # trials that left both the constraint and the domain of f
    falls: int  # steps that lowered the merit beyond rounding, since the driver was told


@internal
def place(method: Lagrangian, point: SplitPoint) -> None:
    """Fill in what depends on point.x alone."""
    point.f = smooth_value(method, point.x, point.gradient)
    map_product(method.forward, point.x, point.image)


@internal
def split(method: Lagrangian, point: SplitPoint, z: Matrix, sigma: float) -> None:
    """Fill in the rest, for these multipliers and this weight."""
    image, y, c = point.image, point.y, point.c
    add(1.0, image, 1.0 / sigma, z, c)
    point.g = shrink(method.inner, 1.0 / sigma, c, method.zeros, y)[0]
    squares = work = splat(0.0)
    for j in range(y.shape[0]):
        for k in range(0, y.shape[1], LANES):
            gap, multiplier = load(image, j, k) - load(y, j, k), load(z, j, k)
            store(c, j, k, fma(splat(sigma), gap, multiplier))
            squares, work = fma(gap, gap, squares), fma(multiplier, gap, work)
    point.gap = math.sqrt(total(squares))
    coupling = total(work) + 0.5 * sigma * total(squares)
    point.value = point.f + point.g + coupling
    pull_back(method.backward, point.x, c, point.slope)
    size = math.sqrt(dot(point.slope, point.slope)) * math.sqrt(dot(point.x, point.x))
    point.noise = rounding_error(method, point.f, abs(point.g) + abs(coupling) + size)
    add(1.0, point.gradient, 1.0, point.slope, point.pull)
    project(method.manifold, point.x, point.pull, point.slope)


@internal
def kkt_residual(method: Lagrangian, point: SplitPoint) -> float:
    """The larger of |P(grad f + D'C)| and L |D X - Y| / gain."""
    return max(math.sqrt(dot(point.slope, point.slope)), method.lipschitz * point.gap / method.gain)
