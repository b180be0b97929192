"""Constraints and composite penalties in batches, paths and checkpoints."""

import pickle

import numpy as np
import pytest
import scipy.sparse

import rpgfast
from rpgfast import L1, L21, Composite, NonNegative, Problem, Stiefel, solve, solve_batch
from rpgfast.datasets import synthetic_data

A = synthetic_data(15, 30)
D = scipy.sparse.diags([-1.0, 1.0], [0, 1], shape=(29, 30))


class Above:
    def __init__(self, low):
        self.low = low

    def value(self, x):
        return 0.0 if x.min() >= self.low else np.inf

    def prox(self, x, step):
        return np.maximum(x, self.low)


BUILDERS = {
    "non-negative": lambda k: rpgfast.stiefel_spca(A, 2, NonNegative(0.1 * k)),
    "indicator": lambda k: rpgfast.stiefel_spca(A, 1, Above(-0.5 * k)),
    "sparse": lambda k: rpgfast.stiefel_spca(A, 2, Composite(L1(0.1), k * D)),
    "weights": lambda k: rpgfast.stiefel_spca(A, 2, Composite(L1(0.1 * k), D)),
    "dense": lambda k: Problem(Stiefel(15, 2), None, Composite(L21(1), A.T + 0.1 * k)),
}


@pytest.mark.parametrize("kind", BUILDERS)
def test_a_batch_equals_single_solves(kind):
    problems = [BUILDERS[kind](k) for k in (1, 2, 3, 1)]
    for problem, result in zip(problems, solve_batch(problems), strict=True):
        alone = solve(pickle.loads(pickle.dumps(problem)), history=True)
        assert result.success and np.array_equal(result.x, alone.x)
        assert alone.history.fun[-1] == result.fun


@pytest.mark.parametrize("kind", BUILDERS)
def test_a_checkpoint_knows_its_problems(kind, tmp_path):
    build, file = BUILDERS[kind], tmp_path / "done.sqlite"
    first = solve_batch([build(1), build(2)], checkpoint=file)
    again = solve_batch([build(1), build(2)], checkpoint=file)
    assert [result.time for result in again] == [result.time for result in first]
    with pytest.raises(ValueError, match="checkpoint"):
        solve_batch([build(1), build(3)], checkpoint=file)


@pytest.mark.parametrize("penalty", [NonNegative(), Composite(L1(1), D)], ids=repr)
def test_a_path(penalty):
    problem, lams = rpgfast.stiefel_spca(A, 1, penalty), [0.05, 0.1, 0.2]
    for lam, result in zip(lams, rpgfast.solve_path(problem, lams), strict=True):
        assert result.success
        assert result.fun == pytest.approx(problem.with_lam(lam).objective(result.x))
        assert result.fun == pytest.approx(solve(problem.with_lam(lam)).fun, rel=1e-6)
