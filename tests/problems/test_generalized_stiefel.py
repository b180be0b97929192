"""X'B X = I, against SciPy's generalised eigenproblem and the NumPy audit."""

import pickle

import numpy as np
import pytest
import reference
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import rpgfast
from rpgfast import L1, GeneralizedStiefel, Problem, Smooth, solve, solve_batch

N = 24
A = rpgfast.datasets.correlated_data(60, N)
C = A.T @ A
FORMS = {"dense": np.array, "sparse": scipy.sparse.csr_array, "operator": aslinearoperator}


def definite(condition, n=N, seed=0):
    axes = np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n)))[0]
    return reference.sym(axes * np.geomspace(1 / condition, 1, n) @ axes.T)


def banded(n, middle=4.0):
    return scipy.sparse.diags([-1.0, middle, -1.0], [-1, 0, 1], (n, n), format="csr")


def trace(c):
    return lambda x: (np.vdot(x, c @ x), 2 * (c @ x))


def assert_audited(result, b, c, lam):
    problem = reference.Problem(reference.GeneralizedStiefel(b), trace(c), lam, result.lipschitz)
    report = reference.audit(problem, result.x)
    assert result.success and np.isclose(report.fun, result.fun, rtol=1e-10, atol=0)
    assert report.stationarity < 1.1 * result.tol and report.infeasibility < 1e-10


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("condition", [10, 500, 1e5, 1e8])
@pytest.mark.parametrize("sign", [-1, 1])
def test_without_a_penalty_it_is_eigh(form, condition, sign):
    b = definite(condition)
    vectors = scipy.linalg.eigh(sign * C, b)[1]
    # LAPACK's small values carry the rounding error of its largest; Rayleigh quotients do not.
    values = sign * np.diag(vectors.T @ C @ vectors) / np.diag(vectors.T @ b @ vectors)
    result = solve(Problem(GeneralizedStiefel(FORMS[form](b), 3), Smooth(trace(sign * C))))
    assert result.success and result.nit < 2000
    assert result.fun == pytest.approx(values[:3].sum(), rel=1e-11 + 1e-15 * condition)
    assert scipy.linalg.subspace_angles(result.x, vectors[:, :3]).max() < 1e-5
    assert reference.GeneralizedStiefel(b).infeasibility(result.x) < 1e-13 + 1e-16 * condition


@pytest.mark.parametrize("sign", [-1, 1])
def test_variables_in_very_different_units(sign):
    units = np.outer(*[np.geomspace(1e-3, 1e2, N)] * 2)
    b = definite(10)
    result = solve(Problem(GeneralizedStiefel(b * units, 2), Smooth(trace(sign * C * units))))
    assert result.success
    assert result.fun == pytest.approx(scipy.linalg.eigh(sign * C, b)[0][:2].sum(), rel=1e-9)


def test_a_tolerance_that_is_given_is_never_loosened():
    problem = Problem(GeneralizedStiefel(definite(1e9), 2), Smooth(trace(-C)))
    result = solve(problem, tol=1e-9, max_iter=1000)
    assert not result.success and result.tol == 1e-9 < result.stationarity


@pytest.mark.parametrize("form", ["sparse", "operator"])
def test_a_matrix_too_large_to_form(form):
    b, weights = banded(2500), np.r_[9.0, 7.0, np.linspace(0, 1, 2498)]
    c = scipy.sparse.diags(weights)
    result = solve(Problem(GeneralizedStiefel(FORMS[form](b), 2), Smooth(trace(-c))))
    values = scipy.sparse.linalg.eigsh(c, 2, b.tocsc())[0]
    assert result.success and result.fun == pytest.approx(-values.sum(), rel=1e-9)


@pytest.mark.parametrize("method", ["auto", "manpg", "manpg-ada", "amanpg"])
@pytest.mark.parametrize("form", FORMS)
def test_sparse_answers_pass_the_audit(form, method):
    b = definite(10)
    result = solve(
        Problem(GeneralizedStiefel(FORMS[form](b), 3), Smooth(trace(-C)), L1(1.5)), method
    )
    assert_audited(result, b, -C, 1.5)
    assert np.mean(result.x == 0) > 0.2 and np.abs(result.x[result.x != 0]).min() > 1e-8


@pytest.mark.parametrize(("p", "condition"), [(1, 1e6), (2, 1e4), (14, 10), (N, 10)])
def test_other_shapes_and_conditions(p, condition):
    b = definite(condition)
    assert_audited(solve(Problem(GeneralizedStiefel(b, p), Smooth(trace(-C)), L1(2.0))), b, -C, 2.0)


@pytest.mark.parametrize("size", [1e-10, 1e10])
@pytest.mark.parametrize("compiled", [False, True])
def test_the_scale_of_b_does_not_matter(size, compiled):
    b = definite(10)
    smooth = rpgfast.stiefel_spca(A, 2, 0.0).smooth if compiled else Smooth(trace(-C))
    plain = solve(Problem(GeneralizedStiefel(b, 2), smooth, L1(1.5)))
    problem = Problem(GeneralizedStiefel(b / size**2, 2), smooth, L1(1.5 * size))
    scaled = solve(problem, x0=problem.manifold.retract(size * plain.x, 0 * plain.x) + 1e-7 * size)
    assert scaled.success and np.array_equal(scaled.x == 0, plain.x == 0)
    assert scaled.tol == pytest.approx(size * plain.tol, rel=0.5)
    np.testing.assert_allclose(scaled.x / size, plain.x, atol=1e-3)


