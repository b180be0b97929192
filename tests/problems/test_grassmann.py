"""Subspaces, against exhaustive search and finite differences."""

import itertools

import audit
import numpy as np
import pytest

import rpgfast
from rpgfast import L1, L21, Grassmann, Problem, Smooth

A = rpgfast.datasets.correlated_data(30, 9, "raw", seed=2)
C = A.T @ A
VARIANCE = Smooth(lambda x: (-np.sum(x * (C @ x)), -2 * C @ x))


def horizontal(x, v):
    return v - x @ (x.T @ v)


@pytest.mark.parametrize("method", ["auto", "parpg", "amanpg"])
def test_the_rows_are_those_of_exhaustive_search(method):
    problem = Problem(Grassmann(9, 2), VARIANCE, L21(1.0))
    result = rpgfast.solve(problem, method, n_starts=4)
    rows = np.flatnonzero(result.x.any(axis=1))
    variance = lambda rows: np.linalg.eigvalsh(C[np.ix_(rows, rows)])[-2:].sum()  # noqa: E731
    assert result.success and 2 < len(rows) < 9
    assert tuple(rows) == max(itertools.combinations(range(9), len(rows)), key=variance)
    found = audit.stationarity(result, result.x, -2 * C @ result.x, horizontal, audit.row_soft)
    assert found < 1.1 * result.tol


def test_operations_are_those_of_the_quotient():
    manifold, rng = Grassmann(8, 3), np.random.default_rng(0)
    x, q = manifold.random_point(rng), np.linalg.qr(rng.standard_normal((3, 3)))[0]
    eta, v = (0.4 * manifold.project(x, rng.standard_normal((8, 3))) for _ in range(2))
    y = manifold.retract(x, eta)
    assert np.allclose(x.T @ eta, 0) and np.allclose(manifold.inverse_retract(x, y @ q), eta)
    slope = (manifold.retract(x, eta + 1e-6 * v) - manifold.retract(x, eta - 1e-6 * v)) / 2e-6
    carried = manifold.transport(x, eta, v)
    np.testing.assert_allclose(carried, horizontal(y, slope), atol=1e-8)
    np.testing.assert_allclose(manifold.inverse_transport(x, eta, carried), v, atol=1e-12)
    pushed = manifold.inverse_transport_adjoint(x, eta, eta)
    assert np.isclose(np.vdot(pushed, carried), np.vdot(eta, v)) and np.allclose(y.T @ pushed, 0)
    expected = audit.tangent_step(x, v, horizontal, audit.row_soft, 0.4)
    np.testing.assert_allclose(manifold.tangent_prox(x, v, L21(1.0), 0.4), expected, atol=1e-8)


class Corner:
    def value(self, x):
        return np.abs(x[0, 0])

    def prox(self, x, step):
        x[0, 0] = audit.soft(x[0, 0], step)
        return x


@pytest.mark.parametrize(
    "penalty",
    [
        L1(1e-9),
        rpgfast.MCP(0.1),
        rpgfast.NonNegative(),
        rpgfast.Group(1.0, np.arange(9) // 3),
        rpgfast.Composite(L1(1.0), A),
        Corner(),
    ],
)
def test_a_penalty_that_sees_the_basis_is_refused(penalty):
    with pytest.raises(ValueError, match="changes under X -> X Q"):
        Problem(Grassmann(9, 2), VARIANCE, penalty)
    with pytest.raises(ValueError, match="changes under X -> X Q"):
        Problem(rpgfast.Product(rpgfast.Oblique(3), Grassmann(9, 2)), None).with_lam(
            (L1(1), penalty)
        )


def test_what_ignores_the_basis_is_taken():
    assert rpgfast.solve(Problem(Grassmann(9, 1), VARIANCE, L1(1.0))).success
    assert rpgfast.solve(Problem(Grassmann(9, 2), None, rpgfast.Composite(L21(1.0), A))).success
    with pytest.raises(ValueError, match="the smooth term changes under"):
        Problem(Grassmann(9, 2), Smooth(lambda x: (x.sum(), np.ones_like(x))))
