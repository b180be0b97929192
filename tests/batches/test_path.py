import numpy as np
import pytest
from test_batch import assert_same, nearest_to_one, pca
from test_checkpoint import Ridge

import rpgfast
from rpgfast.datasets import random_data
from rpgfast.kernels.runtime import threads


def cold(problem, lams, **keywords):
    return [rpgfast.solve(problem.with_lam(lam), **keywords) for lam in lams]


@pytest.mark.parametrize("model", [rpgfast.stiefel_spca, rpgfast.oblique_spca])
def test_warm_starts_save_iterations_and_lose_no_quality(model):
    problem, lams = model(random_data(20, 1024), 4, 1.0), np.geomspace(0.25, 2, 30)
    warm, reference = rpgfast.solve_path(problem, lams), cold(problem, lams)
    assert sum(r.nit for r in warm) < 0.75 * sum(r.nit for r in reference)
    for lam, ours, theirs in zip(lams, warm, reference, strict=True):
        assert ours.success and ours.tol == theirs.tol
        assert ours.fun == pytest.approx(problem.with_lam(lam).objective(ours.x), rel=1e-12)
        assert ours.fun <= theirs.fun + 2e-3 * abs(theirs.fun)


def test_order_of_the_grid_and_number_of_cores_do_not_matter(monkeypatch):
    problem, lams = pca(0, 100), np.linspace(0.0, 3, 40)
    monkeypatch.setattr(threads, "usable_cores", lambda: 3)
    expected = rpgfast.solve_path(problem, lams)
    monkeypatch.setattr(threads, "usable_cores", lambda: 1)
    order = [*np.random.default_rng(0).permutation(40), 7]
    assert_same(rpgfast.solve_path(problem, iter(lams[order])), [expected[i] for i in order])


@pytest.mark.parametrize("seed", range(4))
def test_very_sparse_minima_do_not_trap_the_path(seed):
    problem = rpgfast.stiefel_spca(random_data(20, 256, seed=seed), 4, 1.0)
    lams = np.linspace(4, 0.1, 30)
    path, reference = rpgfast.solve_path(problem, lams), cold(problem, lams)
    for lam, ours, theirs in zip(lams, path, reference, strict=True):
        # F passes through zero on this grid, so gaps are measured against the penalty term.
        gap = (ours.fun - theirs.fun) / (lam * np.abs(theirs.x).sum())
        very_sparse = np.count_nonzero(ours.x, axis=0).min() <= 3
        assert ours.success and gap < (1e-6 if very_sparse else 0.02)
    # The trap is real: from the large end, a plain warm start goes nowhere.
    assert rpgfast.solve(problem.with_lam(1.8), x0=path[0].x).fun > cold(problem, [1.8])[0].fun + 1


@pytest.mark.parametrize(
    "penalty", [rpgfast.L1([1.0, 0.5, 0.0]), rpgfast.L21(np.linspace(0.5, 1.5, 40))]
)
def test_the_grid_multiplies_an_array_of_weights(penalty):
    problem, lams = pca(0, lam=penalty), [0.1, 0.2, 0.4]
    for lam, result in zip(lams, rpgfast.solve_path(problem, lams), strict=True):
        assert result.success
        assert result.fun == pytest.approx(problem.with_lam(lam * penalty.lam).objective(result.x))


def test_lasso_path_is_soft_thresholding():
    problem = rpgfast.Problem(rpgfast.Euclidean(3), rpgfast.Smooth(nearest_to_one))
    lams = [2.0, 0.0, 0.25, 0.5]
    for lam, result in zip(lams, rpgfast.solve_path(problem, lams, tol=1e-9), strict=True):
        np.testing.assert_allclose(result.x, max(1 - lam, 0), atol=1e-8)


def test_keywords_apply_to_each_penalty():
    results = rpgfast.solve_path(pca(0), [0.2, 0.4], method="manpg", max_iter=2, n_starts=2)
    assert [(result.method, result.nit) for result in results] == [("manpg", 2)] * 2
    assert rpgfast.solve_path(pca(0), []) == []


@pytest.mark.parametrize(
    ("lams", "error", "text"),
    [
        (0.5, TypeError, "lams must be a sequence"),
        ([0.5, -1], ValueError, r"lams\[1\] must be at least 0"),
        ([np.nan], ValueError, r"lams\[0\] must be finite"),
        ([[0.1, 0.2]], TypeError, r"lams\[0\] must be a real number"),
    ],
)
def test_bad_grids_are_refused(lams, error, text):
    with pytest.raises(error, match=text):
        rpgfast.solve_path(pca(0), lams)


def test_a_penalty_without_lam_is_refused():
    with pytest.raises(TypeError, match="only the built-in penalties"):
        rpgfast.solve_path(pca(0, lam=Ridge(1.0)), [0.1])
