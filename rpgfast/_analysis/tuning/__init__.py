"""The number of components and their counts, chosen on held-out samples."""

from .choice import MOST_COMPONENTS, Curve, Tuner
from .folds import Fold

__all__ = ["MOST_COMPONENTS", "Curve", "Fold", "Tuner"]
