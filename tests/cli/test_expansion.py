"""Small files that would not fit in memory are refused before they are expanded."""

import gzip
import importlib
import tracemalloc
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from rpgfast._base import checks
from rpgfast._cli.readers import Hints, expansion, read

LIMIT = 2**24
ZEROS = np.zeros((2000, 1500), np.uint8)  # a fifth of the limit as stored, but not as doubles
LINES = gzip.compress(b"0,0,0,0\n" * 2**17)
BANNER = b"%%MatrixMarket matrix coordinate real general\n"


@pytest.fixture(autouse=True)
def small_machine(monkeypatch):
    """The real check, but as if each byte were 1,024."""
    monkeypatch.setattr(checks, "_memory_limit", lambda: 1024 * LIMIT)
    monkeypatch.setattr(
        expansion, "check_memory", lambda floats, why: checks.check_memory(1024 * floats, why)
    )


def workbook(path):
    openpyxl.Workbook().save(path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", b"<row/>" * 2**20)


def annotated(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("X", (10**6, 10**5), "f4", compression="gzip")
        file.create_group("obs"), file.create_group("var")


def nested(path):
    scipy.io.savemat(path, {"s": {"inner": np.zeros(LIMIT // 7)}}, do_compression=True)


FILES = {
    "a.csv.gz": lambda path: path.write_bytes(40 * LINES),
    "unmarked.csv": lambda path: path.write_bytes(40 * LINES),
    "ragged.csv": lambda path: path.write_bytes(b"1,2\n" * 3000 + b"," * 3000),
    "a.mtx.gz": lambda path: path.write_bytes(gzip.compress(BANNER) + 40 * LINES),
    "empty.mtx": lambda path: path.write_bytes(BANNER + b"2000000000 2000000000 0\n"),
    "a.npz": lambda path: np.savez_compressed(path, ZEROS),
    "sparse.npz": lambda path: scipy.sparse.save_npz(path, scipy.sparse.csr_array(ZEROS[:900] + 1)),
    "empty.npz": lambda path: scipy.sparse.save_npz(path, scipy.sparse.coo_array((10**9, 10**9))),
    "a.mat": lambda path: scipy.io.savemat(path, {"x": ZEROS}, do_compression=True),
    "nested.mat": nested,
    "a.xlsx": workbook,
    "a.parquet": lambda path: pd.DataFrame({"a": ZEROS.ravel()}).to_parquet(path),
    "a.h5ad": annotated,
}


@pytest.mark.parametrize("name", FILES)
def test_refusal_comes_before_the_memory_is_taken(tmp_path, monkeypatch, name):
    FILES[name](path := tmp_path / name)
    assert path.stat().st_size < LIMIT / 50
    importlib.import_module("anndata.io")  # now, so that it is not counted
    monkeypatch.delattr(scipy.io, "loadmat")
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match=r"once expanded, it needs about .* GiB"):
            read(path, Hints())
        # To list a variable, SciPy inflates one block, which is all of this small file.
        assert tracemalloc.get_traced_memory()[1] < LIMIT or name == "nested.mat"
    finally:
        tracemalloc.stop()


def test_a_huge_gzip_is_judged_by_its_beginning(monkeypatch):
    monkeypatch.setattr(expansion, "_FAIR_SAMPLE", 2**20)
    with pytest.raises(MemoryError):  # counting to the limit would meet the damage first
        expansion._check_gzip(6 * LINES + b"damaged" * 2**17, cost=1)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_large_neighbour_stays_on_disk(tmp_path, suffix):
    path, arrays = tmp_path / f"a{suffix}", {"large": ZEROS, "small": np.eye(3)}
    if suffix == ".npz":
        np.savez_compressed(path, **arrays)
    else:
        scipy.io.savemat(path, arrays, do_compression=True)
    assert read(path, Hints(key="small")).values.trace() == 3


def test_the_next_file_still_runs(fit, tmp_path):
    FILES["a.csv.gz"](tmp_path / "a.csv.gz")
    status, out, err = fit("a.csv.gz wine.csv -p 2")
    assert (status, len(err.splitlines())) == (1, 1)
    assert "a.csv.gz: it is too large" in err
    assert "178 samples" in out


def test_a_truncated_gzip_is_named(load):
    with pytest.raises(ValueError, match="not a complete gzip"):
        load(LINES[:500], "a.csv.gz")
