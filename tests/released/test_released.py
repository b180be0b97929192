"""What a release stored opens whole today."""

import inspect
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import make_fixtures
import numpy as np
import pytest
from make_fixtures import data, samples, views
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import rpgfast
from rpgfast._cli import main

FIRST, SECOND = (Path(__file__).parent / name for name in ("46c9d36", "14d4fff"))
LATER = dict(np.load(SECOND / "later.npz"))

# The pickles name the scikit-learn that wrote them.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.fixture(params=[FIRST, SECOND], ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def expected(release):
    return dict(np.load(release / "expected.npz"))


def unpickled(release, name):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("kind", ["npz", "pickle"])
def test_a_result_opens_whole(release, kind):
    result = (
        rpgfast.Result.load(release / "result.npz")
        if kind == "npz"
        else unpickled(release, "result")
    )
    with np.load(release / "result.npz") as file:
        stored = {name: file[name] for name in file if name not in ("format_version", "status")}
    assert len(stored) == 12 and result.status is rpgfast.Status.CONVERGED
    for name, value in stored.items():
        assert_array_equal(getattr(result, name), value)
    assert isinstance(result.history, rpgfast.History) and result.error is result.route is None


def test_a_checkpoint_resumes_without_solving_again(release, expected, tmp_path):
    copy, steps = shutil.copy(release / "checkpoint.sqlite", tmp_path), []
    results = rpgfast.solve_batch(make_fixtures.problems(), checkpoint=copy, callback=steps.append)
    assert not steps
    assert_array_equal([result.fun for result in results], expected["fun"])
    assert_array_equal([result.nit for result in results], expected["nit"])
    for index, result in enumerate(results):
        assert_array_equal(result.x, expected[f"x{index}"])


@pytest.mark.parametrize("name", make_fixtures.ESTIMATORS)
def test_an_estimator_transforms_clones_and_refits(release, expected, name):
    model, fresh = (
        unpickled(release, "estimators")[name],
        rpgfast.SparsePCA(**make_fixtures.ESTIMATORS[name]),
    )
    assert model.get_params() == fresh.get_params() and repr(model) == repr(fresh)
    assert_allclose(model.transform(data(4, 9)), expected[name], atol=1e-12)
    assert model.inverse_transform(expected[name]).shape == (4, 9)
    assert 0 < model.score(data(30, 9)) < 1
    refitted = fresh.fit(data(30, 9)).components_
    assert_array_equal(clone(model).fit(data(30, 9)).components_, refitted)
    assert_array_equal(model.fit(data(30, 9)).components_, refitted)


def test_a_pickled_problem_solves(release, expected):
    pairs = zip(unpickled(release, "problems"), make_fixtures.built_in_problems(), strict=True)
    for index, (old, new) in enumerate(pairs):
        assert old.objective(expected[f"x{index}"]) == pytest.approx(expected["fun"][index])
        assert rpgfast.solve(old).fun == pytest.approx(rpgfast.solve(new).fun, rel=1e-6)


def test_a_pickle_opens_before_rpgfast_is_imported(release):
    code = "import pickle, sys; print(len(pickle.load(open(sys.argv[1], 'rb'))))"
    command = [sys.executable, "-W", "ignore", "-c", code, release / "estimators.pickle"]
    assert subprocess.check_output(command, text=True) == "3\n"


def assert_keeps_fields(old, new):
    assert type(new) is type(old)
    if isinstance(old, dict):
        for name, value in old.items():
            assert_keeps_fields(value, new[name])
    elif isinstance(old, list) and old:
        assert_keeps_fields(old[0], new[0])


def test_a_summary_keeps_its_fields_and_its_parameters_still_apply(release, tmp_path):
    old = json.loads((release / "table.summary.json").read_text())
    make_fixtures.write_table(table := tmp_path / "table.csv")
    assert main(["fit", str(table), "-p2", "--model", "stiefel", "--out", str(tmp_path)]) == 0
    new = json.loads((tmp_path / "table.summary.json").read_text())
    assert_keeps_fields(old, new)
    assert new["format_version"] == old["format_version"] == 1
    model = rpgfast.SparsePCA(**old["parameters"]).fit(data(30, 9))
    assert model.explained_variance_ratio_.sum() == pytest.approx(new["explained_variance_ratio"])


def test_a_checkpoint_of_built_problems_resumes_without_solving_again(tmp_path):
    copy, steps = shutil.copy(SECOND / "built.sqlite", tmp_path), []
    build = make_fixtures.later_problem
    results = rpgfast.solve_batch(range(8), build=build, checkpoint=copy, callback=steps.append)
    assert not steps
    assert_array_equal([result.fun for result in results], LATER["fun"])
    for index, result in enumerate(results):
        assert_array_equal(result.x, LATER[f"x{index}"])


def test_pickled_constraints_composites_and_metrics_solve():
    for index, old in enumerate(unpickled(SECOND, "later")["problems"]):
        assert old.objective(LATER[f"x{index}"]) == pytest.approx(LATER["fun"][index])
        result = rpgfast.solve(old)
        assert result.success
        assert result.fun == pytest.approx(rpgfast.solve(make_fixtures.later_problem(index)).fun)


@pytest.mark.parametrize("name", make_fixtures.LATER_ESTIMATORS)
def test_a_later_estimator_transforms_and_refits(name):
    model = unpickled(SECOND, "later")["estimators"][name]
    fresh, x = rpgfast.SparsePCA(**make_fixtures.LATER_ESTIMATORS[name]), samples(name, 30)
    assert model.get_params() == fresh.get_params()
    assert_allclose(model.transform(samples(name, 4)), LATER[name], atol=1e-12)
    assert model.inverse_transform(LATER[name]).shape == (4, 9) and 0 < model.score(x) < 1
    assert_array_equal(model.fit(x).components_, fresh.fit(x).components_)


def test_a_pickled_cca_transforms_and_refits():
    model, fresh = unpickled(SECOND, "later")["cca"], rpgfast.SparseCCA(2)
    assert model.get_params() == fresh.get_params() and repr(model) == repr(fresh)
    assert_allclose(model.transform(*views(4)), LATER["cca"], atol=1e-12)
    assert_array_equal(model.fit(*views(30)).x_weights_, fresh.fit(*views(30)).x_weights_)


CLASSES = [name for name in [*rpgfast.__all__, "SparsePCA", "SparseCCA"] if name[0].isupper()]


@pytest.mark.parametrize("name", CLASSES)
def test_public_classes_pickle_under_their_public_names_and_show_their_source(name):
    value = getattr(rpgfast, name)
    for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
        pickled = pickle.dumps(value, protocol)
        assert b"rpgfast." not in pickled and pickle.loads(pickled) is value
    assert f"class {name}" in inspect.getsource(value)
