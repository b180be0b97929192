"""The hint by which threads take the GIL back, and the addresses that structs hold."""

import numba
import numpy as np
import pytest

import rpgfast
from rpgfast.kernels.runtime import turns
from rpgfast.kernels.runtime.structs import address_of


@numba.njit
def take_turn():
    turns.await_turn()


def is_taken():
    return bool(turns._memory[turns._TAKEN])


@pytest.mark.skipif(not turns._memory[turns._PATIENCE], reason="there is no GIL to wait for")
def test_a_turn_is_held_between_kernels_and_free_within_one():
    seen = []

    def smooth(x):
        seen.append(is_taken())
        return 0.5 * ((x - 1) ** 2).sum(), x - 1

    problem = rpgfast.Problem(rpgfast.Euclidean(3), rpgfast.Smooth(smooth), rpgfast.L1(0.25))
    take_turn()
    take_turn()  # nobody gives the turn back, and still this returns
    assert is_taken()
    np.testing.assert_allclose(rpgfast.solve(problem).x, 0.75, atol=1e-4)
    assert False in seen and is_taken()


@pytest.mark.parametrize("writeable", [True, False])
@pytest.mark.parametrize("rows", [slice(None), slice(1, 3), slice(0)])
def test_addresses_are_numpys(rows, writeable):
    array = np.zeros((4, 5))[rows]
    array.flags.writeable = writeable
    assert address_of(array) == array.ctypes.data
