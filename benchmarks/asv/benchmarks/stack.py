"""Stacks of small problems."""

import numpy as np

import rpgfast

from .batch import _MODELS, _race, _unit


class Stack:
    """asv takes a rise for a regression, so a speed-up of 1.9 appears as a share of 0.53."""

    title = "Stack of small problems"
    params = (tuple(_MODELS), (32, 128))
    param_names = ("model", "n")

    def setup(self, model, n):
        if not hasattr(rpgfast, "solve_stack"):
            raise NotImplementedError
        seeds = range(25_600 // n)
        self.arrays = np.array([rpgfast.datasets.random_data(20, n, seed=seed) for seed in seeds])

    def _solve(self, model, workers):
        rpgfast.solve_stack(_MODELS[model], self.arrays, 4, 2.0, workers=workers)

    @_unit("seconds on one worker")
    def track_a_problem(self, model, n):
        return float(_race(lambda: self._solve(model, 1))[0] / len(self.arrays))

    @_unit("share of one worker's time")
    def track_share(self, model, n):
        one, two = _race(lambda: self._solve(model, 1), lambda: self._solve(model, 2))
        return float(two / one)
