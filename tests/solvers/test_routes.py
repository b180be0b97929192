"""Routes: which one runs, forcing one, watching one, and reusing its workspace."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from scipy.optimize import nnls

import rpgfast
from rpgfast._solvers import workspace
from rpgfast._solvers.routes import ROUTES
from rpgfast.datasets import free_electron, random_data


def pca(seed, lam=0.5):
    return rpgfast.stiefel_spca(random_data(12, 40, seed=seed), 3, lam)


def few_rows(seed):
    a = np.random.default_rng(seed).standard_normal((20, 1500))
    a[:, :40] *= 8.0
    return rpgfast.stiefel_spca(a, 4, 400.0)


def ill_conditioned(seed):
    smooth, b = pca(seed).smooth, np.diag(np.geomspace(1e-5, 1.0, 40))
    return rpgfast.Problem(rpgfast.GeneralizedStiefel(b, 3), smooth)


def differences(seed):
    d = sp.diags([-1.0, 1.0], [0, 1], shape=(39, 40), format="csr")
    return pca(seed).with_lam(rpgfast.Composite(rpgfast.L1(0.1 + 0.1 * seed), d))


PROBLEMS = {
    "modes": lambda seed: rpgfast.compressed_modes(free_electron(128), 8, 0.05 + 0.01 * seed),
    "working_set": few_rows,
    "orthant": lambda seed: pca(seed).with_lam(rpgfast.NonNegative(0.1)),
    "whitened": ill_conditioned,
    "rescaled": lambda seed: ill_conditioned(seed).with_lam(rpgfast.L1(50.0)),
    "proximal": pca,
    "lagrangian": differences,
}
NAMED = "rpg", "varpg", "parpg", "manpg", "manpg-ada", "amanpg"


def assert_same_run(found, expected):
    assert (found.route, found.nit, found.nfev) == (expected.route, expected.nit, expected.nfev)
    assert_array_equal(found.x, expected.x)


@pytest.mark.parametrize("name", ROUTES)
def test_a_result_names_its_route_and_forcing_that_changes_nothing(name):
    result = rpgfast.solve(problem := PROBLEMS[name](0))
    assert result.success and (result.method, result.route) == ("auto", name)
    assert_same_run(rpgfast.solve(problem, options={"route": name}), result)


@pytest.mark.parametrize("name", ROUTES)
@pytest.mark.parametrize("forced", ROUTES)
def test_a_forced_route_runs_or_says_what_it_needs(name, forced):
    problem = PROBLEMS[name](0)
    try:
        result = rpgfast.solve(problem, max_iter=30, options={"route": forced})
    except ValueError as error:
        assert forced not in (name, "lagrangian")
        assert f"route {forced!r}" in str(error) and "needs" in str(error)
    else:
        assert result.route == forced
        assert result.fun == pytest.approx(problem.objective(result.x))


def test_three_routes_agree_on_a_convex_problem():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((30, 8)), rng.standard_normal((30, 1))
    smooth = rpgfast.Smooth(lambda x: (0.5 * np.sum((a @ x - b) ** 2), a.T @ (a @ x - b)))
    problem = rpgfast.Problem(rpgfast.Euclidean(8, 1), smooth, rpgfast.NonNegative())
    for name in ("orthant", "proximal", "lagrangian"):
        result = rpgfast.solve(problem, tol=1e-8, options={"route": name})
        assert result.success and result.x[:, 0] == pytest.approx(nnls(a, b[:, 0])[0], abs=1e-7)


def test_an_unknown_route_is_refused_before_any_problem_is_solved():
    with pytest.raises(ValueError, match=r"options\['route'\] must be one of .*'proximal'"):
        rpgfast.solve_batch([pca(0)], options={"route": "fastest"})


def test_the_route_is_stored(tmp_path):
    result = rpgfast.solve(pca(0), "amanpg")
    result.save(tmp_path / "result.npz")
    assert rpgfast.Result.load(tmp_path / "result.npz").route == "amanpg"
    assert pickle.loads(pickle.dumps(result)).route == "amanpg"
    for verbose in (False, True):
        results = rpgfast.solve_batch([pca(0)], checkpoint=tmp_path / "batch", verbose=verbose)
        assert list(rpgfast.summary(results)["route"]) == ["proximal"]


@pytest.mark.parametrize("name", ROUTES)
def test_verbose_shows_the_route_and_progress_and_changes_nothing(name, capsys):
    quiet = rpgfast.solve(problem := PROBLEMS[name](0))
    assert not capsys.readouterr().out
    assert_same_run(loud := rpgfast.solve(problem, verbose=True), quiet)
    first, _, *rows, last = capsys.readouterr().out.splitlines()
    assert repr(name) in first and last == quiet.message and loud.history is None
    assert rows[0].split()[0] == "0" and float(rows[-1].split()[1]) == pytest.approx(quiet.fun)


@pytest.mark.parametrize("name", [*ROUTES, *NAMED])
@pytest.mark.parametrize("earlier_iterations", [3, 1000])
def test_a_reused_workspace_gives_the_bits_of_a_new_one(name, earlier_iterations, monkeypatch):
    make, method = PROBLEMS.get(name, pca), name if name in NAMED else "auto"
    for seed in range(3):
        monkeypatch.setattr(workspace, "_idle", {})
        new = rpgfast.solve(make(seed), method, max_iter=200)
        rpgfast.solve(make(seed + 1), method, max_iter=earlier_iterations)
        assert_same_run(rpgfast.solve(make(seed), method, max_iter=200), new)
        warm = rpgfast.solve(make(seed), method, x0=new.x, max_iter=50)
        monkeypatch.setattr(workspace, "_idle", {})
        assert_same_run(rpgfast.solve(make(seed), method, x0=new.x, max_iter=50), warm)
