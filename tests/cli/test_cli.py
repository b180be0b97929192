import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_wine

import rpgfast
from rpgfast._cli.arguments import parse

WINE = load_wine(as_frame=True).data
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path(rpgfast.__file__).parents[1])}


def table(path):
    return pd.read_csv(path, index_col=0, keep_default_na=False)


def summary(stem):
    return json.loads(Path(f"out/{stem}.summary.json").read_text())


@pytest.mark.parametrize(
    ("options", "parameters"),
    [
        ("", {}),
        ("--alpha 0.4 --refit --tol 1e-8", {"alpha": 0.4, "refit": True, "tol": 1e-8}),
        ("--n-nonzero 9 --model oblique", {"n_nonzero": 9, "model": "oblique"}),
        ("--n-nonzero 6,3,4", {"n_nonzero": [6, 3, 4]}),
        ("--n-nonzero 3,2,2 --positive", {"n_nonzero": [3, 2, 2], "positive": True}),
        ("--n-starts 3 --random-state 5", {"n_starts": 3, "random_state": 5}),
        ("--model stiefel --no-center", {"model": "stiefel", "center": False}),
        ("-p 0.6", {"n_components": 0.6}),
        ("-p 70%", {"n_components": 0.7}),
        ("-p all", {"n_components": None}),
    ],
)
def test_outputs_are_the_estimators(fit, options, parameters):
    status, out, err = fit(f"wine.csv --components 3 --scale --out out {options}")
    assert (status, err) == (0, "")
    model = rpgfast.SparsePCA(3, scale=True).set_params(**parameters).fit(WINE)
    loadings, record = table("out/wine.loadings.csv"), summary("wine")
    assert list(loadings.index) == list(WINE.columns)
    assert_allclose(loadings, model.components_.T, rtol=1e-12)
    assert_allclose(table("out/wine.scores.csv"), model.transform(WINE), atol=1e-12)
    assert record["format_version"] == 1
    assert record["converged"] and record["route"] == model.route_
    assert record["parameters"] | {"history": False} == model.get_params()
    assert record["n_components"] == model.n_components_
    assert record["n_nonzero"] == np.count_nonzero(loadings)
    for component, ratio in zip(record["components"], model.explained_variance_ratio_, strict=True):
        assert f"{component['name']}: {ratio:.1%}" in out
        for entry in component["loadings"]:
            expected = loadings.at[entry["variable"], component["name"]]
            assert entry["loading"] == pytest.approx(expected)
    assert loadings["PC1"].idxmax() in out


def test_every_parameter_of_the_estimator_has_a_flag():
    arguments = vars(parse(["fit", "a.csv", "-p2"]))
    assert set(rpgfast.SparsePCA().get_params()) - set(arguments) == {"history"}
    assert set(rpgfast.SparsePCACV().get_params()) - set(arguments) == {"n_jobs"}  # --jobs


def test_whole_weights_are_repeated_rows(fit):
    weights = np.random.default_rng(0).integers(0, 4, len(WINE))
    WINE.loc[WINE.index.repeat(weights)].to_csv("repeated.csv", index=False)
    WINE.assign(w=weights).to_csv("column.csv", index=False)
    np.save("w.npy", weights)
    np.savetxt("w.txt", weights)
    options = "-p 2 --scale --tol 1e-9 --out out"
    assert fit(f"repeated.csv {options}")[0] == 0
    expected = table("out/repeated.loadings.csv")
    for stem, source in ("column", "w"), ("column", "14"), ("wine", "w.npy"), ("wine", "w.txt"):
        assert fit(f"{stem}.csv --sample-weight {source} {options}")[0] == 0
        assert_allclose(table(f"out/{stem}.loadings.csv"), expected, atol=1e-6)
        assert len(table(f"out/{stem}.scores.csv")) == len(WINE)
        assert summary(stem)["sample_weight"] == source


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1] * 177, "177 x 1 weights for 178 samples"),
        ([1, -2] * 89, "sample 2 has the weight -2"),
        ([0] * 178, "weight"),
    ],
)
def test_bad_weights(fit, weights, message):
    np.savetxt("w.txt", weights)
    status, _, err = fit("wine.csv -p 2 --sample-weight w.txt")
    assert status == 1
    assert message in err


