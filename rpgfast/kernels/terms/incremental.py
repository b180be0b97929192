"""A quadratic term's gradient, updated by the product with the step in single precision.

The error is then in proportion to the step, not to X, and an exact gradient clears it whenever it
could matter. A column that has hardly moved is left for later. The value follows by the trapezoid
rule, so its differences agree with the gradients, though it may be off by a small constant.
"""

import math

import numpy as np

from .. import interface
from ..interface import Smooth, evaluate
from ..linalg.blocks import dot, row_add
from ..linalg.singles import listed_sums, single_sums, single_weights
from ..runtime.calls import kernel
from ..runtime.pairs import twice
from ..runtime.simd import LANES, STRIP, fma, load, load_single, splat, store, store_single, total
from ..runtime.structs import Indices, Matrix, Singles

_PRECISION = 1e-7  # of a product, relative to the Hessian's norm
_CHUNK = 32  # rows of the data, which stay in cache between their two products
_SPARSE = 0.35  # the share of entries up to which skipping zeros pays for the loss of tiling
_MAGNIFIED = 1e10  # the norm of X in single precision, which keeps steps far from underflow
_FLUSH = 1e3  # adding and subtracting this keeps subnormal singles out


@interface.evaluate_roughly.register
def evaluate_anyway(smooth: Smooth, x: Matrix, gradient: Matrix, error: float) -> float:
    return evaluate(smooth, x, gradient)


class Incremental(Smooth):
    """The Hessian of `exact` is `factor` times D'D if `is_factored`, and else times D."""

    exact: Smooth
    data: Matrix  # D, in pairs
    is_factored: bool
    factor: float
    norm: float  # of the Hessian
    x: Matrix  # where `gradient` and `value` hold
    gradient: Matrix
    value: float
    drift: float  # about the error of `gradient`
    unit: float  # the length that is 1 in `steps`
    moved: Indices  # the columns whose steps are in `steps`
    steps: Singles
    step_pairs: Matrix  # the same memory
    weights: Matrix  # of the rows of D
    rows: Indices  # where each of `steps` is not zero
    lengths: Indices
    images: Singles
    image_pairs: Matrix


@kernel
def _gather_steps(
    smooth: Incremental, x: Matrix, negligible: float, gradient: Matrix
) -> tuple[int, float, float]:
    """Returns how many columns moved, how far, and the change of f that the others make.

    Their part of `gradient` is written.
    """
    count, moved, linear = 0, 0.0, 0.0
    scale, bias = splat(1.0 / smooth.unit), splat(_FLUSH)
    for j in range(len(x)):
        squares = slope = splat(0.0)
        for k in range(0, x.shape[1], LANES):
            step = load(x, j, k) - load(smooth.x, j, k)
            store_single(smooth.steps, count, k, fma(scale, step, bias) - bias)
            squares, slope = fma(step, step, squares), fma(step, load(smooth.gradient, j, k), slope)
        if total(squares) <= negligible**2:
            linear += total(slope)
            row_add(1.0, smooth.gradient, 0.0, smooth.gradient, j, gradient)
        else:
            smooth.moved[count], count, moved = j, count + 1, moved + total(squares)
    return count, math.sqrt(moved), linear


@kernel
def _multiply_sparse(smooth: Incremental, count: int) -> bool:
    """The product with D itself, by the steps' non-zeros. False if they are too many."""
    data, weights, rows, lengths = smooth.data, smooth.weights, smooth.rows, smooth.lengths
    height, entries = len(data), 0
    for j in range(count):
        length, first = np.uint64(0), np.uint64(j * height)
        for i in range(np.uint64(height)):
            step = smooth.steps[np.uint64(j), i]
            weights[np.uint64(j), length], rows[first + length] = twice(step), i
            length += np.uint64(step != 0.0)
        lengths[j], entries = length, entries + int(lengths[j])
    if entries > _SPARSE * count * height:
        return False
    for k in range(0, data.shape[1], 2 * STRIP):
        for j in range(count):
            own = rows[j * height : j * height + lengths[j]]
            listed_sums(weights[j], own, data, k, smooth.image_pairs, j)
    return True


@kernel
def _multiply(smooth: Incremental, count: int) -> None:
    data, weights = smooth.data, smooth.weights
    if not smooth.is_factored and _multiply_sparse(smooth, count):
        return
    for first in range(0, len(data), _CHUNK):
        rows = first, min(first + _CHUNK, len(data))
        if smooth.is_factored:
            single_weights(smooth.step_pairs, count, data, rows, weights)
        else:
            for j in range(count):
                for i in range(rows[0], rows[1]):
                    weights[j, i] = twice(smooth.steps[j, i])
        single_sums(weights, count, data, rows, smooth.image_pairs)


@kernel
def _move_column(smooth: Incremental, x: Matrix, j: int, image: int, gradient: Matrix) -> None:
    """Take column j of x. Its gradient is a row of `images` away, or at -1 is in `gradient`."""
    scale, change = splat(smooth.factor * smooth.unit), splat(0.0)
    for k in range(0, x.shape[1], LANES):
        old, here = load(smooth.gradient, j, k), load(x, j, k)
        if image < 0:
            new = load(gradient, j, k)
        else:
            new = fma(scale, load_single(smooth.images, image, k), old)
        change = fma(here - load(smooth.x, j, k), old + new, change)
        store(smooth.gradient, j, k, new)
        store(gradient, j, k, new)
        store(smooth.x, j, k, here)
    smooth.value += 0.5 * total(change)


@interface.evaluate_roughly.register
def update(smooth: Incremental, x: Matrix, gradient: Matrix, error: float) -> float:
    if error > 0.0:
        count, distance, linear = _gather_steps(smooth, x, 0.3 * error / smooth.norm, gradient)
        smooth.drift += _PRECISION * smooth.norm * distance
        if smooth.drift < error and distance < 1e5 * _MAGNIFIED * smooth.unit:
            if count:
                _multiply(smooth, count)
            for index in range(count):
                _move_column(smooth, x, smooth.moved[index], index, gradient)
            return smooth.value + linear
    value = evaluate(smooth.exact, x, gradient)
    for j in range(len(x)):
        _move_column(smooth, x, j, -1, gradient)
    if not (error > 0.0 and math.isfinite(smooth.value)):
        smooth.value = value
    smooth.drift, smooth.unit = 0.0, math.sqrt(dot(x, x)) / _MAGNIFIED
    return smooth.value
