"""Users' smooth terms, penalties and manifolds."""

import numba
import numpy as np
import pymanopt
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import rosen, rosen_der
from sklearn.linear_model import Lasso, MultiTaskLasso

import rpgfast
from rpgfast import L1, L21, Euclidean, Oblique, Problem, Smooth, Status, Stiefel, solve

METHODS = "auto", "rpg", "varpg", "parpg", "manpg", "manpg-ada", "amanpg"
RNG = np.random.default_rng(0)
M, B = RNG.standard_normal((40, 15)), RNG.standard_normal((40, 2))
LIPSCHITZ = np.linalg.norm(M, 2) ** 2


def least_squares(x):
    residual = M @ x - B
    return 0.5 * np.sum(residual**2), M.T @ residual


class ElasticNet:
    def __init__(self, lam, ridge):
        self.lam, self.ridge = lam, ridge

    def value(self, x):
        return self.lam * np.abs(x).sum() + 0.5 * self.ridge * np.sum(x**2)

    def prox(self, x, step):
        return reference.soft_threshold(x, step * self.lam) / (1 + step * self.ridge)


class OwnStiefel:
    shape = 15, 2

    def project(self, x, v):
        return v - x @ reference.sym(x.T @ v)

    def retract(self, x, eta):
        return reference.Stiefel.retract(x, eta)

    def random_point(self, random_state):
        return np.linalg.qr(random_state.standard_normal(self.shape))[0]


class InvertibleStiefel(OwnStiefel):
    def inverse_retract(self, x, y):
        return reference.Stiefel.inverse_retract(x, y)


@pytest.mark.parametrize("method", ["rpg", "varpg"])
def test_euclidean_iterates_are_ista_and_fista(method):
    problem = Problem(Euclidean(15, 2), Smooth(least_squares, LIPSCHITZ), L1(3.0))
    x = y = np.zeros((15, 2))
    t = 1.0
    for count in range(1, 20):
        new = reference.soft_threshold(y - least_squares(y)[1] / LIPSCHITZ, 3.0 / LIPSCHITZ)
        new_t = (1 + np.sqrt(1 + 4 * t * t)) / 2
        y = new + (method == "varpg") * (t - 1) / new_t * (new - x)
        x, t = new, new_t
        assert_allclose(solve(problem, method, max_iter=count, tol=0).x, x, atol=1e-13)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("penalty, lasso", [(L1, Lasso), (L21, MultiTaskLasso)])
def test_lasso_matches_scikit_learn(method, penalty, lasso):
    expected = lasso(alpha=5 / 40, fit_intercept=False, tol=1e-14).fit(M, B).coef_.T
    result = solve(Problem(Euclidean(15, 2), Smooth(least_squares), penalty(5)), method, tol=1e-8)
    assert result.success
    assert_allclose(result.x, expected, atol=1e-8)
    assert_array_equal(result.x == 0, expected == 0)


@pytest.mark.parametrize("lipschitz", [None, 1e-12, 1.0, 1e5, 1e30])
@pytest.mark.parametrize("manifold", [Euclidean, Stiefel])
def test_auto_does_not_depend_on_the_constant(manifold, lipschitz):
    def run(constant):
        return solve(Problem(manifold(15, 2), Smooth(least_squares, constant), L1(3.0)))

    result = run(lipschitz)
    assert result.success
    assert_allclose(result.x, run(LIPSCHITZ).x, atol=1e-4)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_a_euclidean_solution_may_have_any_size(scale):
    def scaled(x):
        residual = M @ x - scale * B
        return 0.5 * np.sum(residual**2), M.T @ residual

    result = solve(Problem(Euclidean(15, 2), Smooth(scaled), L1(3.0 * scale)))
    plain = solve(Problem(Euclidean(15, 2), Smooth(least_squares), L1(3.0)))
    assert result.success
    assert_allclose(result.x / scale, plain.x, atol=1e-4)


