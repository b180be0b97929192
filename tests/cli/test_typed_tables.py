"""Workbooks, Parquet and .h5ad files give what the CSV file gives."""

import datetime
import decimal
import gzip
import io
import re
import sys
import zipfile
from pathlib import Path

import anndata
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from rpgfast._cli.readers import Hints, read

VALUES = np.array([[1.234, -20, 1e-9], [0.125, 7, 3], [4, 0.5, 99], [8.75, 2, -6], [3, 1, 2e20]])
NAMES, LABELS = ["Größe", "body mass", "z"], ["ann", "bo b", "cy", "di", "ed"]
PLAIN = pd.DataFrame(VALUES, columns=NAMES)
LABELLED = PLAIN.set_axis(LABELS)
ROWS = [NAMES, *VALUES.tolist()]
DATES = pd.date_range("2024-01-01", periods=5)


def save(frame, path):
    index = not isinstance(frame.index, pd.RangeIndex)
    if path.suffix == ".parquet":
        frame.to_parquet(path)
    elif path.suffix == ".h5ad":
        axes = (pd.DataFrame(index=pd.Index(axis, object)) for axis in frame.axes)
        anndata.AnnData(frame.to_numpy(), *axes).write_h5ad(path, compression="gzip")
    else:
        (frame.to_csv if path.suffix == ".csv" else frame.to_excel)(path, index=index)
    return path


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def rewritten(content, pattern, replacement):
    """A workbook with its XML edited, for what openpyxl does not write."""
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, re.sub(pattern, replacement, old.read(name)))
    return file.getvalue()


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
@pytest.mark.parametrize(
    ("frame", "hints"),
    [
        (PLAIN, {}),
        (LABELLED, {"drop": ("z", "2")}),
        (LABELLED.T, {"transpose": True}),
        (LABELLED.reset_index(names="who"), {}),
        (PLAIN.set_axis([7, 3, 9, 1, 4]), {}),
        (PLAIN.set_axis(DATES), {}),
        (PLAIN.assign(id=[7, 3, 9, 1, 4], count=[1, 1, 2, 0, 2], day=range(5)), {}),
        (PLAIN.assign(kind=pd.Categorical(["a", "b", None, "a", "a"]), who=LABELS), {}),
        (PLAIN.assign(text=["1.5", "2", "-3e2", " 4", "5"]), {}),
        (PLAIN.assign(price=[decimal.Decimal(f"{i}.25") for i in range(5)]), {}),
        (LABELLED.assign(n=pd.array([1, None, 3, 3, 5])).replace(7, np.nan), {"missing": "impute"}),
        (PLAIN.assign(w=[1, 2, 0, 1, 3]), {"sample_weight": "w"}),
    ],
)
def test_the_same_table_as_the_csv(tmp_path, suffix, frame, hints):
    data, text = (read(save(frame, tmp_path / f"a{s}"), Hints(**hints)) for s in (suffix, ".csv"))
    assert_array_equal(data.values, text.values)
    assert_array_equal(data.weights, text.weights)
    assert (data.names, data.labels) == (text.names, text.labels)
    assert len(data.notes) == len(text.notes)


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet", ".h5ad"])
def test_the_same_outputs_as_the_csv(fit, suffix):
    wine = pd.read_csv("wine.csv").rename(index="s{}".format)
    files = save(wine, Path("a.csv")), save(wine, Path(f"b{suffix}"))
    assert fit(f"{files[0]} {files[1]} -p 2 --scale --out out")[0] == 0
    assert fit(f"{save(wine.T, Path(f'c{suffix}'))} --transpose -p 2 --scale --out out")[0] == 0
    for kind in "loadings", "scores":
        first, *others = (pd.read_csv(f"out/{stem}.{kind}.csv", index_col=0) for stem in "abc")
        for other in others:
            assert list(other.index) == list(first.index)
            assert_allclose(other, first, atol=1e-7)


