"""The problems of `bench.py field`, solved to the default tolerance."""

import runpy
from pathlib import Path

import rpgfast

CASES = runpy.run_path(str(Path(__file__).parents[2] / "field_problems.py"))["CASES"]
SMALLER = {"communities": (1000, 10), "Wannier modes": (128, 4)}


class Field:
    title = "Products, complex points, subspaces, groups, MCP, maps and own manifolds"
    param_names, params = ("case",), (tuple(CASES),)

    def setup(self, case):
        if case != "communities" and not hasattr(rpgfast, "Product"):
            raise NotImplementedError
        self.problem = CASES[case](*SMALLER.get(case, ())).problem
        self.result = rpgfast.solve(self.problem)
        assert self.result.success, self.result.message

    def time_solve(self, case):
        rpgfast.solve(self.problem)

    def track_gradients(self, case):
        return self.result.nfev

    track_gradients.unit = "gradients"
