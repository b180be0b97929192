"""Each proximal map, against its optimality conditions, brute force and the NumPy reference."""

import itertools

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import null_space
from scipy.optimize import linprog

import rpgfast
from rpgfast._base.layout import new_point, packed, unpacked
from rpgfast._problems.geometry import DIRECT_LIMIT, Geometry, configure_prox
from rpgfast._problems.penalties.user import as_term
from rpgfast.kernels.interface import proximal_step

NAMES = "Stiefel", "Oblique"
SHAPES = (5, 1), (4, 4), (37, 3), (30, DIRECT_LIMIT), (30, DIRECT_LIMIT + 2)
STEP = 0.2
norm = np.linalg.norm


def draw(name, shape, seed=0, sparse=False):
    """A manifold, a point and a gradient. A sparse point's columns have disjoint supports."""
    rng = np.random.default_rng([seed, *shape])
    manifold, (n, p) = getattr(rpgfast, name)(*shape), shape
    x = manifold.random_point(rng)
    if sparse:
        x = x * np.eye(p)[np.arange(n) % p] * (np.arange(n) < 2 * p)[:, None]
        x /= norm(x, axis=0)
    return manifold, x, rng.standard_normal(shape) / np.sqrt(n)


def normal_basis(name, x):
    """Columns that span the normal space at x."""
    unit = np.eye(x.shape[1])
    pairs = itertools.combinations_with_replacement(range(len(unit)), 2)
    products = [np.outer(unit[i], unit[j]) for i, j in pairs if name == "Stiefel" or i == j]
    return np.column_stack([(x @ (m + m.T)).ravel() for m in products])


def l1_violation(normals, slope, point, lam):
    """The max-norm distance of slope + lam d|point| from the normal space, by linear programming.

    Least squares would not do: at sparse points the support leaves multipliers undetermined.
    """
    lam, signs = np.broadcast_to(lam, point.shape).ravel(), np.sign(point.round(13)).ravel()
    centre, slack = slope.ravel() + lam * signs, lam * (signs == 0)
    rows = np.column_stack([np.vstack([normals, -normals]), -np.ones(2 * len(normals))])
    free = [(None, None)] * normals.shape[1]
    cost, limits = np.eye(len(free) + 1)[-1], np.concatenate([slack - centre, slack + centre])
    multipliers = linprog(cost, rows, limits, bounds=[*free, (0, None)]).x[:-1]
    return np.max(np.abs(centre + normals @ multipliers) - slack)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("lam", [0.0, 0.1, 1.0, 20.0, "entrywise"])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("name", NAMES)
def test_tangent_prox_is_optimal(name, shape, lam, sparse):
    manifold, x, gradient = draw(name, shape, sparse=sparse)
    if lam == "entrywise":
        lam = np.random.default_rng(1).choice([0.0, 0.3, 2.0], shape)
    eta = manifold.tangent_prox(x, gradient, rpgfast.L1(lam), STEP)
    normals = normal_basis(name, x)
    assert norm(normals.T @ eta.ravel()) < 1e-11
    assert l1_violation(normals, gradient + eta / STEP, x + eta, lam) < 1e-6
    expected = getattr(reference, name).tangent_prox(x, gradient, lam, STEP)
    assert_allclose(eta, expected, atol=1e-10)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("shape", SHAPES[2:], ids=str)
@pytest.mark.parametrize("name", NAMES)
def test_a_failed_tangent_prox_does_not_spoil_the_next(name, shape, bad):
    manifold, x, gradient = draw(name, shape)
    prox = Geometry(manifold).tangent_prox(as_term(rpgfast.L1(0.1)).new_struct(shape))
    configure_prox(prox, {"newton_rtol": 0.0}, 0.0)
    eta = new_point(shape)
    for given in gradient, bad * gradient, gradient:
        proximal_step(prox, packed(x), packed(given), STEP, eta)
    expected = getattr(reference, name).tangent_prox(x, gradient, 0.1, STEP)
    assert_allclose(unpacked(eta, len(x)), expected, atol=1e-10)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("lam", [0.2, 3.0, 20.0])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("name", NAMES)
