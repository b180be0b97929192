"""A rectangular matrix D, held so that D X and D'Y are both cheap."""

import math
from typing import Any

import numpy as np

from .._base import checks
from .._base.checks import Array
from .._base.fingerprint import Sketch, digest, noise, sketch
from .._base.layout import attach, new_point
from ..kernels.interface import LinearMap
from ..kernels.runtime.simd import aligned_zeros, padded
from ..kernels.terms import composite
from .validation import canonical_sparse, check_range, checked_matrix, gathered, kind_of

# An idle workspace keeps its last matrix alive, so only small ones get a key.
_KEYED_ENTRIES = 300_000
_PROBES = 8
_WIDEST = 6  # the most diagonals of D'D that are worth factoring


class Map:
    """It is never changed, so problems and threads can share it."""

    key: Any = None  # maps with equal keys can share a workspace; None shares nothing
    calls_python = False
    bandwidth = 0  # of D'D, from the narrow rows of a sparse D

    def __init__(self, shape: tuple[int, int], norm: float, cost: float) -> None:
        """`norm` is the Frobenius norm, and `cost` the multiplications in a product."""
        self.shape, self.cost = shape, cost
        self.gain = norm / math.sqrt(shape[1])  # |D v| for a typical unit vector v

    def times(self, x: Array) -> Array:
        """D x, for x of shape (n, p)."""
        raise NotImplementedError

    def build(self, p: int) -> tuple[LinearMap, LinearMap]:
        """Structs for D and D'."""
        raise NotImplementedError

    def load(self, forward: Any, backward: Any) -> None:
        """Point structs from `build`, of this or any map with its key, at these numbers."""

    def exact_identity(self) -> list[Any]:
        raise NotImplementedError

    def sketched_identity(self) -> Sketch:
        return []


class DenseMap(Map):
    """The longer side lies along the padded rows."""

    def __init__(self, matrix: Any, name: str) -> None:
        m, n = matrix.shape
        self._is_tall, short, long = m >= n, min(m, n), max(m, n)
        checks.check_memory(short * padded(long), f"a copy of {name}")
        self._storage = aligned_zeros(short, padded(long))
        self._matrix = self._storage[:, :long].T if self._is_tall else self._storage[:, :long]
        self._matrix[:] = matrix
        check_range(self._storage, name)
        super().__init__((m, n), math.sqrt(np.einsum("ij,ij", self._storage, self._storage)), m * n)
        if m * n <= _KEYED_ENTRIES:
            self.key = type(self), self.shape

    def __reduce__(self) -> tuple[Any, ...]:
        # The padding depends on the processor, so it does not travel.
        return type(self), (self._matrix, "D")

    def times(self, x: Array) -> Array:
        return np.asarray(self._matrix @ x)

    def build(self, p: int) -> tuple[LinearMap, LinearMap]:
        columns, rows = composite.DenseColumns(), composite.DenseRows()
        return (columns, rows) if self._is_tall else (rows, columns)

    def load(self, forward: Any, backward: Any) -> None:
        forward.matrix = backward.matrix = self._storage

    def exact_identity(self) -> list[Any]:
        return ["dense", digest(self._matrix)]


def _rows(matrix: Any) -> tuple[Any, ...]:
    columns, starts = matrix.indices, matrix.indptr
    return matrix.data, columns.astype(np.int32, copy=False), starts.astype(np.int64, copy=False)


class SparseMap(Map):
    def __init__(self, matrix: Any, name: str) -> None:
        self._matrix = matrix = canonical_sparse(matrix, name)
        check_range(matrix.data, name)
        super().__init__(matrix.shape, float(np.linalg.norm(matrix.data)), 8 * matrix.nnz)
        self._sides = _rows(matrix), _rows(canonical_sparse(matrix.T, name))
        ends = np.unique(matrix.indptr)
        spans = matrix.indices[ends[1:] - 1] - matrix.indices[ends[:-1]]
        self.bandwidth = int(spans[spans <= _WIDEST].max(initial=1))
        if matrix.nnz + matrix.shape[0] <= _KEYED_ENTRIES:
            self.key = type(self), self.shape, self.bandwidth

    def times(self, x: Array) -> Array:
        return np.asarray(self._matrix @ x)

    def build(self, p: int) -> tuple[LinearMap, LinearMap]:
        return composite.CompressedRows(), composite.CompressedRows()

    def load(self, forward: Any, backward: Any) -> None:
        for struct, side in zip((forward, backward), self._sides, strict=True):
            struct.values, struct.columns, struct.starts = side

    def exact_identity(self) -> list[Any]:
        return ["sparse", digest(np.array(self.shape), *self._sides[0])]


class ImplicitMap(Map):
    """A user's `LinearOperator`. Its norm is estimated from a few fixed products."""

    calls_python = True

    def __init__(self, operator: Any, name: str) -> None:
        self._operator, self._name = operator, name
        m, n = self.shape = operator.shape
        probes = noise(n * _PROBES, 3).reshape(n, _PROBES)
        image = self.times(probes)
        check_range(image, f"a product with {name}")
        try:
            back = self._transpose_times(image)
        except (NotImplementedError, TypeError) as error:
            raise TypeError(f"{name} must define rmatvec or rmatmat: {error}") from None
        products = image.T @ image
        if np.abs(probes.T @ back - products).max() > 1e-4 * products.max():
            raise ValueError(f"{name}.rmatvec must multiply by the transpose of {name}")
        super().__init__(
            (m, n), math.sqrt(n) * float(np.linalg.norm(image) / np.linalg.norm(probes)), math.inf
        )
        self._sketch = sketch(image)

    def _checked(self, product: Any, rows: int, p: int) -> Array:
        return checks.point(product, (rows, p), f"a product with {self._name}")

    def times(self, x: Array) -> Array:
        return self._checked(self._operator.matmat(x.copy()), self.shape[0], x.shape[1])

    def _transpose_times(self, y: Array) -> Array:
        return self._checked(self._operator.rmatmat(y.copy()), self.shape[1], y.shape[1])

    def build(self, p: int) -> tuple[LinearMap, LinearMap]:
        def hosted(product: Any, rows: int, columns: int) -> LinearMap:
            argument, result = new_point((columns, p)), new_point((rows, p))

            def call() -> None:
                result[:, :rows] = product(argument[:, :columns].T).T

            struct = composite.HostedMap(argument=argument, result=result)
            attach(struct, call)
            return struct

        m, n = self.shape
        return hosted(self.times, m, n), hosted(self._transpose_times, n, m)

    def exact_identity(self) -> list[Any]:
        return ["implicit", *map(int, self.shape)]

    def sketched_identity(self) -> Sketch:
        return self._sketch


def _is_mostly_zero(array: Array) -> bool:
    """Whether sparse products pay, or the rows are short enough to be differences."""
    m, n = array.shape
    most = max(0.02 * n, min(4.0, 0.25 * n))
    return bool(np.count_nonzero(array[m // 2]) <= 2 * most and np.count_nonzero(array) <= most * m)


def as_map(value: Any, name: str) -> Map:
    """A user's array, sparse matrix or `LinearOperator`, checked and copied."""
    matrix = gathered(checked_matrix(value, name), name)
    if kind_of(matrix) == "dense" and _is_mostly_zero(matrix):
        import scipy.sparse

        matrix = scipy.sparse.csr_array(np.asarray(matrix, np.float64))
    kinds = {"dense": DenseMap, "sparse": SparseMap, "implicit": ImplicitMap}
    return kinds[kind_of(matrix)](matrix, name)
