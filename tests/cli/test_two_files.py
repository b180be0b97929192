"""`rpgfast cca` pairs the right samples, and writes what the estimators find."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_cli import WINE, summary, table

import rpgfast

NAMED = WINE.rename(index="s{}".format)
X, Y = NAMED.iloc[:, :7], NAMED.iloc[:, 7:]


@pytest.fixture
def cca(run):
    X.to_csv("x.csv"), Y.to_csv("y.csv")
    return lambda options="": run(f"cca x.csv y.csv --out out {options}")


def assert_written(model, x=X, y=Y):
    for view, data, scores in zip("xy", (x, y), model.fit(x, y).transform(x, y), strict=True):
        for kind in "weights", "loadings":
            written = table(f"out/x-y.{view}_{kind}.csv")
            assert list(written.index) == list(data.columns)
            assert_allclose(written, getattr(model, f"{view}_{kind}_"), atol=1e-7)
        written = table(f"out/x-y.{view}_scores.csv")
        assert list(written.index) == list(x.index)
        assert_allclose(written.filter(like="Pair"), scores, atol=1e-7)
    assert_allclose([pair["correlation"] for pair in summary("x-y")["pairs"]], model.correlations_)


@pytest.mark.parametrize(
    ("options", "parameters"),
    [
        ("", {}),
        ("-p 1 --alpha 0.3,0 --ridge 1", {"n_components": 1, "alpha": (0.3, 0), "ridge": 1}),
        ("--n-nonzero 3, --no-relax", {"n_nonzero": (3, None), "relax": False}),
    ],
)
def test_outputs_are_the_estimators(cca, options, parameters):
    assert cca(options)[::2] == (0, "")
    assert_written(rpgfast.SparseCCA(**parameters))
    assert_written(rpgfast.SparseCCA(**summary("x-y")["parameters"]))


def test_rows_are_matched_by_name(cca):
    Y.assign(kind=["u", "v"] * 89)[3:].sample(frac=1, random_state=0).to_csv("y.csv")
    X[:-2].T.to_csv("x.csv")
    status, out, _ = cca("--x-transpose --label kind --y-drop hue")
    assert status == 0 and "'s0', 's1', 's2'" in out and "'s177'" in out
    assert_written(rpgfast.SparseCCA(), X[3:-2], Y[3:-2].drop(columns="hue"))
    assert list(table("out/x-y.x_scores.csv")["kind"]) == (["u", "v"] * 89)[3:-2]


def test_numbered_subjects_are_not_taken_for_a_variable(cca):
    x, y = (view.set_axis(np.arange(178) * 7 % 179).rename_axis("subject") for view in (X, Y))
    x.to_csv("x.csv"), y[::-1].to_csv("y.csv")
    assert "give --labels" in cca()[2]
    assert cca("--labels")[0] == 0
    assert_written(rpgfast.SparseCCA(), x, y)


def test_rows_without_names_are_paired_in_order(cca):
    Y[["hue"]].to_csv("y.csv", index=False)
    assert "in the order of the rows" in cca()[1]
    assert_written(rpgfast.SparseCCA(1), X, Y[["hue"]])
    Y.rename(index=str.upper).to_csv("y.csv")
    assert cca("--in-order")[0] == 0
    assert_written(rpgfast.SparseCCA())


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (Y.rename(index=str.upper), "", "no sample is in both files"),
        (Y.rename(index={"s1": "s0"}), "", "y.csv: 2 rows are named 's0'"),
        (Y[1:], "--in-order", "178 samples and y.csv has 177"),
        (
            Y.replace(1.04, np.nan),
            "",
            "y.csv: row 2, column 5: the value is missing (''); fill it in",
        ),
        (Y, "--label kind", "names nothing"),
        (Y, "--label 3", "they disagree"),
        (Y, "--alpha 0,3", "write 0.3"),
        (Y, "--n-nonzero 1,2,3", "two as in 40,4"),
        (Y, "--tune --alpha 0.2", "not allowed"),
    ],
)
def test_errors_are_one_line(cca, y, options, message):
    y.to_csv("y.csv")
    status, _, err = cca(options)
    assert status in (1, 2) and len(err.splitlines()) == 1
    assert message in err and "impute" not in err


def test_tuning_stability_and_pictures(cca):
    assert cca("--tune -p 2 --cv 3 --stability 4 --plot")[0] == 0
    assert_written(model := rpgfast.SparseCCACV(2, cv=3))
    assert_allclose([pair["p_value"] for pair in summary("x-y")["pairs"]], model.p_values_[:2])
    found = rpgfast.stability(model, X, Y, n_resamples=4, random_state=0)
    assert_allclose(table("out/x-y.y_stability.csv"), found.y_frequency.T)
    assert len(list(Path("out").glob("*.png"))) == 8
