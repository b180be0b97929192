"""A fit to large sparse data on a working set of variables, whose Gram matrix is cheap to use."""

from collections.abc import Callable

import numpy as np

from .._data import Operator, SparseSamples, leading
from .selection import power_of
from .sparsity import Fit
from .weights import relative

_ROOM = 2  # the first set holds this many variables for each that the principal axes would keep


def on_working_set(
    samples: SparseSamples, p: int, alpha: float, fit_on: Callable[[Operator], Fit]
) -> Fit | None:
    """The set grows until no variable outside covaries with a score by more than `alpha` times
    the most that any does, once the scores are made orthonormal.
    None if it grows too large."""
    sizes, most = relative(leading(samples, p, rough=True)[1]), samples.largest_gram
    if (needed := int(np.count_nonzero(sizes.max(axis=1) > alpha))) > most:
        return None
    # A sparse component is a mixture of axes, so a variable counts by its length over them all.
    order = np.argsort(-np.einsum("ij,ij->i", sizes, sizes), kind="stable")
    kept, iterations = np.sort(order[: min(max(_ROOM * needed, most // 2), most)]), 0
    while p <= len(kept) <= most:
        fit = fit_on(samples.restricted(kept))
        x, iterations = np.zeros((samples.n, p)), iterations + fit.iterations
        x[kept] = fit.x
        images = samples.rows_product(x.T)
        pulls = np.abs(power_of(images @ x, -0.5) @ images)
        is_wanted = (pulls > alpha * pulls.max(axis=1, keepdims=True)).any(axis=0)
        if len(more := np.union1d(kept, np.flatnonzero(is_wanted))) == len(kept):
            return fit._replace(x=x, images=images, iterations=iterations)
        kept = more
    return None
