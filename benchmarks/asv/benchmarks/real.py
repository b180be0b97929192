"""`auto` on data with a decaying spectrum, and with 20 columns: its time and its minimum."""

import math

import numpy as np
import sklearn.datasets

import rpgfast
from rpgfast import datasets

MAX_TIME = 10.0  # so that a slow commit records a poor value, and does not fail


class _Solve:
    def setup(self, case):
        if not hasattr(datasets, "correlated_data"):
            raise NotImplementedError  # asv's way to skip; these commits also overrun `max_time`
        self.problem, self.tol, self.bound = self.build(*case)

    def solve(self):
        return rpgfast.solve(self.problem, tol=self.tol, max_time=MAX_TIME)

    def time_solve(self, case):
        self.solve()

    def track_gradients(self, case):
        return self.solve().nfev

    track_gradients.unit = "gradients"

    def track_objective(self, case):
        """F above the least value of its smooth term, since asv compares by ratio."""
        return self.solve().fun - self.bound

    track_objective.unit = "objective above a lower bound"


def _data(source):
    if source == "genes":
        return datasets.correlated_data(60, 1000)
    if source == "spectra":
        return datasets.correlated_data(60, 400, decay=3.0)
    a = (
        sklearn.datasets.load_digits().data
        if source == "digits"
        else sklearn.datasets.load_wine().data
    )
    a = (a - a.mean(axis=0))[:, np.ptp(a, axis=0) > 0]
    return a / np.linalg.norm(a, axis=0) if source == "digits" else a


def stiefel_case(a, p, alpha):
    """The problem in which loadings below about `alpha` times the largest vanish, its tolerance,
    and the least value of its smooth term."""
    _, values, axes = np.linalg.svd(a, full_matrices=False)
    lam = 2 * alpha * np.mean(values[:p] ** 2 * np.abs(axes[:p]).max(axis=1))
    tol = 1e-4 * lam * math.sqrt(axes[:p].size)
    return rpgfast.stiefel_spca(a, p, lam), tol, -np.sum(values[:p] ** 2)


class RealPCA(_Solve):
    title = "Sparse PCA on realistic data"
    param_names = ("data, components",)
    params = ((("genes", 4), ("genes", 20), ("spectra", 4), ("digits", 20), ("unscaled wine", 6)),)

    def build(self, source, p):
        return stiefel_case(_data(source), p, 1e-4 if source == "unscaled wine" else 0.2)


class ManyModes(_Solve):
    title = "Many compressed modes on a ring"
    param_names = ("points, modes",)
    params = (((200, 20),),)

    def build(self, n, p):
        h = datasets.free_electron(n)
        bound = np.linalg.eigvalsh(h.toarray())[:p].sum()
        return rpgfast.compressed_modes(h, p, 0.1), 1e-5 * math.sqrt(n * p), bound
