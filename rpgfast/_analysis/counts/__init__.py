"""Orthonormal components with given numbers of non-zero loadings, by a search over supports."""

from .fit import Counts, checked_counts, fit_counts, fit_on_supports

__all__ = ["Counts", "checked_counts", "fit_counts", "fit_on_supports"]
