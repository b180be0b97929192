"""Zeros are put back without leaving the manifold."""

import numba
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

import rpgfast
from rpgfast._base.layout import packed, unpacked
from rpgfast._problems.geometry import Geometry
from rpgfast.kernels.prox.support import impose_zeros
from rpgfast.kernels.runtime.calls import link


@numba.njit
def clear_tiny_entries(support, x, pattern):
    return impose_zeros(support, x, pattern, 0.0, 1e-8)


@pytest.mark.parametrize("tangent_steps", [0, 12])
@pytest.mark.parametrize("groups", [2, 7])
def test_tiny_entries_are_cleared_where_few_columns_overlap(groups, tangent_steps):
    rng = np.random.default_rng(groups)
    blocks = [np.linalg.qr(rng.standard_normal((5, 3)))[0] for _ in range(groups)]
    exact = scipy.linalg.block_diag(*blocks)
    x = packed(scipy.linalg.polar(exact + 1e-9 * rng.standard_normal(exact.shape))[0])
    support = Geometry(rpgfast.Stiefel(*exact.shape)).support
    support.rounds = tangent_steps
    link(impose_zeros, support)
    assert clear_tiny_entries(support, x, packed(exact))
    x = unpacked(x, len(exact))
    assert_array_equal(x == 0, exact == 0)
    assert_allclose(x.T @ x, np.eye(3 * groups), atol=1e-12)
    assert_allclose(x, exact, atol=1e-8)
