"""What the estimators accept as data and as weights.

Only shapes and types are checked here. Bad entries are found by the pass that reads them anyway.
"""

import sys
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .. import _data
from .._base import checks
from .._base.checks import Array

# Kept as they are, and converted a block at a time. Anything else becomes the first.
_DTYPES = [np.dtype(order + code) for order in "=<>" for code in "dfeqilhbQILHB?"]


def _of_annotated(estimator: Any, data: Any, reset: bool, min_samples: int, name: str) -> Any:
    """An AnnData's `X`, with its `var_names` as the feature names if they are unique."""
    if (x := data.X) is None:
        raise ValueError(f"{name} is an AnnData without X; pass one of its layers")
    x = x.to_memory() if hasattr(x, "to_memory") else x  # a sparse matrix in a file
    x = validated(BaseEstimator(), x, reset=True, min_samples=min_samples, name=name)
    named = data.var[[]].T if data.var_names.is_unique else x
    validate_data(estimator, named, reset=reset, skip_check_array=True)
    if reset:  # scikit-learn does not count the columns of a table with no rows
        estimator.n_features_in_ = x.shape[1]
    return x


def validated(estimator: Any, x: Any, *, reset: bool, min_samples: int = 1, name: str = "X") -> Any:
    """x as an array, a CSR matrix or a Dask array. Sets or checks the estimator's feature names."""
    if (anndata := sys.modules.get("anndata")) and isinstance(x, anndata.AnnData):
        return _of_annotated(estimator, x, reset, min_samples, name)
    checks.check_unmasked(x, name)
    if _data.kind_of(lazy := _data.lazy_array(x, name)) == "dask":
        lazy = _data.checked_matrix(lazy, name)
        validate_data(
            estimator, x._meta if lazy is not x else lazy, reset=reset, skip_check_array=True
        )
        return lazy
    # Its checks are slow beside a small solve, so an array that would pass them skips them.
    plain = (
        type(x) is np.ndarray
        and x.dtype.kind == "f"
        and x.ndim == 2
        and x.shape[0] >= min_samples
        and x.shape[1] > 0
    )
    if plain and reset and not hasattr(estimator, "feature_names_in_"):
        estimator.n_features_in_ = x.shape[1]
        return x
    return validate_data(
        estimator,
        x,
        reset=reset,
        skip_check_array=plain,
        accept_sparse="csr",
        dtype=_DTYPES,
        ensure_all_finite=False,
        ensure_min_samples=min_samples,
    )


def _as_weights(values: Any) -> Array:
    weights = np.asarray(checks.plain_chunk(values, "sample_weight"), np.float64)
    checks.check_finite(weights, "sample_weight")
    if (least := weights.min(initial=0.0)) < 0:
        raise ValueError(f"sample_weight must be at least 0, but contains {least:g}")
    if (largest := weights.max(initial=0.0)) > 1e50:
        raise ValueError(f"sample_weight has entries of size {largest:.1e}; rescale it towards 1")
    return weights


def checked_weights(weights: Any, x: Any) -> Any:
    """None, or a weight for each row of x. Beside a Dask array, Dask weights stay lazy."""
    if weights is None:
        return None
    if np.isnan(rows := x.shape[0]):
        raise ValueError("sample_weight needs X's length; call X.compute_chunk_sizes() first")
    is_lazy = _data.kind_of(weights) == _data.kind_of(x) == "dask"
    if is_lazy:
        checks.check_real_dtype(weights.dtype, "sample_weight")
    else:
        weights = checks.real_array(weights, "sample_weight")
        weights = weights if weights.ndim else np.broadcast_to(weights, rows)
    if weights.shape != (rows,):
        raise ValueError(f"sample_weight must have shape {(rows,)}, not {weights.shape}")
    return weights.map_blocks(_as_weights, meta=np.empty(0)) if is_lazy else _as_weights(weights)
