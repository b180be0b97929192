"""Start-up time, set-up time and peak memory."""

import numpy as np
import scipy.sparse

import rpgfast

_SOLVE = """
import rpgfast
assert rpgfast.solve(rpgfast.stiefel_spca(rpgfast.datasets.random_data(20, 1024), 4, 2.0)).success
"""
_EMPTY_CACHE = """
import os, tempfile
folder = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = folder.name
"""


class StartUp:
    """Each runs in a fresh interpreter."""

    title = "Start-up"
    repeat, rounds, warmup_time = 3, 1, 0

    def timeraw_import(self):
        return "import rpgfast"

    def timeraw_cached_solve(self):
        return _SOLVE

    def timeraw_first_solve(self):
        return _SOLVE, _EMPTY_CACHE

    timeraw_first_solve.repeat = 1


class Shapes:
    title = "Large data"
    params = ("paper", "wide", "tall", "sparse")
    param_names = ("data",)

    def setup(self, data):
        rng = np.random.default_rng(0)
        if data == "sparse":
            self.a = scipy.sparse.random(10_000, 4_000, 0.005, "csr", random_state=rng)
        else:
            shapes = {"paper": (20, 1024), "wide": (100, 40_000), "tall": (20_000, 200)}
            self.a = rng.standard_normal(shapes[data])

    def time_build(self, data):
        """The problem is dropped at once, so the next call finds nothing to share."""
        rpgfast.stiefel_spca(self.a, 4, 1.0, center=True)

    def peakmem_build_and_solve(self, data):
        rpgfast.solve(rpgfast.stiefel_spca(self.a, 4, 1.0, center=True), max_iter=20)
