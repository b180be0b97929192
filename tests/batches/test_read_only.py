"""Other libraries hand a worker problems whose arrays are read-only."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator
from test_batch import assert_same, mixed, nearest_to_one

import rpgfast
from rpgfast.datasets import random_data


def read_only(value):
    """A copy in which every contiguous array lies in immutable memory, as with Dask."""
    buffers = []
    message = pickle.dumps(value, 5, buffer_callback=buffers.append)
    return pickle.loads(message, buffers=[bytes(buffer.raw()) for buffer in buffers])


def problems():
    wide, sparse = random_data(10, 32), scipy.sparse.random(30, 50, 0.3, random_state=0)
    weights = np.linspace(0.1, 0.5, 64).reshape(32, 2)
    return [
        *mixed(),
        rpgfast.stiefel_spca(wide, 2, weights),
        rpgfast.stiefel_spca(wide, 2, rpgfast.L21(weights[:, 0])),
        rpgfast.oblique_spca(sparse, 2, 0.1, center=True),
        rpgfast.stiefel_spca(aslinearoperator(wide), 2, 0.3, center=True),
        rpgfast.Problem(rpgfast.Oblique(5, 2), rpgfast.Smooth(nearest_to_one), x0=np.eye(5, 2)),
    ]


@pytest.mark.parametrize("keywords", [{}, {"n_starts": 2, "history": True}])
def test_every_array_of_a_problem_may_be_read_only(keywords):
    for problem in problems():
        expected, frozen = rpgfast.solve(problem, max_iter=20, **keywords), read_only(problem)
        result = rpgfast.solve(frozen, max_iter=20, **keywords)
        assert_same([result], [expected])
        assert result.x.flags.writeable
        assert frozen.objective(read_only(result.x)) == problem.objective(result.x)


def test_memory_maps_from_joblib(tmp_path):
    joblib = pytest.importorskip("joblib")
    problem = rpgfast.stiefel_spca(random_data(10, 30_000), 5, 0.5)
    joblib.dump(problem, tmp_path / "problem")  # which is how joblib.Parallel passes large arrays
    mapped = joblib.load(tmp_path / "problem", mmap_mode="r")
    assert not mapped.default_start(0).flags.writeable
    assert_same([rpgfast.solve(mapped, max_iter=3)], [rpgfast.solve(problem, max_iter=3)])
    assert_same(*(rpgfast.solve_path(each, [0.2, 0.3], max_iter=3) for each in (mapped, problem)))
