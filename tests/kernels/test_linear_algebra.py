"""The blocked and small kernels against NumPy, at sizes that leave every kind of remainder."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rpgfast._base.layout import packed
from rpgfast.kernels.linalg import blocks, roots, small

HEIGHTS = 1, 2, 3, 4, 5, 6, 7, 9
WIDTHS = 1, 7, 33, 2561, 5200  # the last two span several panels
ORDERS = 1, 2, 3, 5, 13


def rows(rng, height, width):
    return packed(rng.standard_normal((width, height)))


def close(actual, expected, tol=1e-12):
    assert_allclose(actual, expected, rtol=tol, atol=tol)


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("height", HEIGHTS)
def test_gram(height, width):
    rng = np.random.default_rng(height)
    for count in HEIGHTS:
        u, v = rows(rng, height, width), rows(rng, count, width)
        out = np.full((height + 1, count), np.nan)
        blocks.gram(u, v, out[:height])
        close(out[:height], u @ v.T)
        assert np.isnan(out[height]).all()


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("height", HEIGHTS)
def test_combine(height, width):
    rng = np.random.default_rng(height)
    for count in HEIGHTS:
        weights = rng.standard_normal((height, count))
        u, v = rows(rng, count, width), rows(rng, height, width)
        out = np.full((height + 1, v.shape[1]), np.nan)
        blocks.combine(weights, u, 0.0, out[:height], out[:height])
        close(out[:height], weights @ u)
        assert np.isnan(out[height]).all()
        expected = weights @ u - 0.3 * v
        blocks.combine(weights, u, -0.3, v, v)
        close(v, expected)
        assert not v[:, width:].any()


@pytest.mark.parametrize("width", WIDTHS)
def test_sums(width):
    rng = np.random.default_rng(width)
    u, v, out = (rows(rng, 3, width) for _ in range(3))
    close(blocks.dot(u, v), np.vdot(u, v))
    close(blocks.row_dot(u, v, 2), u[2] @ v[2])
    blocks.copy(u, out)
    assert_array_equal(out, u)
    blocks.row_add(2.0, u, -3.0, v, 1, out)
    close(out, [u[0], 2 * u[1] - 3 * v[1], u[2]])
    expected = 2 * u - 3 * v
    blocks.add(2.0, u, -3.0, v, v)
    close(v, expected)


@pytest.mark.parametrize("p", ORDERS)
def test_small_products_and_sums(p):
    a, b, out = np.random.default_rng(p).standard_normal((3, p, p))
    small.multiply(a, b, out)
    close(out, a @ b)
    close(small.distance_from_identity(a, 0.5), np.linalg.norm(a - 0.5 * np.eye(p)))
    close(small.inner(a[0], b[0]), a[0] @ b[0])
    small.blend(2.0, a[0], -3.0, b[0], out[0])
    close(out[0], 2 * a[0] - 3 * b[0])
    expected = 2 * a - 3 * a.T + 0.5 * np.eye(p)
    small.mix(2.0, a, -3.0, a, 0.5, a)
    close(a, expected)


def spectrum(p, low, high):
    basis = np.linalg.qr(np.random.default_rng(p).standard_normal((p, p)))[0]
    return np.geomspace(low, high, p), basis


@pytest.mark.parametrize("p", ORDERS)
@pytest.mark.parametrize(
    ("low", "high"), [(1, 1), (1, 1 + 1e-9), (0.9, 1.2), (1, 1e4), (1e-6, 1e-5)]
)
def test_inverse_square_root(low, high, p):
    values, basis = spectrum(p, low, high)
    out = np.empty((p, p))
    assert roots.inverse_square_root(basis * values @ basis.T, roots.root_work(p), out) >= 0
    close(out * low**0.5, basis * (low / values) ** 0.5 @ basis.T, 1e-14 * high / low)


@pytest.mark.parametrize("entry", [0.0, np.nan])
def test_inverse_square_root_refuses_a_singular_matrix(entry):
    work, out = roots.root_work(2), np.empty((2, 2))
    assert roots.inverse_square_root(np.diag([1.0, entry]), work, out) < 0
    assert roots.inverse_square_root(np.diag([1.0, 4.0]), work, out) >= 0  # the scratch recovers
    close(out, np.diag([1.0, 0.5]))


@pytest.mark.parametrize("p", [*ORDERS, 78])
def test_cholesky_solves_from_the_lower_triangle(p):
    values, basis = spectrum(p, 1.0, 1e3)
    a, b, out = basis * values @ basis.T, np.arange(1.0, p + 1), np.empty(p)
    factor = np.where(np.tri(p, dtype=bool), a, np.nan)
    small.cholesky(factor)
    small.cholesky_solve(factor, b, out)
    close(out, np.linalg.solve(a, b), 1e-11)


def test_cholesky_solves_a_consistent_singular_system():
    factor, out = np.ones((3, 3)), np.empty(3)
    small.cholesky(factor)
    small.cholesky_solve(factor, np.ones(3), out)
    close(out.sum(), 1.0)
