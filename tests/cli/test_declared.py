"""What a workbook, a Parquet file or an .h5ad file declares is used, and not guessed again."""

import decimal
import io

import anndata
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal
from openpyxl.worksheet.table import Table
from test_typed_tables import LABELS, NAMES, PLAIN, ROWS, VALUES, rewritten, save, workbook

from rpgfast._cli.readers import Hints, read


@pytest.fixture
def sheet(load):
    """Reads rows as a workbook, after merging some ranges and any other edit."""

    def sheet(rows, merges=(), edit=None, **hints):
        book = openpyxl.load_workbook(io.BytesIO(workbook(a=rows)))
        for area in merges:
            book.active.merge_cells(area)
        if edit:
            edit(book.active)
        book.save(file := io.BytesIO())
        return load(file.getvalue(), "a.xlsx", **hints)

    return sheet


@pytest.fixture
def parquet(tmp_path):
    def parquet(table, **hints):
        table = pa.Table.from_pandas(table) if isinstance(table, pd.DataFrame) else table
        pq.write_table(table, tmp_path / "a.parquet")
        return read(tmp_path / "a.parquet", Hints(**hints))

    return parquet


def with_formula(row, column, mode="auto", value=0):
    """As XlsxWriter stores one: with a zero, unless it is told the value."""
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        book.set_calc_mode(mode)
        sheet = book.add_worksheet()
        for i, cells in enumerate(zip(["who", *LABELS], ROWS, strict=True)):
            sheet.write_row(i, 0, [cells[0], *cells[1]])
        sheet.write_formula(row, column, "=9*11", None, value)
    return file.getvalue()


@pytest.mark.parametrize("mode", ["auto", "manual"])
@pytest.mark.parametrize("place", [(3, 3), (3, 0), (0, 3)], ids=["value", "label", "name"])
def test_a_placeholder_is_not_a_formulas_value(load, mode, place):
    with pytest.raises(ValueError, match=f"column {place[1] + 1}: the formula has no stored value"):
        load(with_formula(*place, mode), "a.xlsx", missing="impute")


def test_formulas_that_are_known_or_not_needed(load):
    assert_array_equal(load(with_formula(3, 3, value=99), "a.xlsx").values, VALUES)
    assert_array_equal(load(with_formula(3, 3), "a.xlsx", drop=("z",)).values, VALUES[:, :2])
    saved = rewritten(with_formula(3, 3), rb' fullCalcOnLoad="1"', b"")
    assert load(saved, "a.xlsx").values[2, 2] == 0
    empty = rewritten(saved, rb"><f>9\*11</f><v>0</v>", b' t="str"><f>A1</f><v></v>')
    assert np.isnan(load(empty, "a.xlsx", missing="impute").values[2, 2])
    with pytest.raises(ValueError, match="no stored value"):
        load(rewritten(empty, b"<v></v>", b""), "a.xlsx", missing="impute")


def test_a_tables_header_and_totals_row(sheet):
    rows = [["2021", "1999", "2020"], *ROWS[1:], ["合計", "=SUM(B2:B6)", 5]]
    table = Table(displayName="T", ref="A1:C7", totalsRowCount=1)
    data = sheet(rows, edit=lambda sheet: sheet.add_table(table))
    assert_array_equal(data.values, VALUES)
    assert data.names == rows[0] and data.notes == [
        "Row 7 holds a table's totals, and is left out."
    ]


def test_a_merged_value_fills_its_range_and_a_merged_title_stays_a_title(sheet):
    rows = [["A survey"], ["Size", None, "Other"], *ROWS]
    data = sheet(rows, ["A1:E1", "A2:B2", "A4:A6", "B7:C8"])
    expected = VALUES.copy()
    expected[:3, 0], expected[3:, 1:] = VALUES[0, 0], VALUES[3, 1]
    assert_array_equal(data.values, expected)
    assert data.names == NAMES


def test_hidden_rows_columns_and_sheets(sheet, load):
    def hide(sheet):
        sheet.row_dimensions[3].hidden = sheet.row_dimensions[50].hidden = True
        sheet.column_dimensions.group("B", "Z", hidden=True)

    data = sheet(ROWS, edit=hide)
    assert_array_equal(data.values, VALUES)
    assert [note.split(": ")[1] for note in data.notes] == ["3.", "2, 3."]
    content = workbook(hidden=ROWS[:4], shown=ROWS)
    assert len(load(content, "a.xlsx", sheet="1").values) == 5
    assert len(load(content, "a.xlsx", sheet="hidden").values) == 3


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_booleans_are_zeros_and_ones(tmp_path, suffix):
    flags = pd.array([True, False, None, True, True])
    frame = PLAIN.assign(some=flags, every=flags.fillna(False).astype(bool)).iloc[:, ::-1]
    data = read(save(frame, tmp_path / f"a{suffix}"), Hints(missing="impute"))
    assert_array_equal(data.values[:, :2].T, [[1, 0, 0, 1, 1], [1, 0, np.nan, 1, 1]])