def test_row_wise_tangent_prox_is_optimal(name, shape, lam, sparse):
    manifold, x, gradient = draw(name, shape, sparse=sparse)
    eta = manifold.tangent_prox(x, gradient, rpgfast.L21(lam), STEP)
    normals, sizes = normal_basis(name, x), norm(x + eta, axis=1)
    assert norm(normals.T @ eta.ravel()) < 1e-11
    kept = sizes > 1e-13
    slope = gradient + eta / STEP
    slope[kept] += lam * (x + eta)[kept] / sizes[kept, None]
    entries = np.repeat(kept, shape[1])
    multipliers = np.linalg.lstsq(normals[entries], slope.ravel()[entries], rcond=None)[0]
    left = norm(slope - (normals @ multipliers).reshape(shape), axis=1)
    assert np.all(left <= np.where(kept, 0.0, lam) + 1e-8)


def grid_minimum(cost, dimension, radius=2.0):
    """The least of `cost`, which maps (count, dimension) to (count,), on ever finer grids."""
    axis = np.linspace(-1, 1, {1: 2001, 2: 201, 3: 31}[dimension])
    grid, best = np.array(list(itertools.product(axis, repeat=dimension))), np.zeros(dimension)
    for scale in radius * 0.3 ** np.arange(8):
        points = best + scale * grid
        best = points[np.argmin(cost(points))]
    return cost(best[None])[0]


@pytest.mark.parametrize("penalty", [rpgfast.L1, rpgfast.L21])
@pytest.mark.parametrize("lam", [0.5, 4.0])
@pytest.mark.parametrize(("name", "shape"), [("Stiefel", (3, 2)), ("Oblique", (2, 2))])
def test_tangent_prox_matches_brute_force(name, shape, lam, penalty):
    manifold, x, gradient = draw(name, shape)
    basis = null_space(normal_basis(name, x).T)

    def cost(coordinates):
        eta = (coordinates @ basis.T).reshape(-1, *shape)
        sizes = np.abs(x + eta).sum(axis=2) if penalty is rpgfast.L1 else norm(x + eta, axis=2)
        return np.sum(eta * (gradient + eta / (2 * STEP)), axis=(1, 2)) + lam * sizes.sum(axis=1)

    eta = manifold.tangent_prox(x, gradient, penalty(lam), STEP)
    found = cost(eta.reshape(1, -1) @ basis)[0]
    assert -1e-12 < grid_minimum(cost, basis.shape[1]) - found < 5e-3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("name", NAMES)
def test_riemannian_prox_matches_brute_force_on_the_sphere(name, n, seed):
    manifold, x, gradient = draw(name, (n, 1), seed)
    basis, lam = null_space(x.T), 1.0

    def cost(coordinates):
        eta = basis @ coordinates.T
        y = reference.Oblique.retract(x, eta) if name == "Oblique" else x + eta
        penalty = lam * np.abs(y).sum(axis=0) / norm(y, axis=0)
        return np.sum(eta * (gradient + eta / (2 * STEP)), axis=0) + penalty

    eta = manifold.riemannian_prox(x, gradient, rpgfast.L1(lam), STEP)
    assert -1e-10 < grid_minimum(cost, n - 1) - cost(eta.T @ basis)[0] < 1e-4


def model_slope(oracle, x, gradient, eta, step):
    """The gradient at y = R_x(eta) of the smooth part of the model, by central differences."""
    y, slope = oracle.retract(x, eta), np.zeros(x.shape)

    def smooth(move):
        back = oracle.inverse_retract(x, oracle.retract(y, move))
        return np.vdot(gradient + back / (2 * step), back)

    for index, unit in enumerate(np.eye(x.size)):
        move = 1e-5 * oracle.project(y, unit.reshape(x.shape))
        slope.flat[index] = (smooth(move) - smooth(-move)) / 2e-5
    return y, slope


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("lam", [0.0, 0.2, 1.0])
@pytest.mark.parametrize("shape", [(5, 1), (9, 3), (16, DIRECT_LIMIT + 1)], ids=str)
@pytest.mark.parametrize("name", NAMES)
def test_riemannian_prox_is_stationary_and_descends(name, shape, lam, sparse):
    (manifold, x, gradient), oracle = draw(name, shape, sparse=sparse), getattr(reference, name)
    eta = manifold.riemannian_prox(x, gradient, rpgfast.L1(lam), STEP)
    assert_allclose(oracle.project(x, eta), eta, atol=1e-11)
    model = reference.riemannian_model(oracle, x, gradient, lam, STEP, eta)
    assert model <= reference.l1(x, lam) + 1e-12
    y, slope = model_slope(oracle, x, gradient, eta, STEP)
    assert norm(oracle.tangent_prox(y, slope, lam, STEP)) < 1e-7


