import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

VALUES = np.array([[1.5, -20, 1234.25], [0.125, 7, 3], [4, 0.5, 99], [8.75, 2, -6], [3, 1, 2.5]])
NAMES = ["Größe", "body mass", "z"]
LABELS = ["ann", "bo b", "cy", "di", "ed"]
BODY = "".join(",".join(f"{v:g}" for v in row) + "\n" for row in VALUES)
CLEAN = ",".join(NAMES) + "\n" + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def prefixed(cells, text=CLEAN):
    return "".join(f"{a}{b}\n" for a, b in zip(cells, text.splitlines(), strict=True))


LABELLED = prefixed(f"{label}," for label in ["who", *LABELS])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "   ").replace("body mass", '"body mass"'),
        CLEAN.replace("-", "\u2212").replace(" ", "\xa0"),
        CLEAN.replace("1234.25", '"1,234.25"'),
        CLEAN.replace("1234.25", "1.23425E+03"),
        EUROPEAN,
        EUROPEAN.replace("1234,25", "1.234,25"),
        EUROPEAN.replace("1234,25", "1\u202f234,25"),
        EUROPEAN.replace(";", "\t"),
        "sep=;\n" + EUROPEAN,
        "Survey, spring\n\n,,\n" + CLEAN,
        "Survey;;\nYear;2024\n" + EUROPEAN,
        "# " + CLEAN,
        "# " + CLEAN.replace(",", " ").replace("body mass", '"body mass"'),
        prefixed([","] * 6),
    ],
    ids=lambda content: "",
)
def test_saved_forms_give_the_clean_table(load, content):
    data = load(content)
    assert_array_equal(data.values, VALUES)
    assert (data.names, data.labels) == (NAMES, None)


