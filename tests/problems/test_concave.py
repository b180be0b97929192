"""MCP and SCAD, against their thresholding rules and a search on a grid."""

import audit
import numpy as np
import pytest

import rpgfast
from rpgfast import MCP, SCAD, Problem, Smooth

B = np.linspace(-6, 6, 120).reshape(40, 3) + 0.013


def firm(b, lam, gamma):
    return np.where(np.abs(b) > gamma * lam, b, audit.soft(b, lam) / (1 - 1 / gamma))


def clipped(b, lam, gamma):
    middle = ((gamma - 1) * b - np.sign(b) * gamma * lam) / (gamma - 2)
    near = np.where(np.abs(b) <= 2 * lam, audit.soft(b, lam), middle)
    return np.where(np.abs(b) > gamma * lam, b, near)


def slope(penalty, size):
    lam, gamma = penalty.lam, penalty.gamma
    if isinstance(penalty, MCP):
        return np.maximum(lam - size / gamma, 0)
    return np.clip((gamma * lam - size) / (gamma - 1), 0, lam)


@pytest.mark.parametrize("lam", [0.8, np.array([0.5, 1.0, 0.0]), np.linspace(0.2, 1, 40)[:, None]])
@pytest.mark.parametrize(("kind", "rule"), [(MCP, firm), (SCAD, clipped)])
def test_thresholding_rules(kind, rule, lam):
    penalty = kind(lam)
    expected = rule(B, lam, penalty.gamma)
    np.testing.assert_allclose(penalty.prox(B, 1.0), expected, atol=1e-14)
    smooth = Smooth(lambda x: (0.5 * np.sum((x - B) ** 2), x - B))
    problem = Problem(rpgfast.Euclidean(40, 3), smooth, penalty)
    result = rpgfast.solve(problem)
    np.testing.assert_allclose(result.x, expected, atol=1e-3)
    assert np.array_equal(result.x == 0, expected == 0) and problem.smooth is smooth
    assert np.isclose(result.fun, 0.5 * np.sum((result.x - B) ** 2) + penalty.value(result.x))


@pytest.mark.parametrize("step", [0.3, 2.7, 3.0, 5.0])
@pytest.mark.parametrize("penalty", [MCP(0.8), SCAD(0.8)], ids=repr)
def test_value_and_prox_against_a_grid(penalty, step):
    grid = np.linspace(0, 7, 7001)
    costs = np.r_[0, np.cumsum(slope(penalty, grid[1:] - 5e-4)) * 1e-3]
    size = np.abs(B).reshape(-1, 1)
    assert np.isclose(penalty.value(B), np.interp(size, grid, costs).sum())
    z = penalty.prox(B, step)
    least = (costs + (grid - size) ** 2 / (2 * step)).min(axis=1).sum()
    assert np.isclose(penalty.value(z) + np.sum((z - B) ** 2) / (2 * step), least)


@pytest.mark.parametrize("method", ["auto", "rpg", "parpg", "manpg", "amanpg"])
@pytest.mark.parametrize("penalty", [MCP(1.5, 0.2), SCAD(0.1, 2.5)], ids=repr)
def test_stationary_on_stiefel(penalty, method):
    a = rpgfast.datasets.correlated_data(30, 50) * np.sqrt(penalty.lam / 1.5)
    result = rpgfast.solve(rpgfast.stiefel_spca(a, 2, penalty), method)
    x, lam = result.x, penalty.lam
    assert result.success and np.isclose(result.fun, penalty.value(x) - np.sum((a @ x) ** 2))
    gradient = -2 * a.T @ a @ x + np.sign(x) * (slope(penalty, np.abs(x)) - lam)
    prox = lambda b, step: audit.soft(b, lam * step)  # noqa: E731
    assert audit.stationarity(result, x, gradient, audit.stiefel_tangent, prox) < 1.1 * result.tol


@pytest.mark.parametrize(
    "model", [rpgfast.stiefel_spca, rpgfast.oblique_spca, rpgfast.adjusted_spca]
)
def test_every_model_along_a_path(model):
    a, lams = rpgfast.datasets.correlated_data(60, 400), [0.1, 0.2]
    problem = model(a, 3, MCP(1.0, 0.5))
    for lam, result in zip(lams, rpgfast.solve_path(problem, lams), strict=True):
        expected = model(a, 3, 0.0).objective(result.x) + MCP(lam, 0.5).value(result.x)
        assert result.success and np.isclose(result.fun, expected)


def test_gamma_is_part_of_the_problem(tmp_path):
    a = rpgfast.datasets.correlated_data(30, 50)
    rpgfast.solve_batch([rpgfast.stiefel_spca(a, 2, MCP(1.0, 3.0))], checkpoint=tmp_path / "runs")
    for other in MCP(1.0, 2.0), SCAD(1.0, 3.0), 1.0:
        with pytest.raises(ValueError, match="other problems"):
            rpgfast.solve_batch([rpgfast.stiefel_spca(a, 2, other)], checkpoint=tmp_path / "runs")


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="gamma must be above 0"):
        MCP(1.0, 0.0)
    with pytest.raises(ValueError, match="gamma must be above 1"):
        SCAD(1.0, 1.0)
    with pytest.raises(TypeError, match="convex"):
        rpgfast.Composite(MCP(1.0), B)
    with pytest.raises(TypeError, match="convex"):
        rpgfast.Euclidean(40, 3).tangent_prox(B, B, MCP(1.0), 1.0)
