"""A Dask array's chunks may be of another kind than it declares."""

import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rpgfast

pytestmark = pytest.mark.filterwarnings("ignore:.*within the noise")

DATA = np.random.default_rng(0).standard_normal((60, 6))
GAPS = np.ma.masked_greater(DATA, 2.0)


def undeclared(values):
    """In two chunks, which claim to be plain arrays."""
    halves = values[: len(values) // 2], values[len(values) // 2 :]
    return da.concatenate([da.from_delayed(dask.delayed(h), h.shape, float) for h in halves])


@pytest.mark.parametrize("lazy", [undeclared, da.from_array])
@pytest.mark.parametrize(
    "use",
    [
        lambda lazy: rpgfast.SparsePCA(1).fit(lazy(GAPS)),
        lambda lazy: rpgfast.SparsePCA(1).fit(lazy(GAPS.T)),
        lambda lazy: rpgfast.SparsePCA(1).fit(DATA).transform(lazy(GAPS)).compute(),
        lambda lazy: rpgfast.SparsePCA(1).fit(DATA, sample_weight=lazy(abs(GAPS[:, 1]))),
        lambda lazy: rpgfast.SparsePCA(1).fit(lazy(DATA), sample_weight=lazy(abs(GAPS[:, 1]))),
        lambda lazy: rpgfast.SparseCCA(1).fit(lazy(GAPS), DATA),
        lambda lazy: rpgfast.SparseCCA(1).fit(DATA, lazy(GAPS)),
        lambda lazy: rpgfast.stiefel_spca(lazy(GAPS), 1, 0.1),
        lambda lazy: rpgfast.L1(lazy(abs(GAPS))),
    ],
)
def test_what_a_mask_hides_is_never_used(lazy, use):
    with pytest.raises(TypeError, match="masked array"):
        use(lazy)


def test_a_mask_that_hides_nothing():
    fit = rpgfast.SparsePCA(2).fit(undeclared(np.ma.masked_greater(DATA, 99.0)))
    assert_allclose(fit.components_, rpgfast.SparsePCA(2).fit(DATA).components_, atol=1e-5)


@pytest.mark.parametrize("fill", [0.0, 1.0])
@pytest.mark.parametrize("data", [DATA, DATA.T], ids=["tall", "wide"])
def test_chunks_of_the_sparse_package(data, fill):
    sparse = pytest.importorskip("sparse")
    data = np.where(data > 0, data, fill)
    lazy = da.from_array(data, (30, -1) if len(data) > 6 else -1)
    lazy = lazy.map_blocks(lambda block: sparse.COO.from_numpy(block, fill_value=fill))
    model = rpgfast.SparsePCA(2, tol=1e-9)
    assert_allclose(model.fit_transform(lazy).compute(), model.fit_transform(data), atol=1e-5)


def test_query_planning():
    script = """
import dask
dask.config.set({"array.query-planning": True})  # it counts only before dask.array is imported
import dask.array as da, numpy as np, rpgfast
data, weights = np.random.default_rng(0).random((60, 6)), np.arange(60.0)
model = rpgfast.SparsePCA(2, tol=1e-9)
expected = model.fit_transform(data, sample_weight=weights)
back = model.inverse_transform(expected)
for given in weights, da.from_array(weights, 25):
    scores = model.fit_transform(da.from_array(data, (30, 4)), sample_weight=given)
    np.testing.assert_allclose(scores.compute(), expected, atol=1e-6)
np.testing.assert_allclose(model.inverse_transform(scores).compute(), back, atol=1e-6)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
