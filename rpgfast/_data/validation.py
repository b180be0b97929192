"""Users' matrices, checked and made canonical. This happens once, at the boundary."""

import math
import sys
from typing import Any

import numpy as np

from .._base import checks


def kind_of(matrix: Any) -> str:
    # Nobody holds one of these without having imported its module.
    if (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(matrix):
        return "sparse"
    if (linalg := sys.modules.get("scipy.sparse.linalg")) and isinstance(
        matrix, linalg.LinearOperator
    ):
        return "implicit"
    return "dense"


def checked_matrix(value: Any, name: str) -> Any:
    """`value` as a real, non-empty, 2-D array, sparse matrix or `LinearOperator`; no copy."""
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
