"""The mean and Gram matrix of rows, weighted or not, in one stable pass.

Each block is centred on its own mean, and blocks are merged by the pairwise update of Chan, Golub
and LeVeque. Nothing large is ever squared and then subtracted.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.checks import Array
from .rows import reduce_rows

Fill = Callable[[Any], Array]


class Mass(NamedTuple):
    """How much data there is."""

    rows: int  # of positive weight
    weight: float
    squared_weight: float

    @classmethod
    def of(cls, rows: int, weights: Array | None) -> "Mass":
        if weights is None:
            return cls(rows, float(rows), float(rows))
        return cls(int(np.count_nonzero(weights)), float(weights.sum()), float(weights @ weights))


class Moments(NamedTuple):
    mass: Mass
    origin: Array  # one of the rows, which keeps the mean's leading digits out of all sums
    offset: Array  # the mean less `origin`
    gram: Array  # about the mean

    @property
    def mean(self) -> Array:
        return self.origin + self.offset


def centre_rows(block: Any, weights: Array | None, out: Array) -> tuple[Array, Array]:
    """Write the block less its mean to `out`. Returns that mean as an origin and an offset.

    A constant column becomes exactly zero. Some row must have a positive weight.
    """
    origin = np.array(block[0 if weights is None else weights.argmax()], np.float64)
    np.subtract(block, origin, out=out)
    shares = np.full(len(out), 1.0 / len(out)) if weights is None else weights / weights.sum()
    offset = shares @ out
    out -= offset
    return origin, offset


@np.errstate(over="ignore", invalid="ignore")  # callers name the cause
def _of_block(center: bool, fill: Fill | None, block: Any, weights: Array | None) -> Moments:
    mass = Mass.of(len(block), weights)
    origin = offset = np.zeros(block.shape[1])
    block = block if fill is None else fill(block)
    if center and mass.rows:
        z = np.empty(block.shape)
        origin, offset = centre_rows(block, weights, z)
    else:
        z = np.array(block, np.float64, order="C")
    if weights is not None:
        z *= np.sqrt(weights)[:, None]
    return Moments(mass, origin, offset, z.T @ z)


@np.errstate(over="ignore", invalid="ignore")
def _merged(a: Moments, b: Moments) -> Moments:
    if a.mass.weight < b.mass.weight:  # an empty block has no origin
        a, b = b, a
    mass, gram = Mass._make(map(operator.add, a.mass, b.mass)), a.gram + b.gram
    step = (b.origin - a.origin) + (b.offset - a.offset)
    if not (b.mass.rows and step.any()):
        return Moments(mass, a.origin, a.offset, gram)
    share = b.mass.weight / mass.weight
    spread = step * np.sqrt(share * a.mass.weight)
    # Not SciPy's dger: the idle threads of its own BLAS would spin while NumPy's work.
    gram += np.outer(spread, spread)
    return Moments(mass, a.origin, a.offset + share * step, gram)


def moments(a: Any, weights: Any = None, *, center: bool, fill: Fill | None = None) -> Moments:
    """For any matrix that `reduce_rows` takes. `fill` replaces each block first.

    Without `center` the mean is taken as zero. Bad entries show on the Gram matrix's diagonal,
    and only then need `extent` read the data again to name them.
    """
    n = a.shape[1]
    checks.check_memory(4 * n * n, f"the {n} x {n} Gram matrix")
    return reduce_rows(functools.partial(_of_block, center, fill), _merged, a, weights)


def _extent(block: Any, _: Array | None) -> Array:
    size = np.abs(block, dtype=np.float64)
    return np.array([np.fmax.reduce(size, None, initial=0.0), np.isnan(size).any()])


def extent(a: Any) -> tuple[float, bool]:
    """The largest magnitude in `a` that is not NaN, and whether there is a NaN."""
    merge: Callable[[Array, Array], Array] = np.maximum
    largest, has_nan = reduce_rows(_extent, merge, a)
    return float(largest), bool(has_nan)