def test_curvature_may_change_along_the_way():
    valley = solve(Problem(Euclidean(10), Smooth(lambda x: (rosen(x[:, 0]), rosen_der(x[:, 0])))))
    assert valley.success and valley.nfev < 600
    assert_allclose(valley.x, 1.0, atol=1e-6)


@pytest.mark.parametrize("method", ["auto", "manpg-ada", "amanpg"])
def test_a_step_that_overflows_is_shortened(method):
    @np.errstate(over="ignore", invalid="ignore")
    def poisson(x):
        rate = np.exp(M @ x)
        return np.sum(rate - 50 * B**2 * (M @ x)), M.T @ (rate - 50 * B**2)

    result = solve(Problem(Euclidean(15, 2), Smooth(poisson)), method, tol=1e-4)
    assert result.success and np.abs(poisson(result.x)[1]).max() < 1e-4


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("method", METHODS[:2])
def test_a_term_that_turns_bad_midway_is_an_error(method, bad):
    calls = iter(range(1000))

    def function(x):
        value, gradient = least_squares(x)
        return value if next(calls) < 15 else bad, gradient

    with pytest.raises(ValueError, match="value that is not finite"):
        solve(Problem(Stiefel(15, 2), Smooth(function), L1(3)), method)


@pytest.mark.parametrize("method", METHODS)
def test_no_penalty_gives_eigenvectors(method):
    c, weights = M.T @ M, np.array([2.0, 1.0])
    brockett = Smooth(lambda x: (np.sum(x * (c @ x) * weights), 2 * c @ x * weights))
    result = solve(Problem(Stiefel(15, 2), brockett), method)
    assert result.success
    assert_allclose(np.abs(np.linalg.eigh(c)[1][:, :2].T @ result.x), np.eye(2), atol=1e-6)


@pytest.mark.parametrize("name", ["Stiefel", "Oblique"])
def test_no_penalty_matches_pymanopt(name):
    manifold = getattr(pymanopt.manifolds, name)(15, 2)
    cost, gradient = (
        pymanopt.function.numpy(manifold)(_part_of(least_squares, part)) for part in (0, 1)
    )
    start = np.eye(15, 2)
    optimizer = pymanopt.optimizers.ConjugateGradient(verbosity=0)
    theirs = optimizer.run(
        pymanopt.Problem(manifold, cost, euclidean_gradient=gradient), initial_point=start
    )
    ours = solve(Problem(getattr(rpgfast, name)(15, 2), Smooth(least_squares)), x0=start)
    assert ours.fun == pytest.approx(theirs.cost, rel=1e-10)
    assert_allclose(ours.x, theirs.point, atol=1e-5)


def _part_of(function, index):
    return lambda x: function(x)[index]


