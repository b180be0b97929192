"""Complex points, against `eigh`, finite differences and Lai and Osher's splitting."""

import audit
import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import rpgfast
from rpgfast import L1, ComplexStiefel, Problem, Smooth

N, P = 40, 3
HOPS = np.exp(0.7j / N) * np.roll(np.eye(N), 1, axis=1)
H = 2 * np.eye(N) - HOPS - HOPS.conj().T


def energy(x):
    image = H @ x
    return np.sum((x.conj() * image).real), 2 * image


def gaussian(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]


def polar(v):
    left, _, right = np.linalg.svd(v, full_matrices=False)
    return left @ right


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.coo_array, aslinearoperator])
def test_without_a_penalty_it_is_eigh(kind):
    result = rpgfast.solve(rpgfast.compressed_modes(kind(H), P, 0.0))
    values, vectors = np.linalg.eigh(H)
    assert result.success and np.isclose(result.fun, values[:P].sum())
    np.testing.assert_allclose(np.linalg.svd(vectors[:, :P].conj().T @ result.x)[1], 1)


@pytest.mark.parametrize("method", ["auto", "rpg", "parpg", "manpg-ada", "amanpg"])
def test_modes_are_stationary(method):
    result = rpgfast.solve(rpgfast.compressed_modes(H, P, 0.1), method)
    x = result.x
    assert result.success and np.isclose(result.fun, energy(x)[0] + 0.1 * np.abs(x).sum())
    assert (x == 0).any() and np.allclose(x.conj().T @ x, np.eye(P), atol=1e-10)
    prox = lambda b, step: audit.soft(b, 0.1 * step)  # noqa: E731
    assert audit.stationarity(result, x, 2 * H @ x, audit.stiefel_tangent, prox) < 1.1 * result.tol


def test_the_splitting_of_lai_and_osher_finds_no_lower_value():
    lam, weight = 0.1, 5.0
    sparse = orthonormal = start = ComplexStiefel(N, P).random_point(0)
    first, second, inverse = 0.0, 0.0, np.linalg.inv(2 * H + 2 * weight * np.eye(N))
    for _ in range(3000):
        x = inverse @ (weight * (sparse - first + orthonormal - second))
        sparse, orthonormal = audit.soft(x + first, lam / weight), polar(x + second)
        first, second = first + x - sparse, second + x - orthonormal
    problem = rpgfast.compressed_modes(H, P, lam)
    assert -1e-6 < problem.objective(orthonormal) - rpgfast.solve(problem, x0=start).fun < 1e-3


def test_operations_against_numpy_and_finite_differences():
    manifold = ComplexStiefel(7, 3)
    x = manifold.random_point(0)
    eta, v = (0.3 * manifold.project(x, gaussian(seed, 7, 3)) for seed in (1, 2))
    np.testing.assert_allclose(v, 0.3 * audit.stiefel_tangent(x, gaussian(2, 7, 3)), atol=1e-14)
    np.testing.assert_allclose(y := manifold.retract(x, eta), polar(x + eta), atol=1e-13)
    np.testing.assert_allclose(manifold.inverse_retract(x, y), eta, atol=1e-12)
    carried = manifold.transport(x, eta, v)
    slope = (polar(x + eta + 1e-6 * v) - polar(x + eta - 1e-6 * v)) / 2e-6
    np.testing.assert_allclose(carried, slope, atol=1e-8)
    np.testing.assert_allclose(manifold.inverse_transport(x, eta, carried), v, atol=1e-12)
    pushed = manifold.inverse_transport_adjoint(x, eta, eta)
    assert np.isclose(np.vdot(pushed, carried).real, np.vdot(eta, v).real)
    prox = lambda b, step: audit.soft(b, 0.4 * step)  # noqa: E731
    expected = audit.tangent_step(x, v, audit.stiefel_tangent, prox, 0.5)
    np.testing.assert_allclose(manifold.tangent_prox(x, v, L1(0.4), 0.5), expected, atol=1e-8)


class OwnModulus:
    def value(self, x):
        return 0.9 * np.abs(x).sum()

    def prox(self, x, step):
        return audit.soft(x, 0.9 * step)


ROWS = np.linspace(0.5, 1.3, 21)


@pytest.mark.parametrize(
    ("penalty", "lam"),
    [
        (L1(0.9), 0.9),
        (L1(ROWS), ROWS[:, None]),
        (rpgfast.Group(0.9, range(21)), 0.9),
        (rpgfast.SCAD(1.1), 1.1),
        (OwnModulus(), 0.9),
    ],
)
def test_penalties_take_the_modulus(penalty, lam):
    b = gaussian(5, 21, 1)
    smooth = Smooth(lambda x: (-np.vdot(b, x).real, -b))
    result = rpgfast.solve(Problem(ComplexStiefel(21), smooth, penalty))
    expected = audit.soft(b, lam)
    np.testing.assert_allclose(result.x, expected / np.linalg.norm(expected), atol=1e-4)
    assert np.array_equal(result.x == 0, expected == 0)
    assert np.isclose(penalty.value(result.x), np.sum(lam * np.abs(result.x)))
    np.testing.assert_allclose(penalty.prox(0.1 * b, 0.1), 0.1 * expected, atol=1e-14)


def test_a_term_of_your_own():
    manifold = ComplexStiefel(N, P)
    assert Smooth(energy).check_gradient(x := manifold.random_point(0))
    assert not Smooth(lambda x: (energy(x)[0], energy(x)[1].conj())).check_gradient(x)
    expected = rpgfast.solve(rpgfast.compressed_modes(H, P, 0.0)).fun
    assert np.isclose(rpgfast.solve(Problem(manifold, Smooth(energy))).fun, expected)


def test_results_are_stored_whole(tmp_path):
    problem, start = rpgfast.compressed_modes(H, P, 0.1), ComplexStiefel(N, P).random_point(1)
    keywords = {"x0": start, "checkpoint": tmp_path / "runs"}
    first, again = (rpgfast.solve_batch([problem], **keywords)[0] for _ in range(2))
    first.save(tmp_path / "one.npz")
    assert first.time == again.time and np.array_equal(first.x, again.x)
    assert np.array_equal(rpgfast.Result.load(tmp_path / "one.npz").x, first.x)
    with pytest.raises(ValueError, match="other problems"):
        rpgfast.solve_batch([rpgfast.compressed_modes(H.conj(), P, 0.1)], **keywords)


def test_mistakes_are_named():
    for kind in np.asarray, scipy.sparse.csr_array, aslinearoperator:
        with pytest.raises(ValueError, match="Hermitian"):
            rpgfast.compressed_modes(kind(1j * H), P, 0.1)
    with pytest.raises(ValueError, match="H contains NaN"):
        rpgfast.compressed_modes(H * np.nan, P, 0.1)
    with pytest.raises(ValueError, match="square, not 3 x 40"):
        rpgfast.compressed_modes(H[:3], P, 0.1)
    with pytest.raises(ValueError, match="p must be between 1 and 4"):
        ComplexStiefel(4, 5)
    with pytest.raises(TypeError, match="NonNegative is for real points"):
        Problem(ComplexStiefel(4), None, rpgfast.NonNegative())
