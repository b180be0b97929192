"""The search for counts and totals, and the start for large sparse data: time and quality."""

from pathlib import Path

import numpy as np
import scipy.sparse

import rpgfast


class Counts:
    title = "SparsePCA with given counts"
    params = (("one", "each", "total", "positive"),)
    param_names = ("case",)

    def setup(self, case):
        if not (Path(rpgfast.__file__).parent / "_analysis" / "counts").exists():
            raise NotImplementedError  # asv's way to skip
        p = 1 if case == "one" else 6
        self.data = rpgfast.datasets.correlated_data(60, 2000)
        self.model = rpgfast.SparsePCA(
            p, n_nonzero=20 * p if case == "total" else [20] * p, positive=case == "positive"
        )

    def time_fit(self, case):
        self.model.fit(self.data)

    def track_unexplained(self, case):
        """How far the variance is below one for each loading, so that less is better."""
        explained = self.model.fit(self.data).explained_variance_.sum() * (len(self.data) - 1)
        return float(20 * self.model.n_components_ - explained)

    track_unexplained.unit = "variables"


class SparseStart:
    title = "Start for large sparse data"

    def setup(self):
        rng, size = np.random.default_rng(0), 200_000
        where = rng.integers(10_000, size=size), rng.integers(4000, size=size)
        self.data = scipy.sparse.csr_array((rng.standard_normal(size), where), (10_000, 4000))

    def time_build(self):
        rpgfast.stiefel_spca(self.data, 10, 1.0, center=True)