@pytest.mark.parametrize(
    ("content", "names", "labels"),
    [
        (BODY, None, None),
        ("A title\n" + BODY, None, None),
        (LABELLED, NAMES, LABELS),
        (LABELLED.removeprefix("who"), NAMES, LABELS),
        (LABELLED.removeprefix("who,"), NAMES, LABELS),  # R's write.table
        (LABELLED.split("\n", 1)[1], None, LABELS),
        (prefixed(f"{i}," for i in ["", *"01234"]), NAMES, list("01234")),
        (prefixed(f"{i}," for i in ["Patient ID", *"73914"]), NAMES, list("73914")),
        (",0,1,2\n" + prefixed((f"{i}," for i in "01234"), BODY), list("012"), list("01234")),
        (CLEAN.replace("\n", ",word\n"), NAMES, None),
        (prefixed(map("{},{},".format, ["who", *LABELS], ["id", *"73914"])), NAMES, LABELS),
        (prefixed([",Unnamed: 0,", *(f"{i},{i}," for i in range(5))]), NAMES, list("01234")),
    ],
)
def test_headers_and_labels(load, content, names, labels):
    data = load(content)
    assert_array_equal(data.values, VALUES)
    assert (data.names, data.labels) == (names, labels)
    assert data.notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\n" + CLEAN.replace("0.5", ""), "row 6, column 2: the value is missing"),
        (CLEAN.replace("99", "NaN"), "row 4, column 3: the value is missing"),
        (CLEAN.replace("99", "inf"), "row 4, column 3: 'inf'"),
        (CLEAN.replace("99", "9_9"), "row 4, column 3: '9_9'"),
        (CLEAN.replace("99", "1e999"), "row 4, column 3: '1e999'"),
        (CLEAN.replace(",99", ""), "row 4, column 3: the value is missing"),
        (CLEAN.replace("99", "99,5"), "row 4, column 4: this row has more cells"),
        (CLEAN.replace("99", '"99'), "row 4, column 3: a quotation mark"),
        (CLEAN.replace("8.75", "8.7x"), "row 5, column 1: '8.7x'"),
        (CLEAN.replace(",z", ""), "column 3: the header has no name"),
        (CLEAN.replace("z\n", "z\ncm,kg,s\n"), "row 2, column 1: 'cm'"),
        (CLEAN + CLEAN, "row 7, column 1"),
        (BODY.replace("-20", "n/a"), "row 1, column 2: the value is missing"),
        (BODY.replace("1.5", ""), "row 1, column 1: the value is missing"),
        (BODY.replace("1.5", "1.5?"), "row 1, column 1: .* is text"),
        (LABELLED.split("\n", 1)[1].replace(",1234.25", ""), "row 1, column 4"),
        (LABELLED.split("\n", 1)[1].replace("1.5,-20,1234.25", ",,"), "row 1, column 2"),
        (LABELLED + "Total,1,2,3\n", "row 7, column 1: 'Total'"),
        (EUROPEAN.replace("8,75", "8.75"), "row 5, column 1: .* decimal comma"),
        (prefixed(["share,", *["5%,"] * 5]), "row 2, column 1: '5%' has a unit"),
        (CLEAN.encode().replace(b"99", b"9\0"), "row 4, column 3: a zero byte"),
        ("a,b\n", "fewer than two rows"),
        (",,\n,,\n", "fewer than two rows"),
        ("\n \n", "no data"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_faults_are_located(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)


@pytest.mark.parametrize(
    ("content", "hint", "values"),
    [
        ("a;b\n1.234;5\n7;2\n", {"decimal": "comma"}, [[1234, 5], [7, 2]]),
        ("a;b\n1.234;5\n7;2\n", {"decimal": "point"}, [[1.234, 5], [7, 2]]),
        ('a,b\n"1,234",5\n7,2\n', {"decimal": "point"}, [[1234, 5], [7, 2]]),
        ("2019,2020,2021\n" + BODY, {"header": True}, VALUES),
        ("1,2,3\n" + BODY, {"header": False}, [[1, 2, 3], *VALUES]),
        (prefixed(f"{i}," for i in ["day", *"12345"]), {"labels": True}, VALUES),
        (CLEAN.replace("Größe", "рост").encode("cp1251"), {"encoding": "cp1251"}, VALUES),
        (CLEAN.replace("\n", ",1 kg\n"), {"drop": ("4",)}, VALUES),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(load, content, hint, values):
    with pytest.raises(ValueError, match=rf"row \d, column \d.*--{next(iter(hint))}"):
        load(content)
    assert_array_equal(load(content, **hint).values, values)


def test_a_rounded_axis_is_not_taken_for_a_sample(load):
    with pytest.raises(ValueError, match="run in sequence"):
        load("400.5,402.4,404.3,406.1,408.0\n" + BODY.replace("\n", ",7,1\n"))


def test_a_counter_among_the_variables_is_pointed_out(load):
    data = load(prefixed(["x,day,", *(f"0.5,{i}," for i in range(5))]))
    assert data.names == ["x", "day", *NAMES] and "(day) counts up" in data.notes[0]


def test_skip_rows_and_drop_by_name(load):
    data = load("x,y,z\n1,2,3\n" + CLEAN, skip_rows=2, drop=("body mass",))
    assert_array_equal(data.values, VALUES[:, [0, 2]])
    assert data.names == ["Größe", "z"]
    with pytest.raises(ValueError, match="no column 'mass'"):
        load(CLEAN, drop=("mass",))


GAPPY = np.where(np.isin(VALUES, [1.5, -20, 0.5, 2.5]), np.nan, VALUES)


@pytest.mark.parametrize("gap", ["", "NA", "NaN", "#N/A", "."])
@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}])
@pytest.mark.parametrize("index", [None, LABELS, list("01234")])
def test_gaps_become_nan_when_they_are_to_be_imputed(load, gap, style, index):
    frame = pd.DataFrame(GAPPY, index, NAMES)
    text = "A title\n\n" + frame.to_csv(index=bool(index), na_rep=gap, **style)
    data = load(text, missing="impute")
    assert_array_equal(data.values, GAPPY)
    assert (data.names, data.labels) == (NAMES, index)
    assert data.notes[-1].endswith("from the model: 4.")
    with pytest.raises(ValueError, match="missing"):
        load(text)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("0.5,", ""), "row 4, column 3: this row has fewer cells"),
        (CLEAN.replace("99", "inf"), "row 4, column 3: 'inf'"),
        (CLEAN.replace("99", "<LOD"), "row 4, column 3: '<LOD'"),
        (CLEAN.replace("\n", ",NA\n").replace("NA", "w", 1), "'w' has no values"),
    ],
)
def test_imputing_hides_no_other_fault(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content, missing="impute")


