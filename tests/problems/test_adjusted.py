"""The adjusted model, against QR factorisations in NumPy."""

import pickle

import numpy as np
import pytest
import reference
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import rpgfast
from rpgfast._base.layout import new_point, packed, unpacked
from rpgfast._data import from_samples, leading
from rpgfast._problems import adjusted_model
from rpgfast.datasets import synthetic_data
from rpgfast.kernels.interface import evaluate

A = synthetic_data(20, 60)
FORMS = {
    "wide": (A, {}),
    "tall": (np.tile(A, (4, 1)) / 2, {}),
    "sparse": (scipy.sparse.csr_array(A + 1), {"center": True}),
    "operator": (aslinearoperator(A), {}),
    "covariance": (A.T @ A, {"covariance": True}),
    "sparse covariance": (scipy.sparse.csr_array(A.T @ A), {"covariance": True}),
}


def value_and_gradient(term, x):
    struct, gradient = term.build_struct(x.shape), new_point(x.shape)
    term.load_struct(struct)
    return evaluate(struct, packed(x), gradient), unpacked(gradient, len(x))


def assert_solves(a, p, lam, result):
    report = reference.audit(reference.adjusted_spca(a, p, lam), result.x)
    assert result.success
    assert result.fun == pytest.approx(report[0], rel=1e-10)
    assert report[1] <= 1.1 * result.tol and report[2] < 1e-12 and report[3] == 0


@pytest.mark.parametrize("p", [1, 3, 9])
def test_weighted_value_and_gradient(p):
    rng, operator = np.random.default_rng(p), from_samples(A, False, "A")
    importance, x = rng.uniform(0.3, 1, p), rng.standard_normal((60, p))
    term = adjusted_model(operator, leading(operator, p)[0], importance)[1]
    value, gradient = value_and_gradient(term, x)
    assert value == pytest.approx(-importance @ abs(np.linalg.qr(A @ x)[1].diagonal()))
    assert rpgfast.Smooth(lambda y: value_and_gradient(term, y)).check_gradient(x)
    assert gradient.any(axis=0).all()


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_data_is_solved(form):
    a, keywords = FORMS[form]
    result = rpgfast.solve(rpgfast.adjusted_spca(a, 4, 0.1, **keywords))
    assert_solves(A, 4, 0.1, result)
    assert 0.2 < np.mean(result.x == 0) < 0.9


@pytest.mark.parametrize("method", ["rpg", "varpg", "parpg", "manpg", "manpg-ada", "amanpg"])
def test_named_methods(method):
    assert_solves(A, 3, 0.1, rpgfast.solve(rpgfast.adjusted_spca(A, 3, 0.1), method))


def test_without_a_penalty_any_start_leads_to_the_principal_axes():
    problem = rpgfast.adjusted_spca(A, 3, 0.0)
    result = rpgfast.solve(problem, x0=problem.manifold.random_point(1), tol=1e-8)
    _, deviations, axes = np.linalg.svd(A)
    assert result.fun == pytest.approx(-deviations[:3].sum(), rel=1e-10)
    assert_allclose(abs(axes[:3] @ result.x).max(axis=1), 1.0)  # in any order


def test_a_predicted_score_takes_nothing_from_later_ones():
    a = np.column_stack([A[:, 0], A[:, :3]])
    value = rpgfast.adjusted_spca(a, 4, 0.0).objective(np.eye(4))
    assert value == pytest.approx(-abs(np.linalg.qr(A[:, :3])[1].diagonal()).sum())


@pytest.mark.parametrize("lam", [0.0, 0.02, 0.3])
@pytest.mark.parametrize("rank", [0, 1, 3])
def test_more_components_than_the_rank(rank, lam):
    a = A[:, 30 : 30 + rank] @ A[:rank, :15]
    result = rpgfast.solve(rpgfast.adjusted_spca(a, 5, lam * (np.linalg.norm(a, 2) or 1.0)))
    assert result.success
    assert_allclose(result.x.T @ result.x, np.eye(5), atol=1e-12)
    if lam == 0.0:
        assert -result.fun == pytest.approx(np.linalg.norm(a, "nuc"))


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_lam_has_the_units_of_the_data(unit):
    result = rpgfast.solve(rpgfast.adjusted_spca(unit * A, 3, 0.1 * unit))
    assert result.fun / unit == pytest.approx(rpgfast.solve(rpgfast.adjusted_spca(A, 3, 0.1)).fun)


def test_batches_checkpoints_and_pickles(tmp_path):
    problems = [rpgfast.adjusted_spca(synthetic_data(20, 60, seed=s), 3, 0.1) for s in range(4)]
    results = rpgfast.solve_batch(problems, checkpoint=tmp_path / "c")
    for problem, result in zip(pickle.loads(pickle.dumps(problems)), results, strict=True):
        assert_array_equal(rpgfast.solve(problem).x, result.x)
    steps = []
    again = rpgfast.solve_batch(problems, checkpoint=tmp_path / "c", callback=steps.append)
    assert not steps and [r.fun for r in again] == [r.fun for r in results]
    with pytest.raises(ValueError, match="checkpoint"):
        rpgfast.solve_batch([rpgfast.stiefel_spca(A, 3, 0.1)], checkpoint=tmp_path / "c")


def test_paths_further_starts_and_plots():
    from matplotlib.figure import Figure

    problem, lams = rpgfast.adjusted_spca(A, 3, 0.1), [0.0, 0.05, 0.1, 0.2]
    results = rpgfast.solve_path(problem, lams)
    for lam, result in zip(lams[1:], results[1:], strict=True):
        assert_solves(A, 3, lam, result)
    assert rpgfast.solve(problem, n_starts=4).fun <= rpgfast.solve(problem).fun
    counts, shares = rpgfast.plot.path(results, problem, ax=Figure().subplots()).lines[0].get_data()
    assert counts[-1] == 180 and shares[-1] == pytest.approx(1.0) and shares[0] < 0.95
