"""Users' matrices: checked and made canonical once, held as operators, and their spectra."""

from .banded import Banded, as_banded
from .columns import columns_of
from .definite import can_form, checked_condition, whitening
from .forms import from_samples, from_symmetric
from .maps import Map, as_map
from .moments import Fill, Mass, centre_rows, extent, moments
from .operators import (
    DenseFactor,
    DenseSymmetric,
    Implicit,
    Operator,
    SparseFactor,
    SparseSymmetric,
)
from .rows import map_rows, reduce_rows
from .samples import SparseSamples, sparse_blocks, without_copy
from .spectrum import as_matrix, extremes, leading, submatrix
from .validation import (
    canonical,
    canonical_sparse,
    checked_matrix,
    gathered,
    is_tall,
    kind_of,
    lazy_array,
)

__all__ = [
    "Banded",
    "DenseFactor",
    "DenseSymmetric",
    "Fill",
    "Implicit",
    "Map",
    "Mass",
    "Operator",
    "SparseFactor",
    "SparseSamples",
    "SparseSymmetric",
    "as_banded",
    "as_map",
    "as_matrix",
    "can_form",
    "canonical",
    "canonical_sparse",
    "centre_rows",
    "checked_condition",
    "checked_matrix",
    "columns_of",
    "extent",
    "extremes",
    "from_samples",
    "from_symmetric",
    "gathered",
    "is_tall",
    "kind_of",
    "lazy_array",
    "leading",
    "map_rows",
    "moments",
    "reduce_rows",
    "sparse_blocks",
    "submatrix",
    "whitening",
    "without_copy",
]
