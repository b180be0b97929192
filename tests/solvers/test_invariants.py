"""What holds for every answer, over models, methods and degenerate data."""

import numpy as np
import pytest
import reference
import sweep
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import rpgfast
from rpgfast.datasets import random_data

METHODS = "auto", "rpg", "varpg", "parpg", "manpg", "manpg-ada", "amanpg"
each_model = pytest.mark.parametrize("model", reference.MODELS)
each_method = pytest.mark.parametrize("method", METHODS)


def build(model, a, p, lam):
    return getattr(rpgfast, f"{model}_spca")(a, p, lam)


@each_model
@each_method
@settings(max_examples=30)
@given(
    kind=st.sampled_from(list(sweep.KINDS)),
    m=st.integers(1, 12),
    n=st.integers(1, 40),
    p=st.integers(1, 6),
    strength=st.sampled_from([0.0, 1e-12, 1e-3, 0.1, 1.0, 30.0, 1e9]),
    scale=st.sampled_from([1.0, 1e-30, 1e30]),
    seed=st.integers(0, 1000),
    max_iter=st.sampled_from([0, 3, 1000]),
)
def test_invariants(model, method, kind, m, n, p, strength, scale, seed, max_iter):
    a, p = sweep.data(kind, m, n, seed) * scale, min(p, n)
    lam, original = sweep.penalty_for(model, a, strength), a.copy()
    problem = build(model, a, p, lam)
    result, again = (rpgfast.solve(problem, method, max_iter=max_iter) for _ in range(2))
    assert sweep.faults(model, a, p, lam, result, problem.x0) == []
    assert result.success == (result.stationarity <= result.tol)
    assert_array_equal(a, original)
    assert_array_equal(result.x, again.x)


def test_auto_solves_awkward_problems():
    assert not sweep.sweep(range(200))


@each_model
@pytest.mark.parametrize("kind", sweep.KINDS)
@pytest.mark.parametrize("m, n, p", [(10, 25, 3), (1, 9, 2), (3, 12, 5), (8, 4, 4), (5, 1, 1)])
@pytest.mark.parametrize("strength", [0, 1e-7, 0.3, 1e3])
def test_auto_succeeds_on_degenerate_data(model, kind, m, n, p, strength):
    a = sweep.data(kind, m, n, 0)
    lam = sweep.penalty_for(model, a, strength)
    problem = build(model, a, p, lam)
    result = rpgfast.solve(problem)
    assert result.success
    assert sweep.faults(model, a, p, lam, result, problem.x0) == []


@each_model
@each_method
@pytest.mark.parametrize("lam", [1e3, 1e12, 1e100])
def test_a_huge_penalty_leaves_one_entry_a_column(model, method, lam):
    result = rpgfast.solve(build(model, random_data(10, 30), 3, lam), method)
    assert result.success
    assert_array_equal(np.count_nonzero(result.x, axis=0), 1)


@each_model
@pytest.mark.parametrize("method", ["auto", "parpg", "amanpg"])
@pytest.mark.parametrize("scale", [1e-30, 1e-7, 1e11, 1e30])
def test_the_solution_is_free_of_units(model, method, scale):
    a, power = random_data(20, 60), 2 if model == "stiefel" else 4
    plain = rpgfast.solve(build(model, a, 3, 0.5), method)
    scaled = rpgfast.solve(build(model, a * scale, 3, 0.5 * scale**power), method)
    assert scaled.success
    assert_allclose(scaled.x, plain.x, atol=1e-6)
    assert_array_equal(scaled.x == 0, plain.x == 0)


@each_model
@each_method
def test_an_optimal_start_is_kept(model, method):
    problem = build(model, random_data(20, 60), 3, 0.5)
    best = rpgfast.solve(problem, tol=1e-10)
    result = rpgfast.solve(problem, method, x0=best.x)
    assert result.success and result.nit <= 1
    assert_allclose(result.x, best.x, atol=1e-9)


@each_model
@pytest.mark.parametrize("seed", range(4))
def test_auto_reaches_a_tolerance_far_below_the_papers(model, seed):
    a, tol = random_data(20, 256, seed=seed), 1e-8 * np.sqrt(256 * 4)
    problem = build(model, a, 4, 2.0)
    result = rpgfast.solve(problem, tol=tol)
    assert result.success and result.nit < 1000
    assert sweep.faults(model, a, 4, 2.0, result, problem.x0) == []


@each_model
def test_many_components(model):
    a = random_data(40, 120)
    problem = build(model, a, 20, 0.3)
    result = rpgfast.solve(problem)
    assert result.success
    assert sweep.faults(model, a, 20, 0.3, result, problem.x0) == []


@pytest.mark.parametrize("seed", range(12))
def test_compressed_modes_reach_the_published_value(seed):
    """Huang and Si (arXiv:2405.08365) report F = 2.49 with 86% zeros."""
    h = rpgfast.datasets.free_electron(256)
    result = rpgfast.solve(rpgfast.compressed_modes(h, 4, 0.1), random_state=seed)
    problem = reference.compressed_modes(h.toarray(), 4, 0.1)
    found = reference.audit(problem, result.x)
    assert result.success and found.stationarity <= 1.05 * result.tol
    assert round(found.fun, 2) == 2.49
    assert np.mean(result.x == 0) == pytest.approx(0.86, abs=0.02)


@each_model
@pytest.mark.parametrize("light, heavy", [(0.0, 1e3), (1e-8, 1e2), (0.1, 1e9)])
@pytest.mark.parametrize("seed", range(4))
def test_heavy_weights_forbid_entries(model, light, heavy, seed):
    a, allowed = random_data(8, 30, seed=seed), np.random.default_rng(seed).random((30, 4)) < 0.5
    problem = build(model, a, 4, np.where(allowed, light, heavy))
    result = rpgfast.solve(problem, tol=1e-5)
    assert result.success and result.nit < 3000
    assert not result.x[~allowed].any()