WEIGHTS = RNG.uniform(0, 8, (15, 2)) * (np.arange(15) > 2)[:, None]
PENALTIES = {
    "none": (None, lambda x: 0.0),
    "scalar": (L1(3), lambda x: 3 * np.abs(x).sum()),
    "columns": (L1([0, 5]), lambda x: 5 * np.abs(x[:, 1]).sum()),
    "rows": (L1(WEIGHTS[:, :1]), lambda x: np.sum(WEIGHTS[:, :1] * np.abs(x))),
    "entries": (L1(WEIGHTS), lambda x: np.sum(WEIGHTS * np.abs(x))),
    "l21": (L21(WEIGHTS[:, 0]), lambda x: WEIGHTS[:, 0] @ np.linalg.norm(x, axis=1)),
    "own": (ElasticNet(3, 2), ElasticNet(3, 2).value),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("kind", [Stiefel, Oblique, Euclidean])
def test_every_pair_of_manifold_and_penalty_reaches_a_local_minimum(kind, name, method):
    manifold, (penalty, value) = kind(15, 2), PENALTIES[name]
    result = solve(Problem(manifold, Smooth(least_squares), penalty), method, tol=1e-5)
    x, rng = result.x, np.random.default_rng(1)
    assert result.success
    assert result.fun == pytest.approx(least_squares(x)[0] + value(x), rel=1e-12)
    assert (x == 0).any() == (penalty is not None)
    for _ in range(20):
        direction = rng.standard_normal(x.shape) * ((x != 0) | (rng.random(x.shape) < 0.05))
        near = manifold.retract(x, manifold.project(x, 1e-6 * direction))
        assert least_squares(near)[0] + value(near) >= result.fun - 1e-10


def test_a_zero_weight_leaves_an_entry_unpenalised():
    weights = np.where(np.arange(15)[:, None] < 4, 0.0, 1e9) * np.ones(2)
    result = solve(Problem(Euclidean(15, 2), Smooth(least_squares), L1(weights)), tol=1e-9)
    assert_allclose(result.x[:4], np.linalg.lstsq(M[:, :4], B, rcond=None)[0], atol=1e-9)
    assert not result.x[4:].any()


@pytest.mark.parametrize("method", ["auto", "manpg", "manpg-ada", "amanpg"])
@pytest.mark.parametrize("penalty", [L1(3.0), ElasticNet(3.0, 0.0)])
def test_a_users_manifold_solves_like_the_built_in_one(method, penalty):
    result = solve(Problem(InvertibleStiefel(), Smooth(least_squares), penalty), method)
    problem = reference.Problem(reference.Stiefel, least_squares, 3.0, result.lipschitz)
    found = reference.audit(problem, result.x)
    assert result.success and found.stationarity <= 1.05 * result.tol
    assert found.infeasibility < 1e-10 and found.dust == 0 and (result.x == 0).any()


@pytest.mark.parametrize("method", ["rpg", "varpg", "parpg", "amanpg"])
def test_a_method_that_cannot_take_a_manifold_names_one_that_can(method):
    with pytest.raises(ValueError, match=f"'{method}' needs .* use 'auto' or 'manpg'"):
        solve(Problem(OwnStiefel(), Smooth(least_squares)), method)


@pytest.mark.parametrize("method", ["auto", "amanpg"])
def test_pca_as_a_callable_reaches_the_built_in_answer(method):
    a = rpgfast.datasets.random_data(20, 200)
    built_in = rpgfast.stiefel_spca(a, 3, 1.0)
    own = Problem(Stiefel(200, 3), Smooth(reference.stiefel_spca(a, 3, 1.0).smooth), L1(1.0))
    assert solve(own, method, built_in.x0).fun == pytest.approx(solve(built_in, method).fun, 1e-6)


def test_a_compiled_term_never_returns_to_python(monkeypatch):
    monkeypatch.setattr("rpgfast._problems.user_smooth.attach", None)
    result = solve(Problem(Stiefel(15, 2), Smooth(numba.njit(least_squares)), L1(3.0)))
    monkeypatch.undo()
    expected = solve(Problem(Stiefel(15, 2), Smooth(least_squares), L1(3.0)))
    assert_allclose(result.x, expected.x, atol=1e-6)


def test_errors_in_a_compiled_term():
    @numba.njit
    def faulty(x):
        if x.shape[0] == 3:
            raise KeyError("rows", x.shape[0])
        return 0.0, np.zeros((2, 2))

    with pytest.raises(KeyError, match="rows"):
        solve(Problem(Euclidean(3, 2), Smooth(faulty)))
    with pytest.raises(ValueError, match="gradient must have the shape of x"):
        solve(Problem(Euclidean(4), Smooth(faulty)))
    with pytest.raises(TypeError, match=r"must take .* and return \(float"):
        solve(Problem(Euclidean(4), Smooth(numba.njit(lambda x: 1.0))))


@pytest.mark.parametrize("error", [KeyError("mine"), KeyboardInterrupt(), StopIteration()])
@pytest.mark.parametrize("where", ["smooth", "prox", "retract"])
@pytest.mark.parametrize("n_starts", [1, 3])
def test_an_exception_in_user_code_reaches_the_caller_unchanged(n_starts, where, error):
    calls = iter(range(1000))

    def failing(function):
        def wrapper(*args):
            if next(calls) == 12:
                raise error
            return function(*args)

        return wrapper

    manifold, penalty, smooth = OwnStiefel(), ElasticNet(3, 0), Smooth(least_squares)
    owner = {"smooth": smooth, "prox": penalty, "retract": manifold}[where]
    name = "value_and_grad" if where == "smooth" else where
    setattr(owner, name, failing(getattr(owner, name)))
    with pytest.raises(type(error)) as caught:
        solve(Problem(manifold, smooth, penalty), n_starts=n_starts)
    assert caught.value is error


@pytest.mark.parametrize(
    "function, message",
    [
        (lambda x: (1.0, x.T), r"gradient must have shape \(4, 2\), not \(2, 4\)"),
        (lambda x: (1.0, 1j * x), "gradient is complex"),
        (lambda x: (np.nan, x), "value that is not finite"),
        (lambda x: (np.inf, x), "value that is not finite"),
        (lambda x: (1.0, x + np.inf), "gradient that is not finite"),
        (lambda x: (x, x), "value must be a number"),
        (lambda x: 1.0, r"must return \(value, gradient\)"),
    ],
)
def test_a_bad_smooth_term_is_named(function, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(Problem(Stiefel(4, 2), Smooth(function)))


@pytest.mark.parametrize(
    "parts, message",
    [
        (("sphere", Smooth(least_squares)), "manifold must be .* lacks shape"),
        ((Stiefel(15, 2), least_squares), "smooth must be a rpgfast.Smooth"),
        ((Stiefel(15, 2), Smooth(least_squares), 0.5), "penalty must be None"),
        ((Stiefel(15, 2), Smooth(least_squares), L21(np.ones(2))), "lam must be a number or"),
    ],
)
def test_a_bad_part_is_named(parts, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Problem(*parts)


def test_a_smooth_term_may_keep_or_change_its_argument():
    seen = []

    def careless(x):
        result = least_squares(x)
        seen.append(x)
        x[:] = len(seen)
        return result

    results = [solve(Problem(Stiefel(15, 2), Smooth(f), L1(3))) for f in (careless, least_squares)]
    assert_array_equal(results[0].x, results[1].x)
    assert [x[0, 0] for x in seen] == list(range(1, len(seen) + 1))


@pytest.mark.parametrize("method", METHODS)
def test_hopeless_problems_do_not_claim_success(method):
    uphill = Smooth(lambda x: (least_squares(x)[0], -least_squares(x)[1]))
    unbounded = Smooth(lambda x: (np.vdot(B, x), B))
    for problem in Problem(Euclidean(15, 2), uphill), Problem(Euclidean(40, 2), unbounded):
        result = solve(problem, method, max_iter=30_000 if method == "auto" else 2000)
        assert result.status in (Status.STALLED, Status.DIVERGED, Status.MAX_ITER)
        assert np.isfinite(result.x).all() and result.fun <= problem.objective(0 * result.x)


@pytest.mark.parametrize("scale", [1e-20, 1.0, 1e20])
def test_the_gradient_checker(scale):
    def scaled(factor):
        return Smooth(lambda x: (scale * least_squares(x)[0], factor * scale * least_squares(x)[1]))

    x, one_entry_off = RNG.standard_normal((15, 2)), 1 + np.eye(15, 2) * [0.01, 0]
    assert scaled(1).check_gradient(x)
    assert scaled(1).check_gradient(np.linalg.lstsq(M, B, rcond=None)[0]).ok
    for wrong in 0, 2, -1, one_entry_off:
        assert not scaled(wrong).check_gradient(x)
