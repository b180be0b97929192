"""Large sparse data is read in place, by its Gram matrix or on a working set."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer

from rpgfast import SparsePCA, SparsePCACV
from rpgfast._analysis.standardise import Treatment, from_samples
from rpgfast._data import DenseSymmetric, SparseSamples, as_matrix, samples

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def cells(m, n):
    """Counts with three programmes of ten genes."""
    rng, rates = np.random.default_rng(0), np.full((m, n), 0.1)
    rates[:, :30] += np.repeat((rng.random((m, 3)) < 0.3) * [6, 4, 3], 10, axis=1)
    return scipy.sparse.csr_array(np.log1p(rng.poisson(rates)), dtype=np.float32)


@pytest.fixture
def large(monkeypatch):
    """Small data takes the ways of large data."""
    monkeypatch.setattr(samples, "_BLOCK", 3000)
    monkeypatch.setattr(samples, "_GRAM_ORDER", 10)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("center", "scale"), [(True, False), (True, True), (False, True)])
def test_every_form_is_the_same_matrix(large, center, scale, weighted):
    dense = cells(200, 150).toarray().astype(float)
    dense[:, 3], dense[:, 40], dense[-9:], dense[:, 50] = 0.0, 0.0, 0.0, 1e3 + dense[:, 0]
    weights = np.arange(200) % 3.0 if weighted else None
    data = from_samples(scipy.sparse.csr_array(dense), weights, Treatment(center, scale))
    z = ((dense - data.mean) / data.scale)[:, data.varying]
    expected, kept = (z.T * (1 if weights is None else weights)) @ z, np.arange(0, 148, 4)
    assert isinstance(data.operator, SparseSamples)
    part = data.operator.restricted(kept)
    assert isinstance(part, DenseSymmetric)
    assert_allclose(part.matrix, expected[np.ix_(kept, kept)], atol=1e-9)
    assert_allclose(as_matrix(data.operator), expected, atol=1e-9)
    assert_allclose(as_matrix(data.operator.resident), expected, atol=1e-9)
    assert_allclose(data.diagonal, expected.diagonal())


@pytest.mark.parametrize(
    ("options", "route"),
    [
        ({"alpha": 0.3}, "screened"),
        ({"alpha": 0.001}, "joint"),
        ({"alpha": 0.3, "positive": True}, "joint"),
        ({"n_nonzero": [10] * 3}, "counts"),
    ],
)
def test_large_data_gives_the_dense_fit(large, options, route):
    data = cells(600, 400)
    fit, expected = (SparsePCA(3, **options).fit(x) for x in (data, data.toarray()))
    assert fit.route_ == route
    assert_allclose(fit.components_, expected.components_, atol=5e-3)
    assert_allclose(fit.transform(data), fit.transform(data.toarray()), atol=1e-10)


def test_large_data_is_tuned(large):
    assert list(SparsePCACV(cv=3).fit(cells(300, 200)).n_nonzero_) == [10, 10, 10]


def test_a_fit_takes_less_memory_than_its_data(large):
    data = cells(20_000, 200)
    SparsePCA(3).fit(data[:500])  # loads the kernels
    tracemalloc.start()
    try:
        SparsePCA(3).fit(data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < data.data.nbytes + data.indices.nbytes


def test_unsorted_entries_and_duplicates_are_summed_in_a_copy():
    data = cells(100, 40)
    twice = np.repeat(np.arange(data.nnz), 2)
    for row in np.split(twice, 2 * data.indptr[1:-1]):
        row[:] = row[::-1]
    messy = scipy.sparse.csr_array((data.data[twice] / 2, data.indices[twice], 2 * data.indptr))
    assert_allclose(SparsePCA().fit(messy).components_, SparsePCA().fit(data).components_)
    assert_array_equal(messy.indices, data.indices[twice])


@pytest.mark.parametrize("rows", [12, 569])
def test_a_large_mean_does_not_spoil_sparse_data(rows):
    data = load_breast_cancer().data[:rows] + 1e6
    fit, expected = (SparsePCA(4, scale=True).fit(x) for x in (scipy.sparse.csr_array(data), data))
    assert_allclose(fit.components_, expected.components_, atol=2e-3)


@pytest.mark.parametrize("estimator", [SparsePCA(3), SparsePCACV(3, cv=2)], ids=["plain", "tuned"])
def test_an_anndata_gives_its_matrix_and_names(estimator, tmp_path):
    anndata, data = pytest.importorskip("anndata"), cells(200, 50)
    genes = pd.DataFrame(index=[f"g{i}" for i in range(50)])
    anndata.AnnData(data, var=genes).write_h5ad(tmp_path / "cells.h5ad")
    expected = estimator.fit_transform(data)
    for backed in None, "r":
        annotated = anndata.read_h5ad(tmp_path / "cells.h5ad", backed=backed)
        assert_array_equal(estimator.fit_transform(annotated), expected)
        assert list(estimator.feature_names_in_) == list(genes.index)
        assert estimator.n_features_in_ == 50
    with pytest.raises(ValueError, match="same order"):
        estimator.transform(annotated.to_memory()[:, ::-1])
