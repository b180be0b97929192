"""One set of variables, standardised."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base import checks
from ..._base.checks import Array
from ..._base.layout import packed
from ...kernels.linalg.blocks import gram


class View(NamedTuple):
    rows: Array  # the variables that vary, padded with zeros as kernels need
    varying: NDArray[np.bool_]
    samples: int
    mean: Array
    scale: Array  # the standard deviation, or 1 for a constant


def standardised(samples: Any, name: str) -> View:
    """`samples` is a real (m, n) array."""
    m = len(samples)
    checks.check_memory(2 * samples.size, f"a standardised copy of {name}")
    with np.errstate(over="ignore", invalid="ignore"):
        # From the first sample, so a constant is exactly zero and a large mean costs no digits.
        shifted = np.subtract(samples, samples[0], dtype=np.float64)
        shift = shifted.mean(axis=0)
        shifted -= shift
        rows = packed(shifted)
        norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    if not np.isfinite(norms).all():
        checks.check_finite(samples, name)
        raise ValueError(f"{name} has entries too large to square; rescale it towards 1")
    varying = norms > 1e-140
    if not varying.all():
        if rows[~varying].any():
            raise ValueError(f"{name} has a column too small to square; rescale it towards 1")
        rows = rows[varying]
    rows *= 1.0 / norms[varying, None]
    return View(
        rows, varying, m, samples[0] + shift, np.where(varying, norms / np.sqrt(m - 1), 1.0)
    )


def products(scores: Array, rows: Array) -> Array:
    """`scores @ rows.T` for a few scores, where BLAS would take longer to copy the rows."""
    result = np.empty((len(scores), len(rows)))
    gram(np.ascontiguousarray(scores), rows, result)
    return result


def rank_error(name: str, rank: int) -> ValueError:
    return ValueError(
        f"n_components must be at most {rank}, the number of independent directions "
        f"in which the columns of {name} vary"
    )
