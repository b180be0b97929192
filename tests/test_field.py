"""The benchmark's NumPy methods and the solver agree, which checks each against the other."""

from itertools import islice

import pytest

import rpgfast
from benchmarks.field_problems import CASES

SMALL = {
    "sparse SVD": ((30, 60, 2, 0.2), 1.0),
    "row-sparse subspace": ((30, 100, 2, 3.0), 3.0),
    "gene sets": ((30, 100, 2, 4.0, 5), 3.0),
    "MCP loadings": ((30, 100, 2, 0.5), 3.0),
    "spectral clustering": ((30, 3, 0.005), 1.0),
    "communities": ((200, 4, 0.5, 0.2), 10.0),
}


@pytest.mark.parametrize("name", SMALL)
def test_the_rival_ends_just_above_our_answer(name):
    arguments, constant = SMALL[name]
    case = CASES[name](*arguments)
    result, x = rpgfast.solve(case.problem), next(islice(case.iterates(constant), 1500, None))
    assert (
        result.success and -1e-7 < (case.problem.objective(x) - result.fun) / abs(result.fun) < 1e-4
    )