@pytest.mark.parametrize(
    ("suffix", "module"),
    [(".xlsx", "openpyxl"), (".parquet", "pyarrow.parquet"), (".h5ad", "anndata.io")],
)
def test_faults_of_the_whole_file(load, tmp_path, monkeypatch, suffix, module):
    content = save(LABELLED, tmp_path / f"a{suffix}").read_bytes()
    for damaged in content[: len(content) // 2], b"a,b\n1,2\n3,4\n", b"":
        with pytest.raises(ValueError, match=f"cannot read it as a {suffix} file"):
            load(damaged, f"b{suffix}")
    with pytest.raises(ValueError, match="decompress it first"):
        load(gzip.compress(content), f"b{suffix}.gz")
    for value, message in (np.nan, "--missing impute"), (np.inf, "not a finite number"):
        with pytest.raises(ValueError, match=rf"row \d, column \d.*{message}"):
            read(save(LABELLED.replace(99, value), tmp_path / f"c{suffix}"), Hints())
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"'{suffix[1:]}' extra"):
        load(content, f"b{suffix}")


@pytest.mark.parametrize(
    "content",
    [
        workbook(a=[["A survey"], ["Year", 2024], [], *ROWS]),
        workbook(a=[[], [], *([None, None, *row] for row in ROWS), [None, " "]]),
        workbook(a=[*ROWS[:2], ["0,125", "7", 3], *ROWS[3:]]),
        workbook(notes=[["Made by", "us"], ["Year", 2024]], data=ROWS, empty=[], hidden=ROWS[:4]),
        rewritten(workbook(a=ROWS), rb'<dimension ref="[^"]*"', b'<dimension ref="A1:B2"'),
        rewritten(workbook(a=ROWS), rb"<v>99</v>", b"<f>9*11</f><v>99</v>"),
    ],
    ids=lambda content: "",
)
def test_sheets_as_people_keep_them(load, content):
    data = load(content, "a.xlsx")
    assert_array_equal(data.values, VALUES)
    assert data.names == NAMES


def test_choosing_a_sheet(load):
    content = workbook(Spring=ROWS, Autumn=[["x"], [1, 2, 3], *ROWS[:4]])
    assert len(load(content, "a.xlsx", sheet="spring").values) == 5
    assert len(load(content, "a.xlsx", sheet="2", skip_rows=2).values) == 3
    with pytest.raises(ValueError, match="'Spring', 'Autumn'; choose one with --sheet"):
        load(content, "a.xlsx")
    with pytest.raises(ValueError, match="no sheet 'Winter'; its sheets are 'Spring'"):
        load(content, "a.xlsx", sheet="Winter")


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=9*11", "formula has no stored value"),
        ("#DIV/0!", "'#DIV/0!' is not a finite number"),
        ("1.234", "--decimal"),
        (datetime.date(2024, 3, 1), "'2024-03-01' is not a finite number"),
        (True, "'True' is not a finite number"),
    ],
)
def test_cells_that_are_neither_numbers_nor_gaps(load, cell, message):
    content = workbook(a=[[], *ROWS[:3], [4, 0.5, cell], *ROWS[4:]])
    with pytest.raises(ValueError, match=f"row 5, column 3: .*{message}"):
        load(content, "a.xlsx", missing="impute")


def test_a_parquet_index_of_several_levels_names_the_rows(tmp_path):
    frame = PLAIN.set_axis(pd.MultiIndex.from_arrays([LABELS, range(5)], names=["who", "visit"]))
    data = read(save(frame, tmp_path / "a.parquet"), Hints())
    assert_array_equal(data.values, VALUES)
    assert data.labels[:2] == ["ann 0", "bo b 1"]


def test_the_matrices_and_annotations_of_an_h5ad_file(tmp_path):
    whole = anndata.read_h5ad(path := save(LABELLED, tmp_path / "a.h5ad"))
    whole.layers["counts"], whole.obs["w"] = scipy.sparse.csc_matrix(2 * VALUES), [1, 2, 0, 1, 3]
    whole.raw = whole.copy()
    whole[:, :2].copy().write_h5ad(path)
    assert "counts, X, raw" in read(path, Hints()).notes[0]
    assert read(path, Hints(key="raw")).names == NAMES
    data = read(path, Hints(key="counts", drop=("Größe",), sample_weight="w"))
    assert_array_equal(data.values.toarray(), 2 * VALUES[:, 1:2])
    assert (data.names, data.labels, list(data.weights)) == (NAMES[1:2], LABELS, [1, 2, 0, 1, 3])
    with pytest.raises(ValueError, match="no matrix 'logs'; --key may name these: counts"):
        read(path, Hints(key="logs"))
    with pytest.raises(ValueError, match="no variable 'z'"):
        read(path, Hints(drop=("z",)))