def test_blank_and_na_cells_are_imputed(fit):
    holed = WINE.mask(np.random.default_rng(0).random(WINE.shape) < 0.05)
    holed.to_csv("blank.csv", index=False)
    holed.to_csv("na.csv", index=False, na_rep="NA")
    assert "--missing impute" in fit("na.csv -p 2")[2]
    status, out, _ = fit("blank.csv na.csv -p 2 --scale --missing impute --out out")
    assert status == 0
    assert f"from the model: {holed.isna().sum().sum()}." in out
    scores = rpgfast.SparsePCA(2, scale=True, missing="impute").fit_transform(holed)
    for stem in "blank", "na":
        assert_allclose(table(f"out/{stem}.scores.csv"), scores, atol=1e-7)


def test_a_warning_is_passed_on(fit, monkeypatch):
    plain = rpgfast.SparsePCA.fit

    def warning_fit(*args, **kwargs):
        warnings.warn("mind the gap", stacklevel=1)
        return plain(*args, **kwargs)

    monkeypatch.setattr(rpgfast.SparsePCA, "fit", warning_fit)
    status, _, err = fit("wine.csv -p 2 --scale --out out")
    assert (status, err) == (0, "rpgfast: warning: wine.csv: mind the gap\n")
    assert summary("wine")["warnings"] == ["mind the gap"]


def test_correlation_matrix(fit):
    WINE.corr().to_csv("named.csv")
    np.save("bare.npy", WINE.corr())
    assert fit("wine.csv named.csv -p 3 --scale --out out")[0] == 0
    assert "--covariance" in fit("bare.npy -p 3")[2]
    assert fit("bare.npy -p 3 --covariance --out out")[0] == 0
    for stem in "named", "bare":
        assert_allclose(
            table(f"out/{stem}.loadings.csv"), table("out/wine.loadings.csv"), atol=1e-3
        )
        assert summary(stem)["n_samples"] is None
        assert not Path(f"out/{stem}.scores.csv").exists()


def test_a_named_correlation_matrix_is_never_taken_for_samples(fit):
    matrix = WINE.corr()
    matrix.to_csv("whole.csv")
    WINE.drop(columns="hue").corr().to_csv("smaller.csv")
    assert (
        fit("whole.csv -p 3 --drop hue --out out")[0] == fit("smaller.csv -p 3 --out out")[0] == 0
    )
    assert_allclose(table("out/whole.loadings.csv"), table("out/smaller.loadings.csv"))
    matrix.iloc[::-1].to_csv("reversed.csv")
    assert "same order" in fit("reversed.csv -p 3")[2]
    matrix.loc["ash", "hue"] = 0.5
    matrix.to_csv("typo.csv")
    assert "row 'ash', column 'hue' holds 0.5" in fit("typo.csv -p 3")[2]
    assert fit("typo.csv -p 3 --no-covariance --drop hue --out out")[0] == 0
    assert summary("typo")["n_samples"] == 13


