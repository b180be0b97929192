"""The default method on data with a decaying spectrum and uneven scales."""

import numpy as np
import pytest
import reference
import sweep
from numpy.testing import assert_allclose
from sklearn.datasets import load_wine

import rpgfast
from rpgfast import Status, solve
from rpgfast.datasets import correlated_data


def singles(result):
    return np.sum(np.count_nonzero(result.x, axis=0) == 1)


@pytest.mark.parametrize("seed", range(2))
def test_no_column_collapses_that_a_plain_method_keeps(seed):
    a = correlated_data(40, 500, seed=seed)
    lam = reference.relative_lam(a, 12, 0.1)
    problem = rpgfast.stiefel_spca(a, 12, lam)
    plain = solve(problem, "amanpg", max_iter=300)
    for result in solve(problem), rpgfast.solve_path(problem, [0.3 * lam, lam])[-1]:
        assert result.success and singles(result) == singles(plain) == 0
        assert result.fun <= plain.fun + 0.03 * reference.l1(plain.x, lam)


@pytest.mark.parametrize("lam", [1, 10, 100])
def test_unscaled_variables_take_few_gradients(lam):
    a = load_wine().data
    a = a - a.mean(axis=0)
    problem = rpgfast.stiefel_spca(a, 6, lam)
    result = solve(problem)
    assert result.success and result.nfev < 3000
    assert not sweep.faults("stiefel", a, 6, lam, result, problem.x0)


@pytest.mark.parametrize("seed", [438, 1449, 1647, 2551, 2844, 5108, 5504, 5978, 9121, 11835])
def test_a_negligible_penalty_does_not_stall(seed):
    assert not sweep.sweep([seed])


@pytest.mark.parametrize("seed", [136, 202, 213, 484])
def test_zeros_are_exact_where_columns_barely_overlap(seed):
    model, a, p, lam = sweep.lifelike_case(seed)
    problem = rpgfast.stiefel_spca(a, p, lam)
    result = solve(problem)
    assert result.success and not sweep.faults(model, a, p, lam, result, problem.x0)


@pytest.mark.parametrize("m, n, p", [(90, 403, 5), (500, 230, 4), (61, 700, 1)])
@pytest.mark.parametrize("scale", [1.0, 1e-25, 1e25])
def test_single_precision_products_leave_answers_in_double(m, n, p, scale):
    a = scale * correlated_data(m, n, "raw")
    lam = reference.relative_lam(a, p, 0.2)
    problem = rpgfast.stiefel_spca(a, p, lam)
    result = solve(problem, tol=1e-9 * lam)
    assert result.success and not sweep.faults("stiefel", a, p, lam, result, problem.x0)


@pytest.mark.parametrize("method", ["auto", "manpg", "amanpg", "rpg"])
def test_max_time_interrupts_the_inner_loops(method):
    # One iteration here has thousands of inner ones.
    problem = rpgfast.stiefel_spca(correlated_data(60, 3000), 50, 30.0)
    solve(problem, method, max_time=0)
    result = solve(problem, method, max_time=0.05, tol=0)
    assert result.status == Status.MAX_TIME and result.nit < 50
    assert_allclose(result.x.T @ result.x, np.eye(50), atol=1e-12)
    assert result.fun == pytest.approx(problem.objective(result.x))
