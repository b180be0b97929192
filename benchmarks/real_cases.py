"""Stiefel sparse PCA on data with a decaying spectrum: generated, or bundled with scikit-learn."""

import math
from typing import NamedTuple

import numpy as np
import sklearn.datasets

from rpgfast.datasets import correlated_data
from tests import reference

from .measure import Array

GENERATED = {"genes": (60, 2000, 1.0), "tall": (1000, 400, 1.0), "spectra": (60, 400, 3.0)}


def _bundled(name: str, scaling: str, seed: int) -> Array:
    """Seed 0 is the whole set, and any other is about four fifths of its rows."""
    a = getattr(sklearn.datasets, f"load_{name}")().data
    if seed:
        a = a[np.random.default_rng(seed).random(len(a)) < 0.8]
    a = (a - a.mean(axis=0))[:, np.ptp(a, axis=0) > 0]
    norms = np.linalg.norm(a, axis=0)
    return np.ascontiguousarray(a / (norms if scaling == "norm" else np.sqrt(np.mean(norms**2))))


class RealCase(NamedTuple):
    source: str
    p: int
    alpha: float
    scaling: str = "norm"

    @property
    def model(self) -> str:
        return "stiefel"

    def __str__(self) -> str:
        return f"{self.source} p={self.p} alpha={self.alpha:g} {self.scaling}"

    def instance(self, seed: int) -> tuple[Array, float, float]:
        """The data, lam, and a tolerance of 1e-4 times the penalty's largest slope."""
        if self.source in GENERATED:
            m, n, decay = GENERATED[self.source]
            a = correlated_data(m, n, self.scaling, seed, decay=decay)
        else:
            a = _bundled(self.source, self.scaling, seed)
        lam = reference.relative_lam(a, self.p, self.alpha)
        return a, lam, 1e-4 * lam * math.sqrt(a.shape[1] * self.p)