@pytest.mark.parametrize("step", [1.0, 30.0, 1e4])
@pytest.mark.parametrize("lam", [0.01, 1.0, 50.0])
@pytest.mark.parametrize("name", NAMES)
def test_riemannian_prox_never_raises_the_model_at_long_steps(name, lam, step):
    oracle = getattr(reference, name)
    for seed in range(5):
        manifold, x, gradient = draw(name, (6, 2), seed)
        eta = manifold.riemannian_prox(x, gradient, rpgfast.L1(lam), step)
        model = reference.riemannian_model(oracle, x, gradient, lam, step, eta)
        assert model <= reference.l1(x, lam) * (1 + 1e-12)


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize(("pull", "index"), [(0.0, 1), (3.0, 2)])
def test_sphere_prox_with_everything_thresholded(pull, index, sign):
    """The answer is the signed axis favoured by x - step grad f, which need not be x's largest."""
    x, gradient = sign * np.array([[0.48], [-0.64], [0.6]]), sign * np.array([[0], [0], [-pull]])
    sphere = rpgfast.Oblique(3)
    y = sphere.retract(x, sphere.riemannian_prox(x, gradient, rpgfast.L1(100.0), STEP))
    assert_allclose(y[:, 0], np.sign(x[index]) * np.eye(3)[index], atol=1e-14)
    expected = reference.Oblique.riemannian_prox(x, gradient, 100.0, STEP)
    assert_allclose(y, reference.Oblique.retract(x, expected), atol=1e-14)


@pytest.mark.parametrize("level", [0.1, 0.7, 5.0])
def test_reference_closed_form_matches_brute_force(level):
    angles = np.linspace(0, 2 * np.pi, 20_001)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    for v in np.random.default_rng(0).standard_normal((10, 2)):
        best = circle[np.argmin(level * np.abs(circle).sum(axis=1) - circle @ v)]
        assert_allclose(reference.sphere_l1(v, level), best, atol=5e-4)


@pytest.mark.parametrize("shape", [(1, 1), (33, 3)], ids=str)
def test_penalties_match_their_formulas(shape):
    rng = np.random.default_rng(0)
    x, lam = rng.standard_normal(shape), 3 * rng.random(shape)
    for weights in (0.8, lam[0], lam[:, :1], lam):
        expected, found = (
            reference.soft_threshold(x, 0.5 * weights),
            rpgfast.L1(weights).prox(x, 0.5),
        )
        assert_allclose(found, expected, atol=1e-15)
        assert_array_equal(found == 0, expected == 0)
        assert rpgfast.L1(weights).value(x) == pytest.approx(reference.l1(x, weights), rel=1e-14)
    sizes, rows = norm(x, axis=1), rpgfast.L21(lam[:, 0])
    assert_allclose(rows.prox(x, 0.5), x * np.maximum(1 - 0.5 * lam[:, 0] / sizes, 0)[:, None])
    assert rows.value(x) == pytest.approx(lam[:, 0] @ sizes, rel=1e-14)


@pytest.mark.parametrize("p, lam", [(13, 200.0), (10, 30.0)])
@pytest.mark.parametrize("seed", range(4))
def test_tangent_prox_near_the_axes_under_a_heavy_penalty(p, lam, seed):
    manifold, gradient = (
        rpgfast.Stiefel(18, p),
        np.random.default_rng(seed).standard_normal((18, p)),
    )
    x = manifold.retract(np.eye(18, p), manifold.project(np.eye(18, p), 0.01 * gradient))
    eta = manifold.tangent_prox(x, gradient, rpgfast.L1(lam), 1.0)
    assert_allclose(eta, reference.Stiefel.tangent_prox(x, gradient, lam, 1.0), atol=1e-8)