def test_a_bad_file_does_not_stop_the_batch(fit):
    Path("bad.csv").write_text("a,b\n1,2\n3,oops\n5,1\n")
    np.save("wine.npy", WINE[:50])
    status, _, err = fit("bad.csv wine.csv gone.npy wine.npy -p 2 --out out")
    assert status == 1
    assert err.splitlines() == [
        "rpgfast: error: bad.csv: row 3, column 2: 'oops' is not a finite number",
        "rpgfast: error: gone.npy: No such file or directory",
    ]
    assert (summary("wine")["n_samples"], summary("wine-2")["n_samples"]) == (178, 50)


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("", 2, "--components"),
        ("--n-nonzero 9", 2, "--components"),
        *((f"-p {p}", 2, "share between 0 and 1") for p in ("1.5", "0,8", "100%", "nan")),
        *((f"-p 2 --n-nonzero {k}", 2, "20,10,10") for k in ("3,", "1,000", "2.5", "3;4")),
        ("-p 2 --sample-weight mass", 1, "names no column of numbers, and no file"),
        ("-p 0.99 --scale --n-nonzero 3", 3, "Ask for less"),
        ("-p 2 --alpha 1 --n-nonzero 4", 2, "not allowed"),
        ("-p 2 --encoding klingon", 2, "unknown encoding"),
        ("wine.csv -p 2 --alpha -1", 1, "alpha must be at least 0"),
        ("-p 20", 1, "wine.csv: n_components=20"),
        ("--tune --alpha 0.3", 2, "--alpha is not allowed with tuning"),
        ("--keep 0.9 -p 80%", 2, "give -p a number"),
        ("--keep 90", 2, "not a share"),
        ("--tune --model oblique", 1, "to tune"),
        ("-p 2 --label kind", 1, "names nothing in the data, and no file"),
        ("-p 2 --mask-var chosen", 1, ".h5ad files only"),
        ("-p 2 --plot", 1, "--out"),
        ("-p 2 --out wine.csv", 1, "cannot create the folder"),
        ("-p 2 --scale --max-iter 1", 3, "did not converge"),
    ],
)
def test_errors_are_one_line(fit, options, status, message):
    actual, _, err = fit(f"wine.csv {options}")
    assert actual == status
    assert len(err.splitlines()) == 1
    assert message in err


def test_names_stay_text_in_a_spreadsheet(fit):
    risky = ["=1+1", "-x", "@a", "+b", "SEPT2", "007", "1E5"]
    safe = ["Größe", "a;=b", "12", "mass"]
    frame = WINE.iloc[:11, :11].set_axis(risky + safe, axis=0).set_axis(risky + safe, axis=1)
    frame.to_csv("names.csv")
    assert fit("names.csv -p 2 --no-covariance --out out")[0] == 0
    for kind in "loadings", "scores":
        assert list(table(f"out/names.{kind}.csv").index) == [f"'{n}" for n in risky] + safe
    assert Path("out/names.loadings.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_an_input_is_never_overwritten(fit):
    WINE.to_csv("wine.scores.csv", index=False)
    assert "would replace the input" in fit("wine.csv wine.scores.csv -p 2 --out .")[2]
    assert Path("wine.scores.csv").read_bytes() == Path("wine.csv").read_bytes()


def test_module_entry_point():
    command = [sys.executable, "-m", "rpgfast", "--version"]
    output = subprocess.check_output(command, text=True, env=ENVIRONMENT)
    assert output == f"rpgfast {rpgfast.__version__}\n"


def test_without_extras():
    script = """
import sys
sys.modules.update(dict.fromkeys(["sklearn", "pandas", "matplotlib"]))
import rpgfast
from rpgfast._cli import main
print(main(["compile"]), main(["fit", "a.csv", "-p", "2"]))
for name in "SparsePCA", "plot":
    try:
        getattr(rpgfast, name)
    except ImportError as error:
        print(error)
"""
    command = [sys.executable, "-c", script]
    run = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT, check=True)
    compiled, statuses, estimator, plot = run.stdout.splitlines()
    assert (compiled, statuses) == ("All kernels are compiled.", "0 1")
    assert "'sklearn' extra" in estimator
    assert "'plot' extra" in plot
    assert "'cli' extra" in run.stderr


def test_a_share_out_of_reach_is_named(fit):
    status, out, err = fit("wine.csv -p 99% --scale --alpha 0.5")
    assert status == 3 and "SHORT OF 99.0%" in out and "No number of components" in err
