"""The named methods against the NumPy reference and the paper's guarantees."""

from itertools import islice, pairwise

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import rpgfast
from rpgfast.datasets import random_data

each_model = pytest.mark.parametrize("model", reference.MODELS)


def both(model, a, p, lam):
    return getattr(rpgfast, f"{model}_spca")(a, p, lam), reference.MODELS[model](a, p, lam)


def iterates(problem, method, count, **options):
    """x_1 to x_count, and the result."""
    seen = []

    def record(iterate):
        seen.append(iterate.x)
        return iterate.nit == count

    result = rpgfast.solve(problem, method, tol=0.0, callback=record, options=options)
    assert len(seen) == count
    return seen, result


def compare(model, method, count, share=1.0, seed=0, **options):
    """Check `count` iterates with `share` of the default constant; return the reference's last."""
    problem, oracle = both(model, random_data(10, 24, seed=seed), 3, 0.7)
    lipschitz = share * oracle.lipschitz
    given = options if share == 1.0 else {**options, "lipschitz": lipschitz}
    seen, result = iterates(problem, method, count, **given)
    steps = list(islice(reference.METHODS[method](oracle, problem.x0, lipschitz, **options), count))
    # Newton's default relative accuracy is 1e-8.
    assert_allclose(seen, [step.x for step in steps], rtol=0, atol=1e-8)
    assert result.restarts == steps[-1].restarts
    return steps[-1]


@each_model
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("method", reference.METHODS)
def test_iterates_with_default_constants(method, seed, model):
    compare(model, method, 40, seed=seed)


@each_model
@pytest.mark.parametrize("method", ["manpg", "manpg-ada"])
def test_iterates_through_backtracking(method, model):
    assert compare(model, method, 40, 0.3).backtracks > 0


@each_model
def test_manpg_ada_takes_its_factor(model):
    assert compare(model, "manpg-ada", 40, adapt=1.2).backtracks > 0


@each_model
@pytest.mark.parametrize("period", [2, 5])
def test_amanpg_iterates_through_restarts(period, model):
    last = compare(model, "amanpg", 40, 0.3, period=period)
    assert last.restarts > 1
    assert last.backtracks > 0


@pytest.mark.parametrize(("model", "share"), [("stiefel", 0.3), ("oblique", 1.0)])
def test_parpg_iterates_through_restarts_and_failed_searches(model, share):
    last = compare(model, "parpg", 60, share)
    assert last.restarts > 5
    assert last.backtracks > 3


@each_model
def test_parpg_takes_its_lower_constant(model):
    assert compare(
        model, "parpg", 40, lower_lipschitz={"stiefel": 4, "oblique": 50}[model]
    ).restarts


@pytest.mark.parametrize("share", [0.125, 0.55, 0.6, 0.65, 0.7])
def test_parpg_leaves_constants_at_which_only_momentum_is_unstable(share):
    problem, oracle = both("oblique", random_data(20, 128, "std"), 4, 0.5)
    safe, result = (
        rpgfast.solve(problem, "parpg", tol=2e-3, options={"lower_lipschitz": s * oracle.lipschitz})
        for s in (1.0, share)
    )
    assert result.success
    assert result.nit < 2 * safe.nit


@each_model
@pytest.mark.parametrize("scaling", ["norm", "std"])
@pytest.mark.parametrize("seed", range(3))
def test_rpg_descent_inequality(seed, scaling, model):
    """F(x_k) - F(x_k+1) >= (L~ - L) |eta|^2 / 2, here with L~ = 2 L."""
    problem, oracle = both(model, random_data(20, 60, scaling, seed), 4, 2.0)
    seen, result = iterates(problem, "rpg", 30, lipschitz=2 * oracle.lipschitz)
    assert result.restarts == 0  # or else the guard on L would be what passes the test
    for x, y in pairwise([problem.x0, *seen]):
        length = np.linalg.norm(oracle.manifold.inverse_retract(x, y))
        assert oracle.objective(x) - oracle.objective(y) >= oracle.lipschitz / 2 * length**2 > 0


@each_model
def test_rpg_still_descends_with_too_small_a_constant(model):
    problem, oracle = both(model, random_data(20, 60), 4, 0.5)
    seen, result = iterates(problem, "rpg", 30, lipschitz=0.02 * oracle.lipschitz)
    assert result.restarts > 0
    assert np.all(np.diff([oracle.objective(x) for x in [problem.x0, *seen]]) < 0)


def assert_honest(result, oracle):
    report = reference.audit(oracle, result.x)
    assert report.infeasibility < 1e-10
    assert result.fun == pytest.approx(report.fun, rel=1e-12, abs=1e-12)
    assert result.stationarity == pytest.approx(
        report.stationarity, rel=1e-6, abs=0.01 * result.tol
    )
    return report


@pytest.mark.parametrize(("model", "share"), [("stiefel", 0.2), ("oblique", 0.3)])
@pytest.mark.parametrize("seed", range(3))
def test_varpg_reports_divergence_where_parpg_converges(seed, model, share):
    problem, oracle = both(model, random_data(20, 60, seed=seed), 4, 0.5)
    lipschitz = share * oracle.lipschitz
    result = rpgfast.solve(problem, "varpg", options={"lipschitz": lipschitz})
    assert result.status is rpgfast.Status.DIVERGED
    assert not result.success
    assert "diverged" in result.message
    assert assert_honest(result, oracle).fun <= oracle.objective(problem.x0) + 1e-9
    safe = rpgfast.solve(problem, "parpg", options={"lower_lipschitz": lipschitz})
    assert safe.success
    assert safe.fun < result.fun


@each_model
@pytest.mark.parametrize("method", reference.METHODS)
@pytest.mark.parametrize(("p", "lam"), [(1, 1.0), (4, 1.0), (4, 8.0), (13, 1.0)])
def test_answers_are_stationary_with_exact_zeros(p, lam, method, model):
    problem, oracle = both(model, random_data(20, 40), p, lam)
    result = rpgfast.solve(problem, method, tol=1e-3)
    assert result.success
    report = assert_honest(result, oracle)
    assert report.stationarity <= 1.01e-3
    assert report.dust == 0
    assert np.any(result.x == 0)


@pytest.mark.parametrize("method", [*reference.METHODS, "auto"])
@each_model
def test_no_penalty_gives_pca(model, method):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.standard_normal((size, 6)))[0] for size in (10, 15))
    values, axes = np.array([3.0, 2.5, 2.0, 1.0, 0.5, 0.2]), right[:, :3]
    problem, oracle = both(model, left * values @ right.T, 3, 0.0)
    assert_allclose(np.abs(rpgfast.solve(problem, method).x), np.abs(axes), atol=1e-10)
    start = oracle.manifold.retract(axes, oracle.manifold.project(axes, 0.1 * rng.random((15, 3))))
    result = rpgfast.solve(problem, method, x0=start, tol=1e-9 if model == "stiefel" else 1e-3)
    assert result.success
    if model == "stiefel":
        assert result.fun == pytest.approx(-np.sum(values[:3] ** 2), rel=1e-13)
        assert_allclose(result.x @ result.x.T, axes @ axes.T, atol=1e-8)
    else:
        # The fit is quartic at its minimum, so x is only as close as the cube root of tol.
        assert result.fun < 1e-4
        assert np.all(np.abs(np.sum(result.x * axes, axis=0)) > 0.999)
