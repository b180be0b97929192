"""The sizes at which the package is slowest. `bench.py compare` runs them only when asked to."""

import math

import numpy as np
import scipy.sparse

import rpgfast
from rpgfast import datasets

from .real import _Solve, stiefel_case


class ManyColumns(_Solve):
    title = "Sparse PCA with many components"
    param_names, params = (
        ("samples, variables, components",),
        ([(150, 500, p) for p in (25, 50, 100)],),
    )

    def build(self, m, n, p):
        return stiefel_case(datasets.correlated_data(m, n), p, 0.2)


class GridModes(_Solve):
    title = "Compressed modes on a square grid"
    param_names, params = ("points a side, modes",), ([(32, 8), (48, 16)],)

    def build(self, side, p):
        ring = datasets.free_electron(side, 25.0)
        levels = np.linalg.eigvalsh(ring.toarray())
        bound = np.sort(np.add.outer(levels, levels), axis=None)[:p].sum()
        problem = rpgfast.compressed_modes(scipy.sparse.kronsum(ring, ring, "csr"), p, 0.01)
        return problem, 1e-6 * math.sqrt(side * side * p), bound


class SparseCounts:
    """Logarithms of Poisson counts, in which each of 20 kinds of sample raises 50 variables."""

    title = "SparsePCA on 10,000 x 2,000 sparse counts"
    param_names, params = ("components", "sparsity by"), ((10, 30), ("alpha", "n_nonzero"))

    def setup(self, p, sparsity):
        if not hasattr(datasets, "correlated_data"):
            raise NotImplementedError  # such a commit takes minutes
        rng, kinds = np.random.default_rng(0), []
        for _ in range(20):
            rates = np.full(2000, 0.04)
            rates[rng.choice(2000, 50, replace=False)] = rng.uniform(0.3, 2.0, 50)
            kinds.append(scipy.sparse.csr_array(np.log1p(rng.poisson(rates, (500, 2000)))))
        self.data = scipy.sparse.vstack(kinds, "csr")
        self.model = rpgfast.SparsePCA(p, n_nonzero=None if sparsity == "alpha" else [50] * p)

    def time_fit(self, p, sparsity):
        self.model.fit(self.data)

    def track_objective(self, p, sparsity):
        return float(1.0 - self.model.fit(self.data).explained_variance_ratio_.sum())

    track_objective.unit = "share of variance unexplained"


class ManyPairs:
    title = "SparseCCA with many pairs, on two views of 300 x 500"
    param_names, params = ("pairs",), (5, 10)

    def setup(self, p):
        if not hasattr(rpgfast, "SparseCCA"):
            raise NotImplementedError
        x, y = datasets.correlated_data(300, 500, "std"), datasets.random_data(300, 500, "std", 1)
        y[:, :40] += x[:, :40]
        self.views, self.model = (x, y), rpgfast.SparseCCA(p)

    def time_fit(self, p):
        self.model.fit(*self.views)

    def track_iterations(self, p):
        return self.model.fit(*self.views).n_iter_

    track_iterations.unit = "iterations"
