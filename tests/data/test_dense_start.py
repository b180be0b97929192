"""The compiled check, centring and start for dense data, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_limits

import rpgfast
from rpgfast._data import DenseSymmetric, forms, leading
from rpgfast._data.dense import dense_leading, wide_factor


def with_spectrum(values, seed):
    basis = np.linalg.qr(np.random.default_rng(seed).standard_normal((len(values),) * 2))[0]
    matrix = basis * values @ basis.T
    return (matrix + matrix.T) / 2


def assert_leading(c, values, axes):
    p, exact = len(values), np.linalg.eigvalsh(c)[::-1]
    size = np.abs(exact).max() or 1.0
    assert_allclose(values / size, np.maximum(exact[:p], 0) / size, rtol=0, atol=1e-13)
    assert_allclose(c / size @ axes, axes * (exact[:p] / size), rtol=0, atol=1e-12)
    assert_allclose(axes.T @ axes, np.eye(p), rtol=0, atol=1e-13)
    assert (axes.max(axis=0) >= -axes.min(axis=0) - 1e-15).all()


@pytest.mark.parametrize("scale", [1e-120, 1.0, 1e120])
@pytest.mark.parametrize("m", [1, 2, 3, 7, 16, 20, 32, 33, 70])
def test_the_kernel_finds_the_axes_of_ordinary_data(m, scale):
    rng = np.random.default_rng(m)
    a = scale * rng.standard_normal((m, 3 * m + 1)) * np.geomspace(1, 1e-2, 3 * m + 1)
    for p in {1, (m + 1) // 2, m}:
        assert_leading(a.T @ a, *dense_leading(wide_factor(a, False, "A"), p))
        assert_leading(a @ a.T, *dense_leading(DenseSymmetric.from_array(a @ a.T), p))


HARD = {
    "zero": np.zeros((6, 6)),
    "identity": np.eye(6),
    "diagonal": np.diag([1.0, 5, 0, 3, 2, 4]),
    "ones": np.ones((9, 9)),
    "equal blocks": np.kron(np.eye(3), with_spectrum([3, 2, 1], 0)),
    "graded": with_spectrum(np.geomspace(1, 1e-24, 9), 1),
    "indefinite": with_spectrum([2, 1, -1, -3, -50, -9], 2),
    "Wilkinson": np.diag(abs(np.arange(-10.0, 11))) + np.eye(21, k=1) + np.eye(21, k=-1),
    **{
        f"gaps of 1e-{k}": with_spectrum([*(1 - 10.0**-k * np.arange(7)), 0.5, 0.1], k)
        for k in range(4, 18)
    },
}


@pytest.mark.parametrize("name", HARD)
def test_clusters_and_low_ranks_are_right_or_left_to_lapack(name):
    c = HARD[name]
    wide = np.hstack([c, np.zeros((len(c), 2))])
    for p in (1, 2, 5):
        assert_leading(c, *leading(DenseSymmetric.from_array(c), p))
        assert_leading(wide.T @ wide, *leading(wide_factor(wide, False, "A"), p))


@pytest.mark.parametrize("dtype", ["f8", ">f8", "f4", "i2", "?"])
@pytest.mark.parametrize("order", "CF")
def test_centring_is_numpys_to_the_bit(dtype, order):
    """Stored checkpoints hold a hash of the centred values."""
    a = 3 * np.random.default_rng(0).standard_normal((19, 37)) + 1
    a[:, 5] = 0.1
    a = np.array(a, dtype, order=order)
    a.flags.writeable = False
    plain = np.array(a, np.float64, order="C")
    expected = (plain - plain.mean(axis=0)) * (np.ptp(plain, axis=0) > 0) + 0.0
    assert_array_equal(wide_factor(a, False, "A").matrix, plain)
    operator = wide_factor(a, True, "A")
    assert operator.matrix.tobytes() == expected.tobytes() and not operator.storage[:, 37:].any()


@pytest.mark.parametrize(
    ("entry", "text"), [(np.nan, "NaN"), (-np.inf, "infinity"), (1e131, "size"), (1e-131, "size")]
)
def test_one_bad_entry_is_found(entry, text):
    a = np.zeros((3, 37))
    a[-1, -1] = entry
    with pytest.raises(ValueError, match=text):
        rpgfast.stiefel_spca(a, 1, 0.1)


@pytest.mark.parametrize("shape", [(101, 3001), (203, 1001), (1001, 203)])
def test_the_start_does_not_depend_on_blas_threads(shape):
    a, starts = np.random.default_rng(0).standard_normal(shape), []
    for count in (1, 2):
        with threadpool_limits(count):
            starts.append(rpgfast.stiefel_spca(a, 5, 0.1).x0)
    assert_array_equal(*starts)


def test_data_is_shared_only_if_equal_and_forgotten_with_its_last_problem():
    a, before = np.random.default_rng(5).standard_normal((20, 64)), len(forms._in_use)
    first, second = (rpgfast.stiefel_spca(a.copy(), 2, 0.1) for _ in range(2))
    a[0, 1] += 1.0  # which is not among the sampled entries
    other = rpgfast.stiefel_spca(a, 2, 0.1)
    assert first.smooth.shared_data is second.smooth.shared_data is not other.smooth.shared_data
    del first, second
    assert rpgfast.stiefel_spca(a, 2, 0.1).smooth.shared_data is other.smooth.shared_data
    del other
    assert len(forms._in_use) <= before
