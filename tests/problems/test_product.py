"""Products of manifolds, against the SVD and a NumPy audit of each factor."""

import pickle

import audit
import numba
import numpy as np
import pytest

import rpgfast
from rpgfast import L1, L21, Euclidean, Oblique, Problem, Product, Smooth, Stiefel

METHODS = "auto", "rpg", "varpg", "parpg", "manpg", "manpg-ada", "amanpg"
A = rpgfast.datasets.correlated_data(20, 70)
WEIGHTS = np.array([1.0, 0.7])
PAIR = Product(Stiefel(20, 2), Stiefel(70, 2))


def svd_term(point):
    u, v = point
    left, right = (A @ v) * WEIGHTS, (A.T @ u) * WEIGHTS
    return -np.sum(u * left), (-left, -right)


def sparse_svd(penalty=None):
    return Problem(PAIR, Smooth(svd_term), penalty)


def test_without_a_penalty_it_is_the_svd():
    result, (left, values, right) = rpgfast.solve(sparse_svd()), np.linalg.svd(A)
    u, v = result.x
    assert result.success and np.isclose(result.fun, -values[:2] @ WEIGHTS)
    np.testing.assert_allclose(np.abs(left[:, :2].T @ u), np.eye(2), atol=1e-6)
    np.testing.assert_allclose(np.abs(right[:2] @ v), np.eye(2), atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_reaches_a_stationary_point(method):
    problem = sparse_svd((L1(0.15), L1(0.1)))
    options = {"lipschitz": 3 * np.linalg.norm(A, 2)} if method == "varpg" else None
    result = rpgfast.solve(problem, method, options=options)
    assert result.success and np.isclose(problem.objective(result.x), result.fun)
    steps = []
    for x, gradient, lam in zip(result.x, svd_term(result.x)[1], (0.15, 0.1), strict=True):
        assert (x == 0).any() and np.allclose(x.T @ x, np.eye(2), atol=1e-10)
        prox = lambda b, step, lam=lam: audit.soft(b, step * lam)  # noqa: E731
        steps.append(audit.stationarity(result, x, gradient, audit.stiefel_tangent, prox))
    assert np.hypot(*steps) < 1.1 * result.tol


class Box:
    def value(self, x):
        return 0.0 if np.abs(x).max() <= 0.5 else np.inf

    def prox(self, x, step):
        return np.clip(x, -0.5, 0.5)


class Sphere:
    shape = 9, 1

    def project(self, x, v):
        return audit.oblique_tangent(x, v)

    def retract(self, x, eta):
        return (x + eta) / np.linalg.norm(x + eta)

    def random_point(self, rng):
        return self.retract(rng.standard_normal(self.shape), 0.0)


FACTORS = {
    "l1": (Oblique(40, 3), L1(np.linspace(0.2, 0.8, 40)[:, None])),
    "l21": (Euclidean(70, 2), L21(1.2)),
    "group": (Oblique(12, 2), rpgfast.Group(1.0, np.arange(12) // 3)),
    "none": (Stiefel(6, 3), None),
    "mcp": (Euclidean(5, 4), rpgfast.MCP(0.5)),
    "complex": (rpgfast.ComplexStiefel(25), L1(0.9)),
    "metric": (rpgfast.GeneralizedStiefel(np.diag(np.linspace(1, 2, 8))), L1(0.3)),
    "positive": (Oblique(7), rpgfast.NonNegative()),
    "box": (Euclidean(3, 2), Box()),
    "fused": (Euclidean(50, 2), rpgfast.Composite(L1(0.5), np.diff(np.eye(50), axis=0)[::3])),
    "own": (Sphere(), L1(0.4)),
    "nested": (Product(Oblique(4), Euclidean(50)), (None, L1(0.5))),
}


def nearest(manifold, penalty, target):
    def value_and_grad(x):
        gap = audit.each(np.subtract, x, target)
        return 0.5 * np.sum(audit.flat(gap) ** 2), gap

    return rpgfast.solve(Problem(manifold, Smooth(value_and_grad), penalty), tol=1e-7, n_starts=2)


@pytest.mark.parametrize(
    "names",
    [
        "l1 l21 none",
        "group l1",
        "mcp complex",
        "complex l21",
        "metric nested",
        "positive l21",
        "box mcp",
        "own l1",
        "none fused l21",
        "l1",
    ],
)
def test_a_separable_problem_is_solved_factor_by_factor(names):
    manifolds, penalties = zip(*map(FACTORS.get, names.split()), strict=True)
    rng, product = np.random.default_rng(3), Product(*manifolds)
    target = audit.each(
        lambda x: x * np.sqrt(x.size) / np.linalg.norm(x), product.random_point(rng)
    )
    whole = nearest(product, penalties, target)
    apart = tuple(map(lambda *own: nearest(*own).x, manifolds, penalties, target))
    assert whole.success
    np.testing.assert_allclose(audit.flat(whole.x), audit.flat(apart), atol=1e-5)
    assert "fused" in names or np.array_equal(audit.flat(whole.x) == 0, audit.flat(apart) == 0)


def test_operations_are_those_of_the_factors():
    factors = Stiefel(5, 2), Oblique(60, 3), rpgfast.ComplexStiefel(4, 2)
    product = Product(*factors)
    x, y = product.random_point(0), product.random_point(1)
    eta, v = product.project(x, y), product.project(x, product.random_point(2))
    eta = audit.each(lambda u: 0.3 * u, eta)
    y = product.retract(x, eta)
    assert product.shape == ((5, 2), (60, 3), (4, 2)) and product.factors == factors
    for name, arguments in {
        "project": (x, y),
        "retract": (x, eta),
        "inverse_retract": (x, y),
        "transport": (x, eta, v),
        "inverse_transport": (x, eta, product.project(y, v)),
        "inverse_transport_adjoint": (x, eta, v),
    }.items():
        apart = tuple(getattr(f, name)(*own) for f, *own in zip(factors, *arguments, strict=True))
        whole = getattr(product, name)(*arguments)
        np.testing.assert_allclose(audit.flat(whole), audit.flat(apart), atol=1e-12)
    apart = tuple(map(lambda f, *own: f.tangent_prox(*own, L1(0.3), 0.5), factors, x, v))
    whole = product.tangent_prox(x, v, L1(0.3), 0.5)
    np.testing.assert_allclose(audit.flat(whole), audit.flat(apart), atol=1e-9)


def pulled_apart(point):
    """Towards the first axis in one factor, and the second in the other. It compiles quickly."""
    u, z = point
    value = -u[0, 0] - z[1, 0].imag
    u[:, 0], z[:, 0] = 0, 0
    u[0, 0], z[1, 0] = -1, -1j
    return value, (u, z)


def test_a_compiled_term_takes_tuples_and_complex_points():
    manifold = Product(Oblique(50), rpgfast.ComplexStiefel(3))
    problem = Problem(manifold, Smooth(numba.njit(pulled_apart)))
    u, z = rpgfast.solve(problem).x
    assert not problem.calls_python and np.isclose(u[0, 0], 1) and np.isclose(z[1, 0], 1j)


def test_gradients_are_checked_as_tuples():
    x = PAIR.random_point(0)
    assert Smooth(svd_term).check_gradient(x)
    wrong = Smooth(lambda x: (svd_term(x)[0], (svd_term(x)[1][0], 0 * x[1])))
    assert not wrong.check_gradient(x)


def test_users_see_tuples_everywhere(tmp_path):
    problem, start, seen = sparse_svd((None, L1(0.1))), PAIR.random_point(4), []
    result = rpgfast.solve(problem, x0=start, callback=lambda at: seen.append(at.x), history=True)
    assert problem.shape == ((20, 2), (70, 2)) == tuple(x.shape for x in seen[0])
    assert np.array_equal(Problem(PAIR, None, None, start).x0[1], start[1])
    result.save(tmp_path / "one.npz")
    batches = [
        rpgfast.solve_batch(
            [pickle.loads(pickle.dumps(problem))], x0=start, checkpoint=tmp_path / "c"
        )
        for _ in range(2)
    ]
    assert batches[0][0].time == batches[1][0].time
    assert np.array_equal(audit.flat(batches[0][0].x), audit.flat(batches[1][0].x))
    loaded = rpgfast.Result.load(tmp_path / "one.npz").x
    assert all(map(np.array_equal, loaded, result.x)) and isinstance(loaded, tuple)
    assert rpgfast.summary(result).nonzeros[0] == np.count_nonzero(audit.flat(result.x))
    with pytest.raises(ValueError, match="other problems"):
        rpgfast.solve_batch([problem.with_lam(0.2)], x0=start, checkpoint=tmp_path / "c")


def test_paths_and_other_weights():
    problem = sparse_svd((None, L1(0.1)))
    assert repr(problem.with_lam(0.3).penalty) == "(None, L1(0.3))"
    assert repr(problem.with_lam((L21(1.0), 0.3)).penalty) == "(L21(1.0), L1(0.3))"
    lams = [0.02, 0.1, 0.2]
    for lam, result in zip(lams, rpgfast.solve_path(problem, lams), strict=True):
        assert result.success and np.isclose(problem.with_lam(lam).objective(result.x), result.fun)


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="one or more manifolds"):
        Product([Stiefel(3), Stiefel(4)])
    with pytest.raises(ValueError, match="penalty must have 2 entries"):
        sparse_svd((L1(1.0),))
    with pytest.raises(TypeError, match="on a Product"):
        Problem(Stiefel(3), None, (L1(1.0), None))
    with pytest.raises(ValueError, match=r"x0\[1\] must have shape \(70, 2\)"):
        rpgfast.solve(sparse_svd(), x0=(np.eye(20, 2), np.eye(20, 2)))
    with pytest.raises(ValueError, match="x0 is not on the manifold Product"):
        rpgfast.solve(sparse_svd(), x0=(np.eye(20, 2), np.ones((70, 2))))
    with pytest.raises(ValueError, match="gradient must be a tuple"):
        rpgfast.solve(Problem(PAIR, Smooth(lambda x: (0.0, x[0]))))
    with pytest.raises(ValueError, match="vector transports"):
        rpgfast.solve(Problem(Product(Stiefel(3), Sphere()), None), "rpg")
    with pytest.warns(UserWarning, match="failed"):
        (failed,) = rpgfast.solve_batch([Problem(PAIR, Smooth(lambda x: 1 / 0))])
    assert failed.error and np.isnan(failed.x[1]).all() and failed.x[1].shape == (70, 2)
