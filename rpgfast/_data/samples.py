"""Sparse samples as an operator, read from the user's arrays a block at a time.

They are often the largest thing in memory, and in single precision. So nothing of their size is
made until a solver needs it, and the Gram matrix is formed instead wherever that is cheaper.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.checks import Array
from ..kernels import interface
from ..kernels.linalg.sparse_gram import add_upper_gram
from ..kernels.runtime.simd import aligned_zeros, padded
from .operators import DenseSymmetric, Operator, SparseFactor
from .validation import canonical_sparse

_BLOCK = 2**21  # entries that are converted at once
_GRAM_ORDER = 2048  # a Gram matrix of 32 MB is always affordable
_GRAM_SHARE = 0.4  # and so is one with this many entries for each of the data's
# Measured times, as shares of that for one pair of entries in the Gram matrix: an entry of the data
# in a product, and an entry of the Gram matrix in one.
_SPARSE_ENTRY, _DENSE_ENTRY = 2.0, 0.25
_PRODUCTS = 100  # that a fit takes for each component


def without_copy(matrix: Any, name: str) -> Any:
    """Canonical CSR on the same arrays, if those of the CSR `matrix` are in order already."""
    import scipy.sparse

    try:
        view = scipy.sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), matrix.shape)
        view.check_format(full_check=True)
    except ValueError:
        return canonical_sparse(matrix, name)  # which names the fault
    is_usable = view.has_canonical_format and view.shape[1] < 2**31
    return view if is_usable else canonical_sparse(matrix, name)


def sparse_blocks(matrix: Any) -> Iterator[tuple[slice, Any]]:
    """Runs of a CSR matrix's rows, each with its own values in double precision."""
    import scipy.sparse

    starts, (m, n) = matrix.indptr, matrix.shape
    cuts = np.unique([0, *np.searchsorted(starts, range(_BLOCK, starts[-1], _BLOCK)), m])
    for first, last in itertools.pairwise(cuts):
        entries = slice(starts[first], starts[last])
        parts = matrix.data[entries].astype(np.float64), matrix.indices[entries]
        offsets = starts[first : last + 1] - starts[first]
        yield slice(first, last), scipy.sparse.csr_array((*parts, offsets), (last - first, n))


class SparseSamples(Operator):
    """C = B' diag(weights) B, for B = ((A - mean) / scale)[:, variables].

    `origin` is the part of `mean` that is taken from the stored entries themselves. That is only
    possible in a column with no zeros, and only there can a mean dwarf the deviations.
    """

    def __init__(
        self, matrix: Any, variables: Any, origin: Array, mean: Array, scale: Array, weights: Any
    ) -> None:
        super().__init__(len(variables), 8 * matrix.nnz)
        self._matrix, self._variables, self._weights = matrix, variables, weights
        self._origin, self._mean, self._scale = origin, mean, scale
        self._centre = ((mean - origin) / scale)[variables]
        self._resident: SparseFactor | None = None

    @property
    def largest_gram(self) -> int:
        """The most variables whose Gram matrix leaves the memory used below the data's own."""
        return max(_GRAM_ORDER, int(math.sqrt(_GRAM_SHARE * self._matrix.nnz)))

    def _blocks(self) -> Iterator[tuple[slice, Any]]:
        for rows, block in sparse_blocks(self._matrix):
            if self._origin.any():
                block.data -= self._origin[block.indices]
            yield rows, block

    def _narrow_blocks(self) -> Iterator[tuple[slice, Any]]:
        """Of B, but for `_centre`."""
        scale = self._scale[self._variables]
        for rows, block in self._blocks():
            block = block if self.n == block.shape[1] else block[:, self._variables]
            if (scale != 1.0).any():
                block.data /= scale[block.indices]
            yield rows, block

    @property
    def resident(self) -> SparseFactor:
        """The same matrix as a copy that kernels can read."""
        if self._resident is None:
            import scipy.sparse

            whole = scipy.sparse.vstack([block for _, block in self._narrow_blocks()], "csr")
            self._resident = SparseFactor(whole, self._centre, self._weights)
        return self._resident

    def _gram(self) -> DenseSymmetric:
        n, centre = self.n, self._centre
        gram, sums, total = aligned_zeros(n, padded(n)), np.zeros(n), 0.0
        for rows, block in self._narrow_blocks():
            weights = np.ones(block.shape[0]) if self._weights is None else self._weights[rows]
            sums, total = sums + weights @ block, total + weights.sum()
            if self._weights is not None:
                block.data *= np.repeat(np.sqrt(weights), np.diff(block.indptr))
            columns = block.indices.astype(np.int32, copy=False)
            add_upper_gram(block.data, columns, block.indptr.astype(np.int64), gram)
        rest = sums - total * centre
        for i in range(n):  # by rows, so that nothing else of this size is needed
            gram[i, i:n] -= centre[i] * sums[i:] + rest[i] * centre[i:]
            gram[i:, i] = gram[i, i:n]
        return DenseSymmetric(gram, n, n * n)

    def cheapest(self, components: int) -> Operator:
        """The form in which to fit so many components."""
        entries, lengths = self._matrix.nnz, np.diff(self._matrix.indptr).astype(float)
        saved = _PRODUCTS * components * (_SPARSE_ENTRY * entries - _DENSE_ENTRY * self.n**2)
        if self.n <= self.largest_gram and saved > 0.5 * lengths @ lengths:
            return self._gram()
        return self if entries > _BLOCK else self.resident

    def rows_product(self, rows: Array) -> Array:
        if self._resident is not None:
            return self._resident.rows_product(rows)
        scale, wide = self._scale[self._variables], np.zeros((len(rows), len(self._mean)))
        wide[:, self._variables] = rows / scale
        result = np.zeros_like(wide)
        for part, block in self._blocks():
            weights = None if self._weights is None else self._weights[part]
            result += SparseFactor(block, self._mean - self._origin, weights).rows_product(wide)
        return np.asarray(result[:, self._variables] / scale)

    def restricted(self, kept: Any) -> Operator:
        """For `kept` in rising order."""
        columns = self._origin, self._mean, self._scale
        part = SparseSamples(self._matrix, self._variables[kept], *columns, self._weights)
        return part._gram() if part.n <= self.largest_gram else part.resident

    def build(self, p: int) -> interface.Operator:
        return self.resident.build(p)

    def load(self, struct: Any) -> None:
        self.resident.load(struct)