def test_a_decimal_is_a_number_under_any_mark(parquet):
    frame = PLAIN.assign(price=[decimal.Decimal(f"{i}.125") for i in range(5)], text="1,5")
    assert parquet(frame, decimal="comma").values[1, 3:].tolist() == [1.125, 1.5]


@pytest.mark.parametrize("codes", [["7", "0", "7", "12", "0"], [7, 0, 7, 12, 0]])
def test_categories_are_labels(parquet, codes):
    frame = PLAIN.assign(cluster=pd.Categorical(codes))
    assert_array_equal(parquet(frame).values, VALUES)
    assert parquet(frame.iloc[:, ::-1]).labels == list(map(str, codes))
    assert parquet(frame, label="cluster").classes == list(map(str, codes))
    bare = pa.table({"a": VALUES[:, 0], "c": pa.array(map(str, codes)).dictionary_encode()})
    assert parquet(bare).names == ["a"]


@pytest.mark.parametrize("index", [pd.RangeIndex(1990, 2000, 2), pd.Index([4, 8, 1, 0, 9])])
def test_an_index_names_the_rows_and_moves_no_column(parquet, index):
    table = pa.Table.from_pandas(PLAIN.set_axis(index))
    if not isinstance(index, pd.RangeIndex):
        table = table.replace_schema_metadata()  # as other programs pass it on
    data = parquet(table, drop=("2",))
    assert_array_equal(data.values, VALUES[:, ::2])
    assert data.labels == list(map(str, index))


def test_a_row_of_nulls_is_missing(parquet):
    frame = PLAIN.reindex([0, 1, 9, 2, 3, 4]).reset_index(drop=True)
    with pytest.raises(ValueError, match=r"row 3, column 1: .*--missing impute"):
        parquet(frame)
    assert parquet(frame, missing="impute").labels == list("12456")


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_delta_encoded_strings(tmp_path, encoding):
    path, frame = tmp_path / "a.parquet", PLAIN.assign(who=LABELS)
    frame.to_parquet(path, use_dictionary=False, column_encoding={"who": encoding})
    assert read(path, Hints()).labels == LABELS


def test_a_folder_of_parts(tmp_path):
    (folder := tmp_path / "a").mkdir()
    with pytest.raises(ValueError, match="folder with no Parquet files"):
        read(folder, Hints())
    (folder / "_SUCCESS").touch()
    PLAIN[:2].to_parquet(folder / "part.2.parquet")
    PLAIN[:0].to_parquet(folder / "part.3.parquet")
    PLAIN.iloc[2:, ::-1].to_parquet(folder / "part.10.parquet", index=False)
    data = read(folder, Hints())
    assert_array_equal(data.values, VALUES)
    assert data.labels is None
    PLAIN.assign(more=1).to_parquet(folder / "part.11.parquet")
    with pytest.raises(ValueError, match="different columns"):
        read(folder, Hints())
    PLAIN.assign(year=[2020] * 3 + [2021] * 2).to_parquet(tmp_path / "b", partition_cols=["year"])
    data = read(tmp_path / "b", Hints(label="year"))
    assert_array_equal(data.values, VALUES)
    assert data.classes == ["2020"] * 3 + ["2021"] * 2


def test_layers_that_share_a_name_with_a_matrix(tmp_path):
    whole, path = anndata.AnnData(VALUES, layers={"raw": 2 * VALUES}), tmp_path / "a.h5ad"
    whole.write_h5ad(path)
    assert_array_equal(read(path, Hints(key="raw")).values, 2 * VALUES)
    whole.raw = anndata.AnnData(3 * VALUES)
    whole.write_h5ad(path)
    data = read(path, Hints(key="raw"))
    assert_array_equal(data.values, 3 * VALUES)
    assert "--key layers/raw" in data.notes[0]
    assert_array_equal(read(path, Hints(key="layers/raw")).values, 2 * VALUES)


def test_an_h5ad_file_from_before_version_07(tmp_path):
    with h5py.File(path := tmp_path / "a.h5ad", "w") as file:
        file["obs"] = np.rec.fromarrays(
            [np.array(LABELS, "S"), [1, 0, 0, 1, 1]], names="index,kind"
        )
        file["uns/kind_categories"] = np.array(["B", "T"], "S")
        file["X"], file["var"] = VALUES[:, :2], np.array([("a",), ("b",)], [("index", "S1")])
        file["raw.X"], file["raw.var"] = VALUES, np.array([*zip("abc")], [("index", "S1")])
    data = read(path, Hints(label="kind"))
    assert (data.names, data.labels, data.classes) == (["a", "b"], LABELS, list("TBBTT"))
    assert_array_equal(read(path, Hints(key="raw")).values, VALUES)
