"""Constraints, composite penalties and square Stiefel, solved to the default tolerance."""

import numpy as np

import rpgfast
from rpgfast.datasets import random_data, synthetic_data


class _Box:
    def value(self, x):
        return 0.0 if np.abs(x).max() <= 0.1 else np.inf

    def prox(self, x, step):
        return np.clip(x, -0.1, 0.1)


def _non_negative_pca(rng):
    return rpgfast.stiefel_spca(
        rpgfast.datasets.correlated_data(60, 500), 4, rpgfast.NonNegative(0.1)
    )


def _unscaled_least_squares(rng):
    a, b = rng.standard_normal((200, 60)) * np.logspace(0, -4, 60), rng.standard_normal((200, 1))
    smooth = rpgfast.Smooth(lambda x: (0.5 * np.sum((a @ x - b) ** 2), a.T @ (a @ x - b)))
    return rpgfast.Problem(rpgfast.Euclidean(60), smooth, rpgfast.NonNegative())


def _own_box(rng):
    return rpgfast.stiefel_spca(random_data(40, 300), 2, _Box())


def _subspace(rng):
    points = rng.standard_normal((3000, 30))
    points[::2, :3] = 0.0
    penalty = rpgfast.Composite(rpgfast.L21(1.0), points)
    start = np.linalg.eigh(points.T @ points)[1][:, :3]
    return rpgfast.Problem(rpgfast.Stiefel(30, 3), None, penalty, start)


def _dictionary(rng):
    codes = rng.standard_normal((1000, 20)) * (rng.random((1000, 20)) < 0.3)
    return rpgfast.Problem(rpgfast.Stiefel(20, 20), None, rpgfast.Composite(rpgfast.L1(1.0), codes))


def _fused_loadings(rng):
    penalty = rpgfast.Composite(rpgfast.L1(1.0), np.diff(np.eye(400), axis=0))
    return rpgfast.stiefel_spca(synthetic_data(40, 400), 3, penalty)


def _both_pieces(rng):
    target = rng.standard_normal((10, 10))
    smooth = rpgfast.Smooth(lambda x: (np.sum((x - target) ** 2), 2 * (x - target)))
    return rpgfast.Problem(rpgfast.Stiefel(10, 10), smooth)


CASES = {
    "non-negative PCA": _non_negative_pca,
    "unscaled least squares": _unscaled_least_squares,
    "own box": _own_box,
    "subspace": _subspace,
    "dictionary": _dictionary,
    "fused loadings": _fused_loadings,
    "both pieces": _both_pieces,
}


class Constrained:
    title = "Constraints and composite penalties"
    param_names, params = ("case",), (tuple(CASES),)

    def setup(self, case):
        if not hasattr(rpgfast, "Composite"):
            raise NotImplementedError
        self.problem = CASES[case](np.random.default_rng(0))
        self.result = rpgfast.solve(self.problem)
        assert self.result.success, self.result.message

    def time_solve(self, case):
        rpgfast.solve(self.problem)

    def track_iterations(self, case):
        return self.result.nit

    track_iterations.unit = "iterations"
