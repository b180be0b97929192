"""Whole solves to the paper's tolerance. Noise cannot hide a change in the tracked values."""

import math

import rpgfast
from rpgfast.datasets import free_electron, random_data


class _Solve:
    param_names = "variables, columns", "method"

    def setup(self, size, method):
        self.problem = self.build(*size)
        self.tol = math.sqrt(1e-8 * math.prod(self.problem.shape))
        self.result = rpgfast.solve(self.problem, method, tol=self.tol)
        assert self.result.success, self.result.message

    def time_solve(self, size, method):
        rpgfast.solve(self.problem, method, tol=self.tol)

    def track_iterations(self, size, method):
        return self.result.nit

    track_iterations.unit = "iterations"

    def track_objective(self, size, method):
        """F above a lower bound for it, since asv reads a ratio of negative values backwards."""
        return self.result.fun - self.lower_bound()

    track_objective.unit = "objective above a lower bound"

    def lower_bound(self):
        return 0.0


METHODS = "auto", "rpg", "varpg", "parpg", "manpg", "manpg-ada", "amanpg"


class StiefelPCA(_Solve):
    title = "The paper's Stiefel PCA"
    params = ((256, 4), (1024, 4), (1024, 8)), METHODS

    def build(self, n, p):
        return rpgfast.stiefel_spca(random_data(20, n), p, 2.0)

    def lower_bound(self):
        return self.problem.with_lam(0.0).objective(self.problem.x0)


class ObliquePCA(_Solve):
    title = "The paper's oblique PCA"
    params = ((32, 4), (128, 4), (128, 8)), METHODS

    def build(self, n, p):
        return rpgfast.oblique_spca(random_data(20, n), p, 2.0)


class CompressedModes(_Solve):
    title = "Four compressed modes"
    params = ((256, 4),), ("auto", "parpg", "manpg-ada", "amanpg")

    def build(self, n, p):
        return rpgfast.compressed_modes(free_electron(n), p, 0.1)
