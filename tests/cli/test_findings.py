"""Tuning, stability, classes, groups and pictures give what the library gives."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from test_cli import WINE, summary, table

import rpgfast
from rpgfast._cli import pictures, steps
from rpgfast._cli.readers import Hints, read

KINDS = np.repeat([1, 2, 3], [59, 71, 48])
GROUPS = list("aaabbbbbcccdd")


@pytest.mark.parametrize(
    ("options", "parameters"),
    [
        ("--tune", {}),
        ("--keep 80% -p 2 --jobs 1", {"keep": 0.8, "n_components": 2}),
        ("--cv 3 -p 2 --model overlapping", {"cv": 3, "n_components": 2, "model": "overlapping"}),
    ],
)
def test_tuning(fit, options, parameters):
    assert fit(f"wine.csv --scale --out out {options}")[::2] == (0, "")
    model, record = rpgfast.SparsePCACV(scale=True, **parameters).fit(WINE), summary("wine")
    assert_allclose(table("out/wine.loadings.csv"), model.components_.T, atol=1e-9)
    assert record["tuning"]["parameters"] | {"n_jobs": None} == model.get_params()
    assert rpgfast.SparsePCA(**record["parameters"]).n_nonzero == list(model.n_nonzero_)


def test_stability_is_written_beside_the_loadings(fit):
    status, out, _ = fit("wine.csv -p 2 --scale --stability 8 --random-state 3 --out out")
    model = rpgfast.SparsePCA(2, scale=True, random_state=3)
    expected = rpgfast.stability(model, WINE, n_resamples=8, random_state=3).frequency
    assert status == 0 and "100%" in out
    assert_allclose(table("out/wine.stability.csv"), expected.T)
    for entry in summary("wine")["components"][1]["loadings"]:
        assert entry["frequency"] == expected[1, entry["index"]]
    assert (
        "earlier run in out, and not of this fit: wine.stability.csv"
        in fit("wine.csv -p 2 --out out")[2]
    )


@pytest.mark.parametrize(("error", "status"), [(ValueError, 1), (KeyboardInterrupt, 130)])
@pytest.mark.parametrize("step", [(steps, "stability"), (pictures, "_png")])
def test_a_later_step_cannot_cost_the_fit(fit, monkeypatch, step, error, status):
    def failing(*_, **__):
        raise error

    monkeypatch.setattr(*step, failing)
    options = "--plot" if step[0] is pictures else "--stability 2"
    assert fit(f"wine.csv -p 2 --out out {options}")[0] == status
    assert summary("wine")["files"] == ["wine.loadings.csv", "wine.scores.csv"]


def test_a_label_is_copied_and_not_fitted(fit):
    named = WINE.assign(kind=KINDS).rename(index="s{}".format)
    named.to_csv("a.csv"), named.to_parquet("b.parquet"), named.T.to_csv("c.csv")
    named.iloc[:, :-1].to_csv("d.csv"), named["kind"][::-1].to_csv("kinds.csv")
    expected = rpgfast.SparsePCA(2, scale=True).fit_transform(WINE)
    for source in (
        "a.csv --label kind",
        "a.csv --label 15",
        "b.parquet --label kind",
        "d.csv --label kinds.csv",
    ):
        assert fit(f"{source} -p 2 --scale --out out")[0] == 0
        scores = table(f"out/{source[0]}.scores.csv")
        assert scores.columns[0] == ("kind" if source.endswith("kind") else "label")
        assert list(scores.iloc[:, 0]) == list(KINDS)
        assert_allclose(scores[["PC1", "PC2"]], expected, atol=1e-7)
    turned = read(Path("c.csv"), Hints(transpose=True, label="kind"))
    assert turned.names == list(WINE) and list(map(float, turned.classes)) == list(KINDS)


def test_classes_follow_the_samples_that_are_kept(load):
    data = load("a,b,k\n1,2,u\nNA,NA,v\n3,1,w\n", label="k", missing="impute")
    assert (data.labels, data.classes) == (["1", "3"], ["u", "w"])


def test_groups_from_each_source(fit):
    sets = pd.Series(GROUPS, WINE.columns, name="set")
    sets[::-1].to_csv("named.csv"), np.save("bare.npy", GROUPS)
    WINE.rename(index="s{}".format).T.assign(set=sets).to_csv("turned.csv")
    anndata.AnnData(WINE.to_numpy(), var=sets.to_frame()).write_h5ad("cells.h5ad")
    model = rpgfast.SparsePCA(2, 0.5, scale=True, feature_groups=GROUPS).fit(WINE)
    for data, source in (
        ("wine.csv", "named.csv"),
        ("wine.csv", "bare.npy"),
        ("turned.csv --transpose", "set"),
        ("cells.h5ad", "set"),
    ):
        assert fit(f"{data} --feature-groups {source} -p 2 --alpha 0.5 --scale --out out")[0] == 0
        loadings = table(f"out/{data.split('.')[0]}.loadings.csv")
        assert_allclose(loadings, model.components_.T, atol=1e-7)
    sets[:3].to_csv("some.csv")
    assert "stands alone: 10" in fit("wine.csv --feature-groups some.csv -p 2 --out out")[1]
    assert len(set(summary("wine")["parameters"]["feature_groups"])) == 11


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("day 1\nday 2\nday 1\n", ["day 1", "day 2", "day 1"]),
        ("set\n1\n2\nNA\n", ["1", "2", ""]),
        ("set;gene\nv;c\nu;a\nw;other\n", ["u", "", "v"]),
        ("u\nv\n", "2 labels for 3 variables"),
        ("a,u\na,v\n", "'a' has two labels"),
        ("d,u\ne,v\nf,v\n", "names no variable"),
        ("a\nb\nc\n", "names, and no labels"),
    ],
)
def test_files_of_labels(load, tmp_path, content, expected):
    (path := tmp_path / "sets.txt").write_text(content)
    if isinstance(expected, list):
        assert load("a,b,c\n1,2,4\n5,3,1\n", feature_groups=str(path)).groups == expected
    else:
        with pytest.raises(ValueError, match=expected):
            load("a,b,c\n1,2,4\n5,3,1\n", feature_groups=str(path))


def test_a_gene_mask(fit):
    chosen, values = np.arange(13) % 2 == 0, WINE.to_numpy().copy()
    values[0, 1] = np.nan  # in a gene that is left out
    var = pd.DataFrame({"chosen": chosen, "mean": 1.0}, WINE.columns)
    anndata.AnnData(values, var=var).write_h5ad("a.h5ad")
    assert fit("a.h5ad --mask-var chosen -p 2 --scale --out out")[0] == 0
    model = rpgfast.SparsePCA(2, scale=True).fit(WINE.loc[:, chosen])
    assert list(table("out/a.loadings.csv").index) == list(model.feature_names_in_)
    assert_allclose(table("out/a.loadings.csv"), model.components_.T, atol=1e-9)
    assert "its variables have chosen" in fit("a.h5ad --mask-var mean -p 2")[2]


def test_only_the_users_own_fit_is_verbose(fit):
    once, again = (fit(f"wine.csv -p 2 --scale --verbose {more}") for more in ("", "--stability 3"))
    assert 0 < "".join(once[1:]).count("route") == "".join(again[1:]).count("route")


@pytest.mark.parametrize(
    ("options", "kinds"),
    [
        ("wine.csv --tune -p 2 --label 13 --stability 3", "scores biplot tuning stability"),
        ("matrix.csv --n-nonzero 4,3", ""),
    ],
)
def test_pictures(fit, options, kinds):
    WINE.corr().to_csv("matrix.csv")
    WINE.assign(proline=KINDS).to_csv("wine.csv", index=False)
    assert fit(f"{options} --scale --out out --plot")[0] == 0
    drawn = {path.name.split(".")[1]: path.read_bytes() for path in Path("out").glob("*.png")}
    assert set(drawn) == {"loadings", "scree", "convergence", "path", *kinds.split()}
    assert all(content.startswith(b"\x89PNG") for content in drawn.values())


def test_a_covariance_matrix_cannot_be_resampled(fit):
    WINE.corr().to_csv("matrix.csv")
    for option in "--tune", "-p 2 --stability 5":
        assert "needs samples" in fit(f"matrix.csv {option}")[2]


def test_noise_is_answered_with_the_option_that_tunes(fit):
    np.save("noise.npy", np.random.default_rng(0).standard_normal((40, 200)))
    status, _, err = fit("noise.npy -p 1")
    assert status == 0 and "--tune" in err