def test_other_penalties():
    b = banded(N).toarray() + 3 * np.eye(N, k=1) + 3 * np.eye(N, k=-1) + np.eye(N)
    manifold, smooth = GeneralizedStiefel(b, 1), Smooth(trace(-C))
    sparse = solve(Problem(manifold, smooth, L1(0.3)))
    for penalty in rpgfast.L21(0.3), rpgfast.Composite(L1(0.3), np.eye(N)):
        same = solve(Problem(manifold, smooth, penalty), x0=sparse.x + 1e-7)
        assert same.success and same.fun == pytest.approx(sparse.fun, rel=1e-4)
    result = solve(Problem(manifold, smooth, rpgfast.NonNegative()))
    x = result.x[:, 0]
    slack = -C @ x - result.fun * b @ x
    assert result.success and x.min() == 0 and x @ b @ x == pytest.approx(1, abs=1e-10)
    assert slack.min() > -1e-4 and np.abs(slack[x > 0]).max() < 1e-4


def test_operations():
    b, rng = definite(100), np.random.default_rng(1)
    manifold, plain = GeneralizedStiefel(b, 3), reference.GeneralizedStiefel(b)
    x, v = manifold.random_point(0), rng.standard_normal((N, 3))
    eta = manifold.project(x, v)
    np.testing.assert_allclose(eta, plain.project(x, v), atol=1e-12)
    np.testing.assert_allclose(reference.sym(x.T @ b @ eta), 0, atol=1e-12)
    y = manifold.retract(x, 0.2 * eta)
    np.testing.assert_allclose(y, plain.retract(x, 0.2 * eta), atol=1e-12)
    np.testing.assert_allclose(manifold.inverse_retract(x, y), 0.2 * eta, atol=1e-11)
    np.testing.assert_allclose(
        manifold.tangent_prox(x, v, L1(0.7), 0.5), plain.tangent_prox(x, v, 0.7, 0.5), atol=1e-10
    )


def test_what_needs_transports_says_so():
    manifold = GeneralizedStiefel(definite(10), 2)
    x = manifold.random_point(0)
    for method in "rpg", "varpg", "parpg":
        with pytest.raises(ValueError, match=f"'{method}' needs vector transports"):
            solve(Problem(manifold, Smooth(trace(C))), method)
    with pytest.raises(ValueError, match=r"transport\(\) needs"):
        manifold.transport(x, 0 * x, 0 * x)
    with pytest.raises(ValueError, match="use tangent_prox"):
        manifold.riemannian_prox(x, x, L1(1), 1.0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("n", [8, 400, 2100])
def test_b_must_be_definite(form, n):
    if form == "dense" and n > 400:
        n = 1
    for last, message in (0.0, "singular"), (-1e-3, "negative eigenvalue"):
        b = scipy.sparse.diags(np.r_[np.linspace(1, 2, n - 1), last], format="csr")
        with pytest.raises(ValueError, match=f"B must be positive definite.*{message}"):
            GeneralizedStiefel(FORMS[form](b.toarray() if form == "dense" else b))


@pytest.mark.parametrize(
    ("b", "p", "message"),
    [
        (A[:10].T @ A[:10], 2, "singular"),
        (A, 2, "B must be square"),
        (np.triu(C), 2, "B must be symmetric"),
        (C * np.nan, 2, "B contains NaN"),
        (C, N + 1, "p must be between"),
    ],
)
def test_other_mistakes_are_named(b, p, message):
    with pytest.raises(ValueError, match=message):
        GeneralizedStiefel(b, p)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("condition", "lam"), [(10, 1.5), (1e5, 0.0)])
def test_batches_and_checkpoints(form, condition, lam, tmp_path):
    smooth, file = rpgfast.stiefel_spca(A, 2, 0.0).smooth, tmp_path / "done.sqlite"

    def problems(*seeds):
        matrices = [FORMS[form](definite(condition, seed=seed)) for seed in seeds]
        return [Problem(GeneralizedStiefel(b, 2), smooth, L1(lam)) for b in matrices]

    first = solve_batch(problems(0, 1, 0), checkpoint=file)
    for problem, result in zip(problems(0, 1, 0), first, strict=True):
        alone = solve(pickle.loads(pickle.dumps(problem)), history=True)
        assert result.success and np.array_equal(result.x, alone.x)
    again = solve_batch(problems(0, 1, 0), checkpoint=file)
    assert [result.time for result in again] == [result.time for result in first]
    with pytest.raises(ValueError, match="checkpoint"):
        solve_batch(problems(0, 2, 0), checkpoint=file)


def test_a_path_from_no_penalty():
    b, lams = definite(2e3), [0.0, 5.0, 10.0]
    problem = Problem(GeneralizedStiefel(b, 2), Smooth(trace(-C)), L1(1))
    for lam, result in zip(lams, rpgfast.solve_path(problem, lams), strict=True):
        assert_audited(result, b, -C, lam)
