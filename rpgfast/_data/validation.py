"""Users' matrices, checked and made canonical. This happens once, at the boundary."""

import math
import sys
from typing import Any

import numpy as np

from .._base import checks


def kind_of(matrix: Any) -> str:
    if type(matrix) is np.ndarray:
        return "dense"
    # Nobody holds one of these without having imported its module.
    if (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(matrix):
        return "sparse"
    if (linalg := sys.modules.get("scipy.sparse.linalg")) and isinstance(
        matrix, linalg.LinearOperator
    ):
        return "implicit"
    if (dask := sys.modules.get("dask.array")) and isinstance(matrix, dask.Array):
        return "dask"
    return "dense"


def lazy_array(value: Any, name: str) -> Any:
    """A Dask table as a Dask array, since NumPy would gather it. Anything else is left alone."""
    if hasattr(type(value), "to_dask_array"):
        value = value.astype(np.float64).to_dask_array()
    if kind_of(value) == "dask":
        checks.check_unmasked(value._meta, name)
        if any(map(math.isnan, value.shape[1:])):
            raise ValueError(f"{name} has an unknown width; call its compute_chunk_sizes() first")
    return value


def is_tall(matrix: Any) -> bool:
    """Dask may not know the number of rows, and then there may be too many to gather."""
    return not matrix.shape[0] < matrix.shape[1]


def gathered(matrix: Any, name: str) -> Any:
    """`matrix` in this process's memory."""
    if kind_of(matrix) != "dask":
        return matrix
    checks.check_memory(2 * matrix.size, f"{name}, which is not tall and must be gathered,")
    return canonical(checks.plain_chunk(matrix.compute(), name), name)


def checked_matrix(value: Any, name: str) -> Any:
    """`value` as a real, non-empty, 2-D array, sparse matrix, `LinearOperator` or Dask array.

    Nothing is copied or computed.
    """
    if type(value) is np.ndarray and value.ndim == 2 and value.size and value.dtype.kind == "f":
        return value
    value = lazy_array(value, name)
    matrix = checks.real_array(value, name) if kind_of(value) == "dense" else value
    checks.check_real_dtype(np.dtype(matrix.dtype), name)
    if len(matrix.shape) != 2:
        raise ValueError(f"{name} must have two dimensions, not shape {matrix.shape}")
    if 0 in matrix.shape:
        raise ValueError(f"{name} is empty: its shape is {matrix.shape}")
    return matrix


def check_range(values: Any, name: str) -> None:
    """Sums of squares must stay within double precision."""
    if values.size == 0:
        return
    largest = max(float(values.max()), -float(values.min()))
    if not math.isfinite(largest):
        checks.check_finite(values, name)
    if largest > 1e130 or 0.0 < largest < 1e-130:
        raise ValueError(f"{name} has entries of size {largest:.1e}; rescale it towards 1")


def canonical_sparse(matrix: Any, name: str) -> Any:
    """A float64 CSR copy with sorted indices and no duplicates."""
    import scipy.sparse

    checks.check_memory(2 * matrix.nnz + sum(matrix.shape), f"a copy of {name}")
    if matrix.shape[1] >= 2**31:
        raise ValueError(f"{name} has {matrix.shape[1]} columns, and the limit is 2^31 - 1")
    result = scipy.sparse.csr_array(matrix, dtype=np.float64, copy=matrix.format == "csr")
    try:
        result.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
    result.sum_duplicates()
    return result


def canonical(matrix: Any, name: str) -> Any:
    """What an operator may be built from: `matrix` itself, or if it is sparse, a copy to keep."""
    return canonical_sparse(matrix, name) if kind_of(matrix) == "sparse" else matrix
