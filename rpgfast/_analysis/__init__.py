"""From data to sparse components. `estimator` needs scikit-learn, and is imported by name."""

from .variance import adjusted_variance

__all__ = ["adjusted_variance"]
