"""Sparse CCA on two views that share two sparse factors."""

import numpy as np

import rpgfast
from rpgfast.datasets import random_data


class SparseCCA:
    title = "SparseCCA with two pairs"
    params = ([(2000, 50), (200, 400), (100, 3000)],)
    param_names = ("samples, variables",)

    def setup(self, shape):
        try:
            self.model = rpgfast.SparseCCA(2, 0.3)
        except (ImportError, AttributeError):
            raise NotImplementedError from None
        m, n = shape
        shared = np.repeat(random_data(2 * m, 2, "std", seed=2) * [1.0, 0.8], 10, axis=1)
        views = [random_data(2 * m, n, "std", seed) for seed in (0, 1)]
        for view in views:
            view[:, :20] += shared
        self.train, self.fresh = [view[:m] for view in views], [view[m:] for view in views]
        self.model.fit(*self.train)

    def time_fit(self, shape):
        self.model.fit(*self.train)

    def track_missed_correlation(self, shape):
        return 1.0 - self.model.score(*self.fresh)

    track_missed_correlation.unit = "1 - held-out correlation"
