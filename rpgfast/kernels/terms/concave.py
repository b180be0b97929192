"""A smooth term, less what MCP and SCAD give back of the l1 norm.

For an entry of size t and weight w that is q(t), with q(0) = 0 and
q'(t) = clip(rate (t - knee w), 0, w). It is convex and smooth, so the sum has no more curvature
than the term alone.
"""

from .. import interface
from ..interface import Smooth, evaluate, evaluate_roughly
from ..linalg.complexes import real_product
from ..runtime.calls import kernel
from ..runtime.simd import LANES, fma, if_less, load, magnitude, root, splat, store, total
from ..runtime.structs import Matrix


class Relieved(Smooth):
    inner: Smooth
    weights: Matrix  # a point
    columns: Matrix  # (p, 3): each column's knee and rate, and whether it is complex


@kernel
def _relieve(smooth: Relieved, f: float, x: Matrix, gradient: Matrix) -> float:
    zero, relief = splat(0.0), 0.0
    for j in range(len(x)):
        knee, rate, is_complex = smooth.columns[j, 0], smooth.columns[j, 1], smooth.columns[j, 2]
        value, half_width = zero, splat(0.5 / rate)
        for k in range(0, x.shape[1], LANES):
            entry, weight = load(x, j, k), load(smooth.weights, j, k)
            size = root(real_product(entry, entry)) if is_complex else magnitude(entry)
            excess = size - splat(knee) * weight
            slope = if_less(zero, excess, splat(rate) * excess, zero)
            slope = if_less(slope, weight, slope, weight)
            value = fma(slope, excess - half_width * slope, value)
            pull = if_less(zero, size, slope * entry / size, zero)
            store(gradient, j, k, load(gradient, j, k) - pull)
        relief += total(value) * (0.5 if is_complex else 1.0)
    smooth.curvature, smooth.magnitude = smooth.inner.curvature, smooth.inner.magnitude + relief
    return f - relief


@interface.evaluate.register
def evaluate_relieved(smooth: Relieved, x: Matrix, gradient: Matrix) -> float:
    return _relieve(smooth, evaluate(smooth.inner, x, gradient), x, gradient)


@interface.evaluate_roughly.register
def roughly_relieved(smooth: Relieved, x: Matrix, gradient: Matrix, error: float) -> float:
    return _relieve(smooth, evaluate_roughly(smooth.inner, x, gradient, error), x, gradient)
