"""Answers and effort do not depend on the variables' units or origin."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import rpgfast
from rpgfast import L1, L21, Composite, Euclidean, GeneralizedStiefel, NonNegative, Problem, Smooth

RNG, N = np.random.default_rng(0), 20
B = np.corrcoef((RNG.standard_normal((400, N)) + RNG.standard_normal((400, 1))).T)
GAP = RNG.standard_normal((N, 1)) * (np.arange(N) % 3 == 0)[:, None]
START, STEPS = scipy.linalg.eigh(GAP @ GAP.T, B)[1][:, -1:], np.diff(np.eye(N), axis=0)
ONES, UNLIKE = np.ones((N, 1)), RNG.permutation(np.logspace(-2.5, 2.5, N))[:, None]
PENALTIES = {
    "l1": L1,
    "l21": lambda units: L21(units[:, 0]),
    "non-negative": NonNegative,
    "composite": lambda units: Composite(L1(0.2), STEPS * units.T),
}


def discriminant(units, penalty, form=np.asarray, **keywords):
    gap = GAP * units
    smooth = Smooth(lambda x: (-np.sum((gap.T @ x) ** 2), -2 * gap @ (gap.T @ x)))
    manifold = GeneralizedStiefel(form(B * units * units.T))
    problem = Problem(manifold, smooth, PENALTIES[penalty](units))
    return problem, rpgfast.solve(problem, x0=START / units, max_iter=2000, **keywords)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("units", [UNLIKE, 1e-15 * ONES, 1e15 * UNLIKE, 1e-15 * UNLIKE])
def test_a_change_of_units_changes_neither_the_answer_nor_the_effort(units, penalty):
    expected, (problem, result) = discriminant(ONES, penalty)[1], discriminant(units, penalty)
    assert result.success and result.nit <= 3 * expected.nit
    assert result.fun == pytest.approx(expected.fun) == problem.objective(result.x)
    assert_allclose(result.x * units, expected.x, atol=1e-4)
    assert_array_equal(result.x == 0, expected.x == 0)


@pytest.mark.parametrize("form", [sp.csr_array, aslinearoperator])
def test_every_form_of_b_is_rescaled_and_a_callback_sees_the_original_units(form):
    seen = []
    problem, result = discriminant(UNLIKE, "l1", form, callback=seen.append)
    assert result.success and result.route == "rescaled"
    assert seen[-1].fun == pytest.approx(problem.objective(seen[-1].x))


def test_a_concave_penalty_keeps_its_meaning():
    problem = discriminant(UNLIKE, "l1")[0].with_lam(rpgfast.MCP(0.1, 30.0))
    result = rpgfast.solve(problem, x0=START / UNLIKE)
    assert result.success and result.route == "rescaled"
    assert result.fun == pytest.approx(problem.objective(result.x))


def test_a_given_tolerance_holds_in_the_original_units():
    x, gap = discriminant(UNLIKE, "l1", tol=1e-4)[1].x, GAP * UNLIKE
    used = x[:, 0] != 0
    pull = (-2 * gap @ (gap.T @ x) + UNLIKE * np.sign(x))[used]
    normal = (B * UNLIKE * UNLIKE.T @ x)[used]
    assert np.linalg.norm(pull - normal @ np.linalg.lstsq(normal, pull)[0]) <= 1e-4


def test_units_stay_where_f_is_stiffer_than_the_constraint():
    manifold = GeneralizedStiefel(np.diag(np.logspace(-1, 1, N)))
    problem = Problem(manifold, Smooth(lambda x: (np.vdot(x, x), 2 * x)), L1(0.01))
    assert (
        rpgfast.solve(problem, x0=np.eye(N)[:, -2:-1] / manifold.diagonal[-2] ** 0.5).route
        == "proximal"
    )


@pytest.mark.parametrize("offset", [1e4, 1e7])
@pytest.mark.parametrize("from_signal", [False, True])
def test_denoising_ignores_an_offset(offset, from_signal):
    signal = np.repeat([0.0, 1.0, -0.5, 2.0], 5)[:, None] + 0.2 * np.sin(np.arange(N) ** 2)[:, None]

    def denoised(y):
        fit = Smooth(lambda x: (0.5 * np.sum((x - y) ** 2), x - y))
        problem = Problem(Euclidean(N), fit, Composite(L1(0.5), STEPS))
        return rpgfast.solve(problem, x0=y if from_signal else None)

    result = denoised(signal + offset)
    assert result.success
    assert_allclose(result.x - offset, denoised(signal).x, atol=1e-4)


def test_a_lasso_ignores_the_size_of_its_free_intercept():
    rng = np.random.default_rng(1)
    a = np.column_stack([np.ones(50), rng.standard_normal((50, N - 1))])
    y, weights = a @ GAP + rng.standard_normal((50, 1)), 5.0 * (np.arange(N) > 0)

    def fitted(y):
        fit = Smooth(lambda x: (0.5 * np.sum((a @ x - y) ** 2), a.T @ (a @ x - y)))
        return rpgfast.solve(Problem(Euclidean(N), fit, L1(weights)))

    result = fitted(y + 1e7)
    assert result.success
    assert_allclose(result.x[1:], fitted(y).x[1:], atol=1e-4)
