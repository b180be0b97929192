"""Problems taken from Pymanopt, against closed forms and the NumPy audit."""

import pickle
import sys
from concurrent.futures import ProcessPoolExecutor

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import reference
from autograd.tracer import getval
from pymanopt import manifolds

import rpgfast

A = rpgfast.datasets.correlated_data(15, 12)
C = A.T @ A


def with_autograd(manifold, cost):
    return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(cost))


def trace_problem(style, shift=0.0):
    manifold = manifolds.Stiefel(12, 3)
    plain = pymanopt.function.numpy(manifold)

    def cost(x):
        return shift - anp.sum(x * (C @ x))

    if style == "autograd":
        return with_autograd(manifold, cost)
    gradients = {
        "euclidean_gradient": lambda x: -2 * C @ x,
        "riemannian_gradient": lambda x: manifold.projection(x, -2 * C @ x),
    }
    given = {style: plain(gradients[style])} if style else {}
    return pymanopt.Problem(manifold, plain(cost), **given)


@pytest.mark.parametrize("style", ["autograd", "euclidean_gradient", "riemannian_gradient"])
def test_any_source_of_gradients(style):
    smooth = rpgfast.solve(rpgfast.from_pymanopt(trace_problem(style)))
    assert smooth.success and np.isclose(smooth.fun, -np.linalg.eigvalsh(C)[-3:].sum())
    result = rpgfast.solve(rpgfast.from_pymanopt(trace_problem(style), rpgfast.L1(0.5)))
    report = reference.audit(reference.stiefel_spca(A, 3, 0.5), result.x)
    assert result.success and (result.x == 0).any() and np.isclose(report.fun, result.fun)
    assert report.stationarity < 2 * result.tol and report.infeasibility < 1e-10


@pytest.mark.parametrize(
    ("name", "layout", "shape"),
    [
        ("Sphere", (7,), (7, 1)),
        ("Sphere", (7, 2), (14, 1)),
        ("Stiefel", (7, 1), (7, 1)),
        ("Oblique", (7, 3), (7, 3)),
        ("Euclidean", (7,), (7, 1)),
        ("Euclidean", (7, 3), (7, 3)),
        ("Euclidean", (4, 3, 2), (24, 1)),
    ],
)
def test_nearest_sparse_point_has_its_closed_form(name, layout, shape):
    target = 2 * np.random.default_rng(1).standard_normal(layout)

    def cost(x):
        assert x.shape == layout
        return 0.5 * anp.sum((x - target) ** 2)

    theirs = with_autograd(getattr(manifolds, name)(*layout), cost)
    result = rpgfast.solve(rpgfast.from_pymanopt(theirs, rpgfast.L1(0.8)), n_starts=3)
    expected = reference.soft_threshold(target, 0.8).reshape(shape)
    if name != "Euclidean":
        expected /= np.linalg.norm(expected, axis=0)
    np.testing.assert_allclose(result.x, expected, atol=1e-4)
    assert np.array_equal(result.x == 0, expected == 0)


def test_a_flat_problem_does_not_start_at_the_saddle_at_zero():
    theirs = with_autograd(manifolds.Euclidean(12, 2), lambda x: anp.sum((x @ x.T - C) ** 2))
    result = rpgfast.solve(rpgfast.from_pymanopt(theirs))
    assert np.isclose(result.fun, np.sum(np.linalg.eigvalsh(C)[:-2] ** 2))


class Stiefel(manifolds.Stiefel):
    pass


@pytest.mark.parametrize(
    ("manifold", "message"),
    [
        (manifolds.ComplexGrassmann(5, 2), "not ComplexGrassmann"),
        (manifolds.Symmetric(3), "not Symmetric"),
        (manifolds.ComplexCircle(3), "not ComplexCircle"),
        (manifolds.SphereSubspaceIntersection(np.eye(4, 2)), "not SphereSubspaceIntersection"),
        (manifolds.Product([manifolds.Sphere(3), manifolds.Symmetric(2)]), "not Symmetric"),
        (Stiefel(5, 2), "own .* not Stiefel"),
    ],
)
def test_other_manifolds_are_refused_by_name(manifold, message):
    with pytest.raises(TypeError, match=message):
        rpgfast.from_pymanopt(with_autograd(manifold, lambda *x: 0.0))


def test_other_mistakes_are_named():
    with pytest.raises(TypeError, match=r"must be a pymanopt\.Problem, not Sphere"):
        rpgfast.from_pymanopt(manifolds.Sphere(3))
    with pytest.raises(TypeError, match="has no gradient"):
        rpgfast.solve(rpgfast.from_pymanopt(trace_problem(None)))
    with pytest.raises(ValueError, match="entrywise"):
        rpgfast.from_pymanopt(with_autograd(manifolds.Sphere(3, 2), lambda x: 0.0), rpgfast.L21(1))


