"""Users' manifolds: few calls of Python, and none where their members are compiled."""

import types

import audit
import numba
import numpy as np
import pytest

import rpgfast

MODEL = rpgfast.stiefel_spca(rpgfast.datasets.correlated_data(40, 1100), 4, 3.0)


class Orthonormal:
    shape, calls = MODEL.shape, 0

    def project(self, x, v):
        self.calls += 1
        tangent = audit.stiefel_tangent(x, v)
        self.kept = x, x.copy()
        v[:] = np.nan
        return tangent

    def retract(self, x, eta):
        assert not hasattr(self, "kept") or np.array_equal(*self.kept)
        left, _, right = np.linalg.svd(x + eta, full_matrices=False)
        return np.asfortranarray(left @ right)

    def random_point(self, rng):
        return np.linalg.qr(rng.standard_normal(self.shape))[0]


def test_a_part_of_stiefel_takes_few_projections():
    manifold = Orthonormal()
    result = rpgfast.solve(rpgfast.Problem(manifold, MODEL.smooth, MODEL.penalty, MODEL.x0))
    assert result.success and rpgfast.solve(MODEL, x0=result.x, tol=1.1 * result.tol).nit == 0
    assert (result.x == 0).mean() > 0.3 and manifold.calls < 15 * result.nfev


def test_a_large_result_that_is_not_finite_is_named():
    manifold = Orthonormal()
    manifold.project = lambda x, v: audit.stiefel_tangent(x, v) * (np.nan if v.any() else 1)
    with pytest.raises(ValueError, match=r"manifold\.project contains NaN"):
        rpgfast.solve(rpgfast.Problem(manifold, MODEL.smooth, MODEL.penalty, MODEL.x0))


@numba.njit
def tangent(x, v):
    along = 0.0
    for i in range(len(x)):
        along += x[i, 0] * v[i, 0]
    for i in range(len(x)):
        v[i, 0] -= along * x[i, 0]
    return v


@numba.njit
def normalised(x, eta):
    square = 0.0
    for i in range(len(x)):
        x[i, 0] += eta[i, 0]
        square += x[i, 0] * x[i, 0]
    for i in range(len(x)):
        x[i, 0] /= np.sqrt(square)
    return x


def test_compiled_members_run_without_python():
    model = rpgfast.stiefel_spca(rpgfast.datasets.correlated_data(40, 60), 1, 1.0)
    sphere = types.SimpleNamespace(
        shape=model.shape,
        project=tangent,
        retract=normalised,
        random_point=model.manifold.random_point,
    )
    problem = rpgfast.Problem(sphere, model.smooth, model.penalty, model.x0)
    result, expected = rpgfast.solve(problem), rpgfast.solve(model)
    assert not problem.calls_python and result.success and np.isclose(result.fun, expected.fun)
    assert np.array_equal(result.x == 0, expected.x == 0)