def test_a_header_from_r_above_a_sample_that_is_mostly_missing(load):
    text = LABELLED.removeprefix("who,").replace("1.5,-20", "NA,NA")
    data = load(text, missing="impute")
    assert (data.names, data.labels) == (NAMES, LABELS)


def test_a_column_of_words_may_have_gaps(load):
    data = load(prefixed(["x,group,", *(f"0.5,{word}," for word in ["a", "", "b", "NA", "c"])]))
    assert (data.names, data.labels) == (["x", *NAMES], None)


EXPRESSION = pd.DataFrame(VALUES, LABELS, NAMES).T


@pytest.mark.parametrize(
    ("content", "drop"),
    [
        (EXPRESSION.to_csv(), ()),
        ("A title\n" + EXPRESSION.to_csv(sep=";", decimal=",", index_label="gene"), ()),
        (EXPRESSION.assign(about=["kinase", "", "pump"]).to_csv(), ()),
        (EXPRESSION.to_csv().replace("\n", "\ntissue,skin,gut,skin,,gut\n", 1), ()),
        (EXPRESSION.assign(Mean=0.5).to_csv() + "dose,1,2,3,4,5 mg,6\n", ("dose", "Mean")),
    ],
)
def test_variables_in_rows(load, content, drop):
    data = load(content, transpose=True, drop=drop)
    assert_array_equal(data.values, VALUES)
    assert (data.names, data.labels) == (NAMES, LABELS)


def test_transposing_takes_numbers_for_names_and_locates_faults_in_the_file(load):
    numbered = EXPRESSION.set_axis([7, 3, 9, 1, 4], axis=1).to_csv(index_label="id")
    assert load(numbered, transpose=True).labels == list("73914")
    for content, drop, message in [
        (EXPRESSION.to_csv().replace("99.0", "9x"), (), "row 4, column 4: '9x'"),
        (EXPRESSION.assign(Total=1.5).to_csv(), (), "column 7: 'Total' is not a sample"),
        (EXPRESSION.to_csv(), ("w",), "no column or row 'w'"),
    ]:
        with pytest.raises(ValueError, match=message):
            load(content, transpose=True, drop=drop)


def test_a_row_without_values_is_not_imputed(load):
    text = "id,a,b,w\nunit,-,-,1\nx,1,,2\ny,3,5,3\nz,4,1,4\nSource: us,,,0\n"
    data = load(text, missing="impute", sample_weight="w")
    assert_array_equal(data.values, [[1, np.nan], [3, 5], [4, 1]])
    assert (data.labels, list(data.weights)) == (["x", "y", "z"], [2, 3, 4])
    assert data.notes[-2:] == [
        "Samples with no values, left out: 'unit', 'Source: us'.",
        "Missing values, filled in from the model: 1.",
    ]


def test_imputing_is_not_advised_for_an_empty_column(load):
    with pytest.raises(ValueError, match=r"column 2: every value .* --drop"):
        load("a,b,c\n1,,2\n3,NA,5\n4,,1\n")


def test_a_row_of_units_is_not_taken_for_missing_values(load):
    with pytest.raises(ValueError, match="row 2, column 2: 'mg' is not a finite number"):
        load("a,b,c\n-,mg,cm\n1,5,2\n7,3,4\n2,2,9\n")
