"""What a release stored opens whole today."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import make_fixtures
import numpy as np
import pytest
from make_fixtures import data
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import rpgfast
from rpgfast._cli import main

STORED = Path(__file__).parent / "46c9d36"
EXPECTED = dict(np.load(STORED / "expected.npz"))

# The pickles name the scikit-learn that wrote them.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def unpickled(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("kind", ["npz", "pickle"])
def test_a_result_opens_whole(kind):
    result = rpgfast.Result.load(STORED / "result.npz") if kind == "npz" else unpickled("result")
    with np.load(STORED / "result.npz") as file:
        stored = {name: file[name] for name in file if name not in ("format_version", "status")}
    assert len(stored) == 12 and result.status is rpgfast.Status.CONVERGED
    for name, value in stored.items():
        assert_array_equal(getattr(result, name), value)
    assert isinstance(result.history, rpgfast.History) and result.error is None


def test_a_checkpoint_resumes_without_solving_again(tmp_path):
    copy, steps = shutil.copy(STORED / "checkpoint.sqlite", tmp_path), []
    results = rpgfast.solve_batch(make_fixtures.problems(), checkpoint=copy, callback=steps.append)
    assert not steps
    assert_array_equal([result.fun for result in results], EXPECTED["fun"])
    assert_array_equal([result.nit for result in results], EXPECTED["nit"])
    for index, result in enumerate(results):
        assert_array_equal(result.x, EXPECTED[f"x{index}"])


@pytest.mark.parametrize("name", make_fixtures.ESTIMATORS)
def test_an_estimator_transforms_clones_and_refits(name):
    model, fresh = (
        unpickled("estimators")[name],
        rpgfast.SparsePCA(**make_fixtures.ESTIMATORS[name]),
    )
    assert model.get_params() == fresh.get_params() and repr(model) == repr(fresh)
    assert_allclose(model.transform(data(4, 9)), EXPECTED[name], atol=1e-12)
    assert model.inverse_transform(EXPECTED[name]).shape == (4, 9)
    assert 0 < model.score(data(30, 9)) < 1
    expected = fresh.fit(data(30, 9)).components_
    assert_array_equal(clone(model).fit(data(30, 9)).components_, expected)
    assert_array_equal(model.fit(data(30, 9)).components_, expected)


def test_a_pickled_problem_solves():
    pairs = zip(unpickled("problems"), make_fixtures.built_in_problems(), strict=True)
    for index, (old, new) in enumerate(pairs):
        assert old.objective(EXPECTED[f"x{index}"]) == pytest.approx(EXPECTED["fun"][index])
        assert rpgfast.solve(old).fun == pytest.approx(rpgfast.solve(new).fun, rel=1e-6)


def test_a_pickle_opens_before_rpgfast_is_imported():
    code = "import pickle, sys; print(len(pickle.load(open(sys.argv[1], 'rb'))))"
    command = [sys.executable, "-W", "ignore", "-c", code, STORED / "estimators.pickle"]
    assert subprocess.check_output(command, text=True) == "3\n"


def assert_keeps_fields(old, new):
    assert type(new) is type(old)
    if isinstance(old, dict):
        for name, value in old.items():
            assert_keeps_fields(value, new[name])
    elif isinstance(old, list) and old:
        assert_keeps_fields(old[0], new[0])


def test_a_summary_keeps_its_fields_and_its_parameters_still_apply(tmp_path):
    old = json.loads((STORED / "table.summary.json").read_text())
    make_fixtures.write_table(table := tmp_path / "table.csv")
    assert main(["fit", str(table), "-p2", "--model", "stiefel", "--out", str(tmp_path)]) == 0
    new = json.loads((tmp_path / "table.summary.json").read_text())
    assert_keeps_fields(old, new)
    assert new["format_version"] == old["format_version"] == 1
    model = rpgfast.SparsePCA(**old["parameters"]).fit(data(30, 9))
    assert model.explained_variance_ratio_.sum() == pytest.approx(new["explained_variance_ratio"])


@pytest.mark.parametrize("name", [*rpgfast.__all__, "SparsePCA"])
def test_public_classes_pickle_under_their_public_names(name):
    value = getattr(rpgfast, name)
    assert not isinstance(value, type) or b"rpgfast." not in pickle.dumps(value)
