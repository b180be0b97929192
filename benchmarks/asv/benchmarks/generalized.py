"""Sparse PCA in the inner product of a matrix B."""

import numpy as np
import scipy.sparse

import rpgfast
from rpgfast.datasets import random_data


class GeneralizedStiefel:
    title = "Generalised Stiefel manifold"
    params = ("dense", "sparse", "ill-conditioned")
    param_names = ("B",)

    def setup(self, kind):
        if not hasattr(rpgfast, "GeneralizedStiefel"):
            raise NotImplementedError
        b = scipy.sparse.diags([0.25, 1.0, 0.25], [-1, 0, 1], (256, 256))
        if kind == "ill-conditioned":
            b = np.cov(random_data(260, 256, "std", seed=1).T)
        self.b = b.toarray() if kind == "dense" else b
        smooth = rpgfast.stiefel_spca(random_data(20, 256), 4, 0.0).smooth
        penalty = None if kind == "ill-conditioned" else rpgfast.L1(2.0)
        self.problem = rpgfast.Problem(rpgfast.GeneralizedStiefel(self.b, 4), smooth, penalty)
        assert rpgfast.solve(self.problem).success

    def time_build(self, kind):
        rpgfast.GeneralizedStiefel(self.b, 4)

    def time_solve(self, kind):
        rpgfast.solve(self.problem)
