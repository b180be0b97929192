"""Tall Dask arrays are read once, chunk by chunk, and never gathered."""

import dask.array as da
import numpy as np
import pytest
from distributed import Client
from numpy.testing import assert_allclose

import rpgfast
from rpgfast import SparsePCA

DATA = rpgfast.datasets.correlated_data(600, 12, "std")
BUILDERS = [rpgfast.adjusted_spca, rpgfast.stiefel_spca, rpgfast.oblique_spca]
LOOPBACK = {
    "processes": False,
    "n_workers": 1,
    "protocol": "tcp",
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
}


def watched(data, chunks=100):
    """A Dask array, and the heights of the chunks that have been read."""
    reads = []

    def read(block):
        reads.append(len(block))
        return block

    return da.from_array(data, (chunks, -1)).map_blocks(read, meta=np.empty((0, 0))), reads


@pytest.fixture(autouse=True)
def forbid_gathering(monkeypatch):
    def gather(*_, **__):
        raise AssertionError("a Dask array was gathered")

    monkeypatch.setattr(da.Array, "__array__", gather)


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize("center", [False, True])
def test_builders_read_each_chunk_once(build, center):
    lazy, reads = watched(DATA + 1)
    problem, expected = (build(a, 3, 0.5, center=center) for a in (lazy, DATA + 1))
    assert reads == [100] * 6
    x = problem.manifold.random_point(0)
    assert problem.objective(x) == pytest.approx(expected.objective(x), rel=1e-11)
    assert_allclose(problem.x0, expected.x0, atol=1e-10)


def test_the_estimator_reads_once_and_transforms_lazily():
    lazy, reads = watched(DATA)
    model, expected = SparsePCA(3, scale=True), SparsePCA(3, scale=True).fit(DATA)
    scores = model.fit_transform(lazy)
    back = model.inverse_transform(scores)
    assert reads == [100] * 6
    assert isinstance(scores, da.Array) and isinstance(back, da.Array)
    assert scores.shape == (600, 3) and scores.dtype == np.float64
    assert_allclose(model.components_, expected.components_, atol=1e-5)
    assert_allclose(scores.compute(), model.transform(DATA), atol=1e-12)
    assert_allclose(back.compute(), model.inverse_transform(model.transform(DATA)), atol=1e-12)
    assert model.score(lazy) == pytest.approx(model.score(DATA))


@pytest.mark.parametrize("offset", [1e6, 1e12])
@pytest.mark.parametrize("chunks", [(7, 5), ((0, 1, 299, 0, 300), 12)], ids=["tiles", "uneven"])
def test_large_means_do_not_cancel(offset, chunks):
    data = DATA + offset
    exact = np.linalg.eigvalsh(np.cov((data - offset).T))[::-1]
    fit = SparsePCA(12, 0.0).fit(da.from_array(data, chunks))
    assert_allclose(fit.explained_variance_, exact, rtol=1e-10)
    problem = rpgfast.stiefel_spca(da.from_array(data, chunks), 3, 0.0, center=True)
    assert problem.objective(problem.x0) == pytest.approx(-599 * exact[:3].sum(), rel=1e-12)


def test_an_unknown_number_of_rows():
    lazy = da.from_array(DATA, 100)
    lazy, data = lazy[lazy[:, 0] > -1], DATA[DATA[:, 0] > -1]
    model = SparsePCA(3)
    assert_allclose(model.fit_transform(lazy).compute(), model.fit_transform(data), atol=1e-4)


def test_weights_and_gaps_on_a_cluster():
    rng = np.random.default_rng(0)
    data = np.where(rng.random(DATA.shape) < 0.05, np.nan, DATA)
    weights, model = rng.integers(0, 4, 600), SparsePCA(3, missing="impute")
    expected = model.fit_transform(data, sample_weight=weights)
    with Client(**LOOPBACK):
        lazy = da.from_array(data, 300).persist()
        scores = model.fit_transform(lazy, sample_weight=da.from_array(weights, 250))
        assert_allclose(scores.compute(), expected, atol=1e-4)


def test_a_wide_array_is_gathered():
    fit = SparsePCA().fit(da.from_array(DATA.T, 100))
    assert_allclose(fit.components_, SparsePCA().fit(DATA.T).components_, atol=1e-5)


@pytest.mark.parametrize(("bad", "message"), [(np.nan, "NaN"), (np.inf, "inf"), (1e200, "rescale")])
def test_bad_entries_are_named(bad, message):
    data = DATA.copy()
    data[345, 6] = bad
    for use in SparsePCA().fit, lambda a: rpgfast.adjusted_spca(a, 2, 0.1):
        with pytest.raises(ValueError, match=message):
            use(da.from_array(data, 100))
