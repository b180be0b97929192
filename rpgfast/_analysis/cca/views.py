"""One set of variables, standardised."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base import checks
from ..._base.checks import Array
from ..._base.layout import packed
from ...kernels.linalg.blocks import gram
from .. import standardise


class View(NamedTuple):
    name: str
    rows: Array  # the variables that vary, padded with zeros as kernels need
    varying: NDArray[np.bool_]
    samples: int
    mean: Array
    scale: Array  # the standard deviation, or 1 for a constant
    precision: float  # of the type that the data came in

    def widened(self, values: Array) -> Array:
        """With a row of zeros for each constant variable."""
        result = np.zeros((len(self.varying), values.shape[1]))
        result[self.varying] = values
        return result

    def rounding(self) -> Array:
        """For each of `rows`, the length of its rounding error."""
        return np.asarray(self.precision * np.hypot(1.0, self.mean / self.scale)[self.varying])


def standardised(samples: Any, name: str) -> View:
    """`samples` is a real (m, n) array."""
    checks.check_memory(2 * samples.size, f"a standardised copy of {name}")
    try:
        data = standardise.of_wide(samples, None, standardise.Treatment(True, True, name=name))
    except standardise.MissingValuesError:
        raise ValueError(f"{name} contains NaN: fill or drop it") from None
    rows = packed(data.operator.factor())
    rows *= 1.0 / math.sqrt(data.divisor)
    kind = samples.dtype if samples.dtype.kind == "f" else np.float64
    precision = float(max(np.finfo(kind).eps, np.finfo(np.float64).eps))
    return View(name, rows, data.varying, len(samples), data.mean, data.scale, precision)


def products(scores: Array, rows: Array) -> Array:
    """`scores @ rows.T` for a few scores, where BLAS would take longer to copy the rows."""
    result = np.empty((len(scores), len(rows)))
    gram(np.ascontiguousarray(scores), rows, result)
    return result


def correlations(a: Array, b: Array) -> Array:
    """The cosine of each column with its partner, or 0 where one is zero."""
    sizes = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return np.asarray(np.sum(a * b, axis=0) / np.where(sizes > 0, sizes, 1.0))


class RankError(ValueError):
    """Its arguments are a view's name and its rank."""

    def __str__(self) -> str:
        return (
            f"n_components must be at most {self.args[1]}, the number of independent directions "
            f"in which the columns of {self.args[0]} vary"
        )
