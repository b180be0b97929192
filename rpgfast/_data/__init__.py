"""Users' matrices: checked and made canonical once, held as operators, and their spectra."""

from .forms import from_samples, from_symmetric
from .operators import (
    DenseFactor,
    DenseSymmetric,
    Implicit,
    Operator,
    SparseFactor,
    SparseSymmetric,
)
from .spectrum import extremes, leading
from .validation import canonical, canonical_sparse, checked_matrix

__all__ = [
    "DenseFactor",
    "DenseSymmetric",
    "Implicit",
    "Operator",
    "SparseFactor",
    "SparseSymmetric",
    "canonical",
    "canonical_sparse",
    "checked_matrix",
    "extremes",
    "from_samples",
    "from_symmetric",
    "leading",
]
