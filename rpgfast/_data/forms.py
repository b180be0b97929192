"""Chooses the operator for a canonical matrix, with equal data held only once."""

import functools
import math
import weakref
from typing import Any

import numpy as np

from .._base import checks
from .._base.checks import Array
from ..kernels.linalg.principal import ASYMMETRY
from ..kernels.runtime.threads import steady_blas
from .dense import dense_symmetric, is_small_tall, small_gram, wide_factor
from .moments import extent, moments
from .operators import (
    DenseFactor,
    DenseSymmetric,
    Implicit,
    Operator,
    SparseFactor,
    SparseSymmetric,
)
from .validation import canonical_sparse, check_range, gathered, is_tall, kind_of

# A `WeakValueDictionary` would take a twentieth of the time that a small problem holds the GIL.
_in_use: dict[Any, weakref.ref[Operator]] = {}


def _shared(operator: Operator, *contents: Any) -> Operator:
    """An equal operator that some problem already holds, or else this one. A sample of `contents`,
    which are contiguous and by default its `arrays`, finds the candidate."""
    contents = contents or operator.arrays()
    samples = [a.ravel()[:: a.size // 31 + 1].tobytes() for a in contents]
    key = type(operator), operator.n, contents[0].shape, *samples
    known = None if (reference := _in_use.get(key)) is None else reference()
    if known is not None and all(map(np.array_equal, known.arrays(), operator.arrays())):
        return known
    _in_use[key] = weakref.ref(operator, functools.partial(_in_use.pop, key))
    return operator


def _shared_dense(operator: DenseFactor | DenseSymmetric) -> Operator:
    return _shared(operator, operator.storage)


def _clear_constant_columns(a: Any, mean: Array) -> None:
    """Zero them in canonical CSR `a` and in `mean`, or centring would leave rounding error."""
    first = a[[0]].toarray()[0]
    suspects = np.flatnonzero(np.isclose(mean, first, 1e-6, 0.0) & (first != 0))
    if len(suspects):
        columns = a[:, suspects]
        constant = suspects[np.ravel((columns.max(axis=0) - columns.min(axis=0)).toarray()) == 0]
        a.data[np.isin(a.indices, constant)] = mean[constant] = 0.0


def from_samples(a: Any, center: bool, name: str) -> Operator:
    """C = A'A, for A from `canonical`."""
    if (kind := kind_of(a)) == "dask" and not is_tall(a):
        kind = kind_of(a := gathered(a, name))
    m, n = a.shape
    if kind == "implicit":
        try:
            sums = a.rmatmat(np.ones((m, 1)))
        except (NotImplementedError, TypeError) as error:
            raise TypeError(f"{name} must define rmatvec or rmatmat: {error}") from None
        mean = checks.point(sums, (n, 1), f"a product with {name}")[:, 0] / m
        return Implicit(a, mean * center, name)
    if kind == "sparse":
        check_range(a.data, name)
        mean = np.ravel(a.sum(axis=0)) / m
        if center:
            _clear_constant_columns(a, mean)
        return _shared(SparseFactor(a, mean * center))
    if kind == "dense" and is_tall(a) and is_small_tall(m, n):
        return _shared_dense(small_gram(a, center, name))
    if is_tall(a):
        with steady_blas(m * n * n if kind == "dense" else math.inf):
            found = moments(a, center=center)
        if not found.mass.rows:
            raise ValueError(f"{name} is empty: it has no rows")
        if not 1e-200 < found.gram.diagonal().max() < 1e200:
            largest, has_nan = extent(a)
            check_range(np.array([largest, np.nan if has_nan else 0.0]), name)
        return _shared_dense(DenseSymmetric.from_array(found.gram))
    return _shared_dense(wide_factor(a, center, name))


def from_symmetric(c: Any, name: str) -> Operator:
    """C itself, from `canonical`."""
    m, n = c.shape
    if m != n:
        raise ValueError(f"{name} must be square, not {m} x {n}")
    kind = kind_of(c := gathered(c, name))
    if kind == "implicit":
        operator = Implicit(c, None, name)
        probes = np.random.default_rng(0).standard_normal((4, n))
        _check_symmetric(operator.rows_product(probes) @ probes.T, name)
        return operator
    if kind == "sparse":
        check_range(c.data, name)
        _check_symmetric(c, name)
        return _shared(SparseSymmetric(canonical_sparse(0.5 * (c + c.T), name)))
    return _shared_dense(dense_symmetric(c, name))


def _check_symmetric(c: Any, name: str) -> None:
    difference = c - c.T  # skew, so its largest entry is also its largest in magnitude
    if difference.max() > ASYMMETRY * max(c.max(), -c.min()):
        raise ValueError(f"{name} must be symmetric")
