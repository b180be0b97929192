"""Missing values that are to be imputed: counted, and checked for something to go by."""

import itertools

import numpy as np
import scipy.sparse

from .dataset import Dataset, listing


def account_for_gaps(data: Dataset) -> None:
    """A row with no value at all is a footer, a row of units or a lost sample: it is left out."""
    m, n = data.values.shape
    if scipy.sparse.issparse(data.values):
        data.values = data.values.tocsr()
        gaps = data.values.copy()
        gaps.data = np.isnan(gaps.data)
    else:
        gaps = np.isnan(data.values)
    in_columns, in_rows = (np.asarray(gaps.sum(axis=axis)).ravel() for axis in (0, 1))
    for j in np.flatnonzero(in_columns == m)[:1]:
        name = repr(data.names[j]) if data.names else j + 1
        raise ValueError(f"the variable {name} has no values to impute from; leave it out")

    kept = in_rows < n
    if not kept.all():
        lost = list(itertools.compress(data.sample_names(), ~kept))
        data.notes.append(f"Samples with no values, left out: {listing(lost)}.")
        data.take_samples(np.flatnonzero(kept))
    if count := in_rows[kept].sum():
        data.notes.append(f"Missing values, filled in from the model: {count}.")
