"""The group norm, against its closed form and its conditions for optimality."""

import numpy as np
import pytest

import rpgfast
from rpgfast._problems.penalties.l1 import L1

LABELS = np.random.default_rng(0).integers(0, 9, 45)


def norms(x, labels=LABELS):
    return np.array([np.linalg.norm(x[labels == g], axis=0) for g in np.unique(labels)])


def thresholded(b, lam):
    return b * np.maximum(1 - lam / norms(b), 0)[LABELS]


@pytest.mark.parametrize("shape", [(), (3,), (9, 1), (9, 3)])
def test_closed_form_on_euclidean(shape):
    rng = np.random.default_rng(1)
    b, lam = rng.standard_normal((45, 3)), rng.uniform(1.5, 2.5, shape)
    penalty, expected = rpgfast.Group(lam, LABELS), thresholded(b, lam)
    assert np.isclose(penalty.value(b), np.sum(lam * norms(b)))
    np.testing.assert_allclose(penalty.prox(b, 0.5), thresholded(b, 0.5 * lam), atol=1e-14)
    smooth = rpgfast.Smooth(lambda x: (0.5 * np.sum((x - b) ** 2), x - b))
    result = rpgfast.solve(rpgfast.Problem(rpgfast.Euclidean(45, 3), smooth, penalty))
    np.testing.assert_allclose(result.x, expected, atol=1e-4)
    assert np.array_equal(result.x == 0, expected == 0) and (expected == 0).any()


@pytest.mark.parametrize("method", ["auto", "manpg-ada", "amanpg", "parpg"])
def test_optimality_on_stiefel(method):
    a, lam = rpgfast.datasets.correlated_data(30, 45), 1.5
    result = rpgfast.solve(rpgfast.stiefel_spca(a, 3, rpgfast.Group(lam, LABELS)), method)
    x, sizes = result.x, norms(result.x)[LABELS]
    assert result.success and (sizes == 0).any() and np.allclose(x.T @ x, np.eye(3), atol=1e-10)
    assert np.isclose(result.fun, lam * norms(x).sum() - np.sum((a @ x) ** 2))
    # On the support, the objective is smooth and its gradient lies in the normal space.
    kept = sizes > 0
    pull = (-2 * a.T @ a @ x)[kept] + lam * x[kept] / sizes[kept]
    units = np.eye(9).reshape(9, 3, 3)
    normals = np.array([(x @ (unit + unit.T))[kept] for unit in units]).T
    assert np.linalg.norm(pull - normals @ np.linalg.lstsq(normals, pull)[0]) < 20 * result.tol


def test_groups_of_one_are_l1():
    a = rpgfast.datasets.correlated_data(30, 45)
    first = rpgfast.solve(rpgfast.stiefel_spca(a, 3, 1.0))
    second = rpgfast.solve(rpgfast.stiefel_spca(a, 3, rpgfast.Group(1.0, range(45))), x0=first.x)
    assert second.success and second.nit <= 2 and np.isclose(first.fun, second.fun)


def test_other_groups_are_another_problem(tmp_path):
    a = rpgfast.datasets.correlated_data(30, 45)
    problems = [rpgfast.stiefel_spca(a, 2, rpgfast.Group(1.0, g)) for g in (LABELS, LABELS[::-1])]
    for problem in problems:
        result = rpgfast.solve(problem.with_lam(1.0))
        assert np.isclose(result.fun, problem.objective(result.x))
    rpgfast.solve_batch(problems[:1], checkpoint=tmp_path / "runs")
    with pytest.raises(ValueError, match="other problems"):
        rpgfast.solve_batch(problems[1:], checkpoint=tmp_path / "runs")


def test_any_attribute_of_a_subclass_tells_it_apart():
    class Shifted(L1):
        def __init__(self, lam, shift):
            super().__init__(lam)
            self.shift = shift

    first, second = Shifted(1.0, np.zeros(3)), Shifted(1.0, np.ones(3))
    assert first.pool_key != second.pool_key
    assert first.exact_identity() != second.exact_identity()
    assert first.with_weights(2.0).pool_key == first.pool_key


@pytest.mark.parametrize(
    ("lam", "labels", "message"),
    [
        (1.0, [0, 1], "must have 3 entries"),
        (1.0, [[0, 1, 1]], "one label for each row"),
        (1.0, [0.0, np.nan, 1.0], "missing"),
        (1.0, ["a", np.nan, "b"], "missing"),
        (1.0, ["a", None, "b"], "missing"),
        (1.0, ["a", 1, "b"], "all numbers or all strings"),
        (np.ones((3, 1)), ["a", "a", "b"], "lam must be a number or have shape"),
    ],
)
def test_bad_groups_are_named(lam, labels, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rpgfast.Problem(rpgfast.Stiefel(3, 2), None, rpgfast.Group(lam, labels))
