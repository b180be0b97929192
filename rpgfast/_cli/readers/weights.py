"""Sample weights: taken from among the variables, and checked."""

import numpy as np
import scipy.sparse

from ..._base.checks import Array
from .dataset import Dataset


def take_weight_variable(data: Dataset, name: str) -> None:
    """Make the weights of the variable that has this name or column number, if there is one."""
    names, columns = data.names or [], [str(column) for column in data.columns or ()]
    found = np.array([other == name for other in (names if name in names else columns)], bool)
    if found.sum() > 1:
        raise ValueError(f"{found.sum()} columns are named {name!r}; give the weights' number")
    if found.any():
        data.weights = data.values[:, np.flatnonzero(found)]
        data.keep_variables(~found)


def checked_weights(data: Dataset) -> Array:
    """One finite weight of at least 0 for each sample."""
    stored, m = data.weights, data.values.shape[0]
    if stored.shape not in ((m,), (m, 1), (1, m)):
        shape = " x ".join(map(str, stored.shape)) or "1"
        raise ValueError(f"there are {shape} weights for {m} samples")
    try:
        dense = stored.toarray() if scipy.sparse.issparse(stored) else stored
        weights = np.asarray(dense).astype(np.float64, casting="same_kind").ravel()
    except TypeError:
        raise ValueError("the weights are not all real numbers") from None
    for i in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
        sample = repr(data.labels[i]) if data.labels else i + 1
        raise ValueError(f"sample {sample} has the weight {weights[i]:g}; it must be at least 0")
    return weights
