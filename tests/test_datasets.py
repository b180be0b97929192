"""The generators, against their descriptions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from rpgfast import datasets

each_generator = pytest.mark.parametrize(
    "make", [datasets.random_data, datasets.synthetic_data, datasets.correlated_data]
)


@each_generator
@pytest.mark.parametrize(("m", "n"), [(2, 1), (20, 33), (23, 7)])
def test_columns_are_centred_and_scaled(m, n, make):
    unit, standard = make(m, n), make(m, n, "std")
    assert unit.shape == (m, n)
    assert_allclose(unit.mean(axis=0), 0, atol=1e-14)
    assert_allclose(np.linalg.norm(unit, axis=0), 1)
    assert_allclose(standard, unit * np.sqrt(m - 1))


@each_generator
def test_the_seed_decides_the_data(make):
    assert_array_equal(make(10, 8, seed=3), make(10, 8, seed=np.random.default_rng(3)))
    assert not np.allclose(make(10, 8, seed=3), make(10, 8, seed=4))


def test_random_data_is_gaussian_and_uncorrelated():
    a = datasets.random_data(4000, 5, "std")
    assert stats.kstest(a.ravel(), "norm").pvalue > 0.01
    assert_allclose(np.corrcoef(a.T), np.eye(5), atol=0.06)


@pytest.mark.parametrize("n", [32, 200, 1024])
def test_components_are_sparse_disjoint_and_distinct(n):
    shapes = datasets.synthetic_components(n)
    assert shapes.shape == (5, n)
    assert np.count_nonzero(shapes, axis=0).max() == 1
    assert_allclose(np.count_nonzero(shapes, axis=1), 0.15 * n, atol=1)
    assert_allclose(np.abs(shapes).max(axis=1), 1, atol=7 / n)
    assert len({round(total, 6) for total in np.sum(shapes**3, axis=1)}) == 5


def test_synthetic_data_repeats_each_component_under_noise_of_variance_a_quarter():
    groups = datasets.synthetic_data(20_000, 40, "std").reshape(5, -1, 40)
    deviation = np.sqrt(groups.var(axis=1).mean(axis=0))
    shapes = datasets.synthetic_components(40)
    assert_allclose(0.5 * groups.mean(axis=1) / deviation, shapes - shapes.mean(axis=0), atol=0.04)


@pytest.mark.parametrize("decay", [1.0, 3.0])
def test_correlated_data_has_a_power_law_spectrum(decay):
    variances = np.linalg.svd(datasets.correlated_data(200, 900, decay=decay))[1][:16] ** 2
    slope = stats.linregress(np.log(np.arange(1, 17)), np.log(variances)).slope
    assert slope == pytest.approx(-decay, abs=0.4)


def test_correlated_data_has_groups_of_uneven_sizes():
    a = datasets.correlated_data(200, 400, decay=0.0)  # so that only groups correlate
    sizes = np.sum(abs(a.T @ a) > 0.35, axis=1)
    assert np.median(sizes) > 10
    assert sizes.max() > 5 * np.percentile(sizes, 20)


def test_raw_correlated_data_differs_only_in_its_uneven_scales():
    raw = datasets.correlated_data(30, 500, "raw")
    norms = np.linalg.norm(raw, axis=0)
    assert_allclose(raw / norms, datasets.correlated_data(30, 500), atol=1e-14)
    assert np.mean(norms**2) == pytest.approx(1)
    assert norms.max() > 30 * norms.min()
    with pytest.raises(ValueError, match=r"^decay "):
        datasets.correlated_data(5, 5, decay=-1)


@pytest.mark.parametrize("n", [3, 4, 17])
def test_free_electron_has_the_spectrum_of_a_ring(n):
    h = datasets.free_electron(n, 7.0).toarray()
    assert_array_equal(h, h.T)
    expected = (1 - np.cos(2 * np.pi * np.arange(n) / n)) * (n / 7.0) ** 2
    assert_allclose(np.linalg.eigvalsh(h), np.sort(expected), atol=1e-13)


@each_generator
@pytest.mark.parametrize(
    ("name", "arguments"), [("m", (1, 5)), ("n", (5, 0)), ("scaling", (5, 5, "max"))]
)
def test_bad_arguments_are_named(name, arguments, make):
    with pytest.raises(ValueError, match=rf"^{name} "):
        make(*arguments)
