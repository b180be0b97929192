"""Orthonormal components with given numbers of non-zero loadings, by a search over supports."""

from .fit import Counts, checked_counts, fit_counts, fit_on_supports
from .seeds import ranked

__all__ = ["Counts", "checked_counts", "fit_counts", "fit_on_supports", "ranked"]