def test_named_methods_batches_and_checkpoints(tmp_path):
    def problems(shift):
        theirs = trace_problem("euclidean_gradient", shift)
        return [rpgfast.from_pymanopt(theirs, rpgfast.L1(lam)) for lam in (0.2, 0.5)]

    keywords = {"checkpoint": tmp_path / "runs", "method": "manpg-ada"}
    first = rpgfast.solve_batch(problems(0.0), **keywords)
    again = rpgfast.solve_batch(problems(0.0), **keywords)
    assert all(result.success for result in first)
    assert [result.time for result in again] == [result.time for result in first]
    with pytest.raises(ValueError, match="checkpoint"):
        rpgfast.solve_batch(problems(1.0), **keywords)


def test_a_given_riemannian_gradient_comes_before_autodiff():
    manifold = manifolds.Stiefel(12, 3)
    traced = pymanopt.function.autograd(manifold)
    cost = traced(lambda x: -np.sum(getval(x) * (C @ getval(x))))  # autograd sees a constant
    gradient = traced(lambda x: manifold.projection(x, -2 * C @ x))
    theirs = pymanopt.Problem(manifold, cost, riemannian_gradient=gradient)
    result = rpgfast.solve(rpgfast.from_pymanopt(theirs))
    assert np.isclose(result.fun, -np.linalg.eigvalsh(C)[-3:].sum())


SPHERE = manifolds.Sphere(12)


@pymanopt.function.autograd(SPHERE)
def decorated_cost(x):
    return -x @ C @ x


def plain_gradient(x):
    return -2 * C @ x


@pytest.mark.parametrize("has_cloudpickle", [True, False])
@pytest.mark.parametrize("has_gradient", [True, False])
def test_problems_pickle(has_cloudpickle, has_gradient, monkeypatch):
    if not has_cloudpickle:
        monkeypatch.setitem(sys.modules, "cloudpickle", None)
    gradient = pymanopt.function.numpy(SPHERE)(plain_gradient) if has_gradient else None
    theirs = pymanopt.Problem(SPHERE, decorated_cost, euclidean_gradient=gradient)
    problem = rpgfast.from_pymanopt(theirs, rpgfast.L1(0.3))
    again = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(problem))))
    assert rpgfast.solve(again).fun == rpgfast.solve(problem).fun


def test_a_closure_reaches_a_process_pool():
    problem = rpgfast.from_pymanopt(trace_problem("autograd"), rpgfast.L1(0.5))
    expected = rpgfast.solve(problem)
    with ProcessPoolExecutor(1) as pool:
        (result,) = rpgfast.solve_batch([problem], executor=pool)
    assert result.success and np.isclose(result.fun, expected.fun)


def test_a_product_gives_the_svd():
    manifold = manifolds.Product(
        [manifolds.Sphere(15), manifolds.Euclidean(1), manifolds.Sphere(12)]
    )
    theirs = with_autograd(manifold, lambda u, s, v: anp.sum((s * anp.outer(u, v) - A) ** 2))
    result = rpgfast.solve(rpgfast.from_pymanopt(theirs))
    assert result.success and np.isclose(abs(result.x[1].item()), np.linalg.norm(A, 2))
    sparse = rpgfast.from_pymanopt(theirs, (None, None, rpgfast.L1(1.0)))
    u, _, v = rpgfast.solve(pickle.loads(pickle.dumps(sparse)), x0=result.x).x
    assert u.all() and not v.all()
    flattened = with_autograd(manifolds.Product([manifolds.Sphere(3, 2)] * 2), lambda u, v: 0.0)
    with pytest.raises(ValueError, match="entrywise"):
        rpgfast.from_pymanopt(flattened, (None, rpgfast.L21(1.0)))


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("name", ["Stiefel", "Grassmann"])
def test_subspaces_alone_and_stacked(name, k):
    theirs = with_autograd(getattr(manifolds, name)(12, 2, k=k), lambda x: -anp.sum((A @ x) ** 2))
    result = rpgfast.solve(rpgfast.from_pymanopt(theirs))
    assert result.success and np.isclose(result.fun, -k * np.linalg.eigvalsh(C)[-2:].sum())
    assert np.isclose(theirs.cost(np.array(result.x)), result.fun)


@pytest.mark.skipif(not hasattr(manifolds, "UnitaryGroup"), reason="new in Pymanopt 2.2")
@pytest.mark.parametrize("is_riemannian", [False, True])
def test_the_nearest_unitary_matrix(is_riemannian):
    manifold, target = manifolds.UnitaryGroup(4), A[:4, :4] + 1j * A[4:8, :4]
    traced = pymanopt.function.autograd(manifold)
    gradient = traced(lambda x: target.conj().T @ x - x.conj().T @ target)
    theirs = pymanopt.Problem(
        manifold,
        traced(lambda x: anp.sum(anp.abs(x - target) ** 2)),
        riemannian_gradient=gradient if is_riemannian else None,
    )
    left, _, right = np.linalg.svd(target)
    np.testing.assert_allclose(
        rpgfast.solve(rpgfast.from_pymanopt(theirs)).x, left @ right, atol=1e-6
    )
