"""The solvers for a S + S a' = q, against SciPy's Bartels-Stewart."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_sylvester

from rpgfast.kernels.linalg import sylvester

SIZES = 1, 2, 3, 4, 7, 16


def rotated(a, rng):
    basis = np.linalg.qr(rng.standard_normal(a.shape))[0]
    return basis @ a @ basis.T


def near_identity(distance):
    def make(p, rng):
        noise = rng.standard_normal((p, p))
        return np.eye(p) + distance * noise / np.linalg.norm(noise)

    return make


def complex_spectrum(p, rng):
    noise = rng.standard_normal((p, p))
    skew = noise - noise.T
    return 0.9 * expm(1.3 * skew / (np.linalg.norm(skew, 2) or 1.0))


def jordan(coupling, split=0.0):
    def make(p, rng):
        return rotated(np.diag(0.7 + split * np.arange(p)) + coupling * np.eye(p, k=1), rng)

    return make


COEFFICIENTS = {
    **{f"identity+{d}": near_identity(d) for d in (0, 1e-15, 1e-8, 1e-3, 0.099, 0.101, 0.8)},
    "complex": complex_spectrum,
    "defective": jordan(0.5),
    "weakly defective": jordan(1e-7),
    "nearly defective": jordan(0.5, 1e-6),
    "triangular defective": lambda p, rng: 0.7 * np.eye(p) + 0.5 * np.eye(p, k=1),
    "defective near identity": lambda p, rng: np.eye(p) + 0.01 * np.eye(p, k=1),
    "repeated": lambda p, rng: rotated(np.diag(0.3 + np.arange(p) // 3), rng),
}


def solve_general(a, q):
    p = len(a)
    work, out = np.full((sylvester.WORK_BLOCKS * p, p), 7.0), np.full((p, p), 7.0)
    return sylvester.solve_general(a, q, work, out), out


def relative_error(s, a, q):
    expected = solve_sylvester(a, a.T, q)
    return np.linalg.norm(s - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("p", SIZES)
@pytest.mark.parametrize("kind", COEFFICIENTS)
def test_general_coefficients(kind, p):
    rng = np.random.default_rng(p)
    for _ in range(5):
        a, q = COEFFICIENTS[kind](p, rng), rng.standard_normal((p, p))
        inputs = a.copy(), q.copy()
        solved, s = solve_general(*inputs)
        assert solved
        assert relative_error(s, a, q) < 1e-12
        np.testing.assert_array_equal(inputs, (a, q))


@pytest.mark.parametrize("p", SIZES)
def test_eigenvectors_alone_solve_a_complex_spectrum(p):
    """`solve_general` would hide a fault here behind its fallback."""
    rng = np.random.default_rng(p)
    a, q, s = complex_spectrum(p, rng), rng.standard_normal((p, p)), np.empty((p, p))
    assert sylvester.solve_by_eigenvectors(a, q, s)
    assert relative_error(s, a, q) < 1e-12


@pytest.mark.parametrize("p", SIZES)
@pytest.mark.parametrize("spread", [0.0, 1e-12, 1.0, 100.0])
def test_symmetric_coefficients(spread, p):
    rng = np.random.default_rng(p)
    a = rotated(np.diag(1 + spread * rng.random(p)), rng)
    a, q, s = (a + a.T) / 2, rng.standard_normal((p, p)), np.empty((p, p))
    assert sylvester.solve_symmetric(a, q, s)
    assert relative_error(s, a, q) < 1e-12


@pytest.mark.parametrize("entry", [-1.0, 0.0, np.nan, np.inf])
def test_unsuitable_coefficients_are_refused(entry):
    a, q = np.diag([1.0, entry]), np.ones((2, 2))
    assert not solve_general(a, q)[0]
    assert not sylvester.solve_symmetric(a, q, np.empty((2, 2)))
