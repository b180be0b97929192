"""Batches, streams and penalty paths."""

import inspect
import timeit

import numpy as np

import rpgfast

_MODELS = {"stiefel": rpgfast.stiefel_spca, "oblique": rpgfast.oblique_spca}


def _problems(model, n, count, p=4):
    data = (rpgfast.datasets.random_data(20, n, seed=seed) for seed in range(count))
    return [_MODELS[model](a, p, 2.0) for a in data]


def _race(*functions):
    """The best time of each. They take turns, so that a slow spell of the machine hits all."""
    return np.min([[timeit.timeit(f, number=1) for f in functions] for _ in range(5)], axis=0)


def _unit(name):
    def label(function):
        function.unit = name
        return function

    return label


class FromArrays:
    """From 20-by-n arrays to results with p = 4, building included. Without `build`, the calling
    thread builds. The reciprocal of `track_a_problem` is problems a second."""

    title = "Batch built from arrays"
    params = (tuple(_MODELS), (32, 128))
    param_names = ("model", "n")

    def setup(self, model, n):
        self.arrays = [rpgfast.datasets.random_data(20, n, seed=seed) for seed in range(300)]
        self.build = lambda a: _MODELS[model](a, 4, 2.0)

    def _solve(self, workers):
        if "build" in inspect.signature(rpgfast.solve_batch).parameters:
            return rpgfast.solve_batch(self.arrays, workers, build=self.build)
        return rpgfast.solve_batch(map(self.build, self.arrays), workers)

    @_unit("seconds on one worker")
    def track_a_problem(self, model, n):
        return float(_race(lambda: self._solve(1))[0] / len(self.arrays))

    @_unit("share of one worker's time")
    def track_share(self, model, n):
        one, two = _race(lambda: self._solve(1), lambda: self._solve(2))
        return float(two / one)


class TwoCores:
    """asv takes a rise for a regression, so a speed-up of 1.7 appears as a share of 0.59."""

    title = "Batch on two cores"
    params = (128, 1024)
    param_names = ("n",)

    def setup(self, n):
        self.problems = _problems("stiefel", n, 50_000 // n)

    def time_batch(self, n):
        rpgfast.solve_batch(self.problems, 2)

    @_unit("share of one worker's time")
    def track_share(self, n):
        one, two = _race(
            lambda: rpgfast.solve_batch(self.problems, 1),
            lambda: rpgfast.solve_batch(self.problems, 2),
        )
        return float(two / one)


class Overhead:
    """The problem starts at its solution, so nearly all of its time is overhead."""

    title = "Batch overhead"
    params = (1, 2)
    param_names = ("workers",)

    @_unit("microseconds")
    def track_a_problem(self, workers):
        problems = [rpgfast.stiefel_spca(np.diag([2.0, 1.0]), 1, 0.0)] * 2000
        return float(1e6 * _race(lambda: rpgfast.solve_batch(problems, workers))[0] / 2000)


class Rate:
    """The paper's sizes on two workers. The reciprocal is solves a second."""

    title = "Batch at the paper's sizes"
    params = (
        *(f"oblique {n} 4" for n in (32, 64, 128, 256)),
        *(f"oblique 128 {p}" for p in (1, 2, 8)),
        *(f"stiefel {n} 4" for n in (256, 512, 1024, 2048)),
        *(f"stiefel 1024 {p}" for p in (1, 2, 8)),
    )
    param_names = ("model n p",)

    @_unit("seconds")
    def track_a_solve(self, size):
        model, n, p = size.split()
        problems = _problems(model, int(n), 32, int(p))
        return float(_race(lambda: rpgfast.solve_batch(problems, 2))[0] / len(problems))


class Stream:
    """Every problem has data of its own. Memory must not depend on the count."""

    title = "Stream of problems"
    params = (1_000, 100_000)
    param_names = ("problems",)

    def peakmem_stream(self, count):
        rng = np.random.default_rng(0)
        problems = (
            rpgfast.stiefel_spca(rng.standard_normal((8, 16)), 1, 1.0) for _ in range(count)
        )
        for _ in rpgfast.solve_stream(problems, 2):
            pass


class Path:
    title = "Path of 30 penalties"
    params = tuple(_MODELS)
    param_names = ("model",)

    def setup(self, model):
        (self.problem,), self.lams = _problems(model, 1024, 1), np.geomspace(0.25, 2.0, 30)

    def time_path(self, model):
        rpgfast.solve_path(self.problem, self.lams)

    def time_cold(self, model):
        for lam in self.lams:
            rpgfast.solve(self.problem.with_lam(lam))

    @_unit("share of the cold solves' time")
    def track_share(self, model):
        cold, path = _race(lambda: self.time_cold(model), lambda: self.time_path(model))
        return float(path / cold)

    @_unit("iterations")
    def track_iterations(self, model):
        return sum(result.nit for result in rpgfast.solve_path(self.problem, self.lams))
