"""Orthonormal components with given numbers of non-zero loadings, by a search over supports."""

from .fit import Counts, checked_counts, fit_counts, fit_on_supports
from .ranking import ranked
from .solution import in_order_of_kinds

__all__ = [
    "Counts",
    "checked_counts",
    "fit_counts",
    "fit_on_supports",
    "in_order_of_kinds",
    "ranked",
]
