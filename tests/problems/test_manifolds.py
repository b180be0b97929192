"""Retractions and transports, against finite differences, identities and the paper's formulas."""

from types import SimpleNamespace

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import rpgfast

SHAPES = (2, 1), (3, 3), (7, 2), (33, 5), (40, 13)
# From the identity, through the branch for short steps, to where X'Y has complex eigenvalues.
LENGTHS = 0.0, 1e-9, 1e-4, 0.05, 0.6, 1.4
CASES = [(name, s, length) for name in ("Stiefel", "Oblique") for s in SHAPES for length in LENGTHS]


def draw(name, shape, length):
    """A step eta from x to y, with unit tangents u at x and v at y."""
    rng = np.random.default_rng(shape)
    manifold, oracle = getattr(rpgfast, name)(*shape), getattr(reference, name)

    def tangent(point):
        vector = oracle.project(point, rng.standard_normal(shape))
        return vector / np.linalg.norm(vector)

    x = manifold.random_point(rng)
    eta = length * tangent(x)
    y = oracle.retract(x, eta)
    return SimpleNamespace(
        manifold=manifold, oracle=oracle, x=x, eta=eta, y=y, u=tangent(x), v=tangent(y)
    )


@pytest.fixture(params=CASES, ids=str)
def case(request):
    return draw(*request.param)


def close(actual, expected, tol=1e-12):
    assert_allclose(actual, expected, rtol=0, atol=tol)


def test_projection_and_retraction_match_numpy(case):
    close(case.manifold.project(case.x, case.v), case.oracle.project(case.x, case.v))
    y = case.manifold.retract(case.x, case.eta)
    close(y, case.y)
    assert case.oracle.infeasibility(y) < 1e-14


def test_inverse_retraction_recovers_the_step(case):
    close(case.manifold.inverse_retract(case.x, case.y), case.eta, 1e-13)


def test_transport_is_the_derivative_of_the_retraction(case):
    ahead, behind = (case.oracle.retract(case.x, case.eta + h * case.u) for h in (1e-5, -1e-5))
    close(case.manifold.transport(case.x, case.eta, case.u), (ahead - behind) / 2e-5, 1e-9)


def test_inverse_transport_inverts_on_both_sides(case):
    manifold, step = case.manifold, (case.x, case.eta)
    close(manifold.inverse_transport(*step, manifold.transport(*step, case.u)), case.u)
    back = manifold.inverse_transport(*step, case.v)
    close(case.oracle.project(case.x, back), back)
    close(manifold.transport(*step, back), case.v)


def test_adjoint_is_tangent_and_adjoint(case):
    manifold, step = case.manifold, (case.x, case.eta)
    image = manifold.inverse_transport_adjoint(*step, case.u)
    close(case.oracle.project(case.y, image), image)
    close(np.vdot(image, case.v), np.vdot(case.u, manifold.inverse_transport(*step, case.v)))


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_stiefel_matches_the_printed_formulas(shape, length):
    case = draw("Stiefel", shape, length)
    manifold, paper, step = case.manifold, case.oracle, (case.x, case.eta)
    values, vectors = np.linalg.eigh(np.eye(shape[1]) + case.eta.T @ case.eta)
    close(manifold.retract(*step), (case.x + case.eta) @ (vectors / np.sqrt(values)) @ vectors.T)
    close(manifold.transport(*step, case.u), paper.transport(*step, case.u))
    close(manifold.inverse_transport(*step, case.v), paper.inverse_transport(*step, case.v))
    printed = paper.inverse_transport_adjoint(*step, case.u)
    close(manifold.inverse_transport_adjoint(*step, case.u), paper.project(case.y, printed))


def test_long_steps_reach_a_complex_spectrum():
    case = draw("Stiefel", (3, 3), max(LENGTHS))
    assert np.abs(np.linalg.eigvals(case.x.T @ case.y).imag).max() > 0.1


def test_sphere_logarithm_matches_the_printed_formula():
    case = draw("Oblique", (9, 1), 2.5)
    cosine = np.vdot(case.x, case.y)
    printed = np.arccos(cosine) / np.sqrt(1 - cosine**2) * (case.y - cosine * case.x)
    close(case.manifold.inverse_retract(case.x, case.y), printed)


@pytest.mark.parametrize("length", [1e2, 1e4])
def test_polar_retraction_survives_an_ill_conditioned_step(length):
    case = draw("Stiefel", (12, 4), 1.0)
    eta = case.oracle.project(case.x, length * case.eta * [1, 0, 0, 0])
    y = case.manifold.retract(case.x, eta)
    assert case.oracle.infeasibility(y) < 1e-13
    close(y, case.oracle.retract(case.x, eta), 1e-15 * length**2)


@pytest.mark.parametrize("name", ["Stiefel", "Oblique"])
def test_antipodes_have_no_inverse_retraction(name):
    case = draw(name, (7, 2), 0.0)
    with pytest.raises(ValueError, match="too far apart"):
        case.manifold.inverse_retract(case.x, -case.x)
