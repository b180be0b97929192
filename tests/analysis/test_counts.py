"""`n_nonzero`: the search for counts and totals."""

import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets
from sklearn.utils.estimator_checks import parametrize_with_checks

from rpgfast import SparsePCA
from rpgfast._analysis.counts import component
from rpgfast._analysis.counts.packing import variables_needed
from rpgfast.datasets import correlated_data

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")

CANCER = datasets.load_breast_cancer().data
WIDE = correlated_data(40, 600)


def awkward_data(seed, n):
    rng = np.random.default_rng(seed)
    m = rng.choice([n // 2 + 3, 5 * n])
    data = rng.standard_normal((m, n))
    data += rng.choice([0, 1, 4]) * rng.standard_normal((m, 3)) @ rng.standard_normal((3, n))
    return data * 10 ** (rng.choice([0, 0.3, 2]) * rng.random(n))


def exhaustive(covariance, k):
    supports = np.array(list(itertools.combinations(range(len(covariance)), k)))
    return np.linalg.eigvalsh(covariance[supports[:, :, None], supports[:, None]])[:, -1].max()


def sizes(fit):
    return np.count_nonzero(fit.components_, axis=1).tolist()


def assert_sound(fit, data):
    x, scores = fit.components_, fit.transform(data)
    assert_allclose(x @ x.T, np.eye(len(x)), rtol=0, atol=1e-10)
    assert np.abs(x[x != 0]).min() > 1e-13
    left = np.linalg.qr(scores, mode="r").diagonal() ** 2 / (len(scores) - 1)
    assert_allclose(fit.explained_variance_[: len(left)], left, atol=1e-7 * left.max())


# Several checks set n_components to 1, so a longer list would not match it.
@parametrize_with_checks([SparsePCA(1, n_nonzero=[2]), SparsePCA(n_nonzero=3, positive=True)])
def test_scikit_learn_contract(estimator, check):
    check(estimator)


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(2, 18), st.integers(1, 18), st.booleans())
def test_one_component_equals_exhaustive_search(seed, n, k, as_total):
    data, k = awkward_data(seed, n), min(k, n)
    fit = SparsePCA(1, n_nonzero=k if as_total else [k]).fit(data)
    assert sizes(fit) == [k]
    assert fit.explained_variance_[0] == pytest.approx(exhaustive(np.cov(data.T), k), rel=1e-9)


def test_the_proof_repairs_a_poor_search(monkeypatch):
    monkeypatch.setattr(component.race, "race", lambda state, rounds: -1)
    monkeypatch.setattr(component.race, "climb", lambda state, rows: rows[0])
    for seed in range(10):
        data = awkward_data(seed, 12)
        fit = SparsePCA(1, n_nonzero=5).fit(data)
        assert fit.explained_variance_[0] == pytest.approx(exhaustive(np.cov(data.T), 5), rel=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_alone_finds_the_best_three_of_seventy(seed):
    data = awkward_data(seed, 70)
    fit = SparsePCA(1, n_nonzero=3, scale=True).fit(data)
    assert fit.explained_variance_[0] == pytest.approx(exhaustive(np.corrcoef(data.T), 3))


def test_one_variable_is_that_of_most_variance_and_not_of_the_principal_axis():
    rng = np.random.default_rng(0)
    group = rng.standard_normal((200, 1)) + 0.3 * rng.standard_normal((200, 8))
    data = np.column_stack([group, 2 * rng.standard_normal(200)])
    assert_array_equal(SparsePCA(1, n_nonzero=1).fit(data).components_, np.eye(9)[8:])


def test_a_small_tight_cluster_is_found_among_many_variables():
    rng = np.random.default_rng(0)
    data = rng.standard_normal((60, 2000))
    data[:, :800] += rng.standard_normal((60, 1))
    data[:, -10:] += 8 * rng.standard_normal((60, 1))
    fit = SparsePCA(1, n_nonzero=10, scale=True).fit(data)
    assert_array_equal(np.flatnonzero(fit.components_), np.arange(1990, 2000))


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.lists(st.integers(1, 9), min_size=1, max_size=6), st.booleans())
def test_counts_are_met_on_the_fewest_variables_that_are_promised(seed, counts, tight):
    n = variables_needed(counts) + (0 if tight else seed % 12)
    data = awkward_data(seed, n)
    fit = SparsePCA(len(counts), n_nonzero=counts).fit(data)
    assert sizes(fit) == counts
    assert_sound(fit, data)


@pytest.mark.parametrize(("n", "p"), [(5, 5), (6, 3), (30, 4)])
def test_totals_are_met_and_ordered(n, p):
    # No orthogonal matrix of order 5 has 6 or 8 non-zeros, and 18 has no nested supports.
    for total in sorted(set(range(p, min(n * p, 30) + 1)) - ({6, 8, 18} if n == p else set())):
        fit = SparsePCA(p, n_nonzero=total, scale=True).fit(CANCER[:, :n])
        assert sum(sizes(fit)) == total
        assert (np.diff(fit.explained_variance_) <= 1e-8).all()
        assert_sound(fit, CANCER[:, :n])


def test_a_total_explains_as_much_as_an_even_share_and_as_a_penalty():
    penalised = SparsePCA(4, 0.5, refit=True).fit(WIDE)
    total = sum(sizes(penalised))
    even = SparsePCA(4, n_nonzero=[total // 4] * 4).fit(WIDE)
    found = SparsePCA(4, n_nonzero=total).fit(WIDE).explained_variance_.sum()
    assert found >= even.explained_variance_.sum()
    assert found >= penalised.explained_variance_.sum()


def test_large_counts_leave_room_for_pairs():
    data, counts = correlated_data(60, 100, decay=3.0), [95, 60, 40, 20, 2, 2]
    fit, fewer = (SparsePCA(None, n_nonzero=k).fit(data) for k in (counts, counts[:4]))
    assert sizes(fit) == counts
    assert fit.explained_variance_.sum() > 0.97 * fewer.explained_variance_.sum()


def test_impossible_counts_are_never_exceeded():
    fit = SparsePCA(2, n_nonzero=[2, 1]).fit(CANCER[:, :2])
    assert sizes(fit) == [1, 1]
    assert_sound(fit, CANCER[:, :2])


def test_counts_beyond_the_size_give_pca():
    fit = SparsePCA(None, n_nonzero=np.array([99, 99, 99]), scale=True).fit(CANCER)
    expected = np.linalg.eigvalsh(np.corrcoef(CANCER.T))[:-4:-1]
    assert_allclose(fit.explained_variance_, expected)


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("counts", [[12, 5, 20], 30])
def test_every_form_of_the_data_gives_the_same_fit(counts, positive):
    data = np.maximum(WIDE, 0.0)
    model = SparsePCA(3, n_nonzero=counts, positive=positive)
    expected, matrix = model.fit(data).components_, np.cov(data.T)
    assert_sound(model, data)
    for other in scipy.sparse.csr_array(data), np.tile(data, (20, 1)), 1e-40 * data:
        assert_allclose(model.fit(other).components_, expected, atol=1e-7)
    for other in matrix, scipy.sparse.csr_array(matrix):
        fit = model.set_params(covariance=True).fit(other)
        assert_allclose(fit.components_, expected, atol=1e-7)


@pytest.mark.parametrize("counts", [[1, 1, 1], [2, 1, 6], 12])
def test_ties_of_standardised_variables_are_broken_alike_in_every_form(counts):
    model = SparsePCA(3, n_nonzero=counts, scale=True)
    expected = model.fit(WIDE).components_
    assert_allclose(model.fit(scipy.sparse.csr_array(WIDE)).components_, expected, atol=1e-7)


def test_weights_are_repeated_rows():
    weights, model = np.arange(40) % 4, SparsePCA(2, n_nonzero=[9, 6])
    expected = model.fit(np.repeat(WIDE, weights, axis=0)).components_
    for data in WIDE, scipy.sparse.csr_array(WIDE):
        assert_allclose(model.fit(data, sample_weight=weights).components_, expected, atol=1e-7)


def test_positive_components_keep_to_one_side_of_a_contrast():
    rng = np.random.default_rng(0)
    truth = scipy.linalg.block_diag([3, 3, 3, 3, -4, -4], [2, 2, 2], np.zeros(31))
    data = rng.standard_normal((400, 3)) @ truth + 0.1 * rng.standard_normal((400, 40))
    fit = SparsePCA(2, n_nonzero=[4, 3], positive=True).fit(data)
    assert [np.flatnonzero(row).tolist() for row in fit.components_] == [[0, 1, 2, 3], [6, 7, 8]]
    assert fit.components_.min() == 0.0
    assert_sound(fit, data)


@pytest.mark.parametrize("counts", [600, [600] * 4])
def test_positive_counts_that_allow_everything_lose_nothing(counts):
    free = SparsePCA(4, 0.0, positive=True).fit(WIDE)
    fit = SparsePCA(4, n_nonzero=counts, positive=True).fit(WIDE)
    assert fit.components_.min() == 0.0
    assert_sound(fit, WIDE)
    assert fit.explained_variance_.sum() >= (1 - 1e-9) * free.explained_variance_.sum()


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize(
    "data",
    [WIDE[:2, :12], np.tile(WIDE[:, :3], 4), np.eye(12), WIDE[:, :12] * np.logspace(-8, 8, 12)],
    ids=["rank 1", "duplicates", "equal variances", "graded"],
)
def test_degenerate_data(data, positive):
    fit = SparsePCA(4, n_nonzero=[4, 3, 3, 2], positive=positive).fit(data)
    assert_allclose(fit.components_ @ fit.components_.T, np.eye(4), rtol=0, atol=1e-10)
    assert np.all(np.array(sizes(fit)) <= [4, 3, 3, 2])
    assert 0 < fit.explained_variance_ratio_.sum() <= fit.score(data) + 1e-9


def test_more_starts_never_lose_and_a_seed_repeats():
    one, again, many = (
        SparsePCA(4, n_nonzero=[8] * 4, scale=True, n_starts=n, history=True).fit(WIDE)
        for n in (1, 1, 4)
    )
    assert_array_equal(one.components_, again.components_)
    assert many.explained_variance_.sum() >= one.explained_variance_.sum()
    assert one.history_.fun[-1] == pytest.approx(-39 * one.explained_variance_.sum())


@pytest.mark.parametrize(
    ("p", "counts", "message"),
    [
        (2, [3], "needs one for each of n_components=2"),
        (2, [], "is empty"),
        (2, [3, 0], r"n_nonzero\[1\] must be at least 1"),
        (2, [3, 2.5], r"n_nonzero\[1\] must be an integer"),
        (2, [[3], [2]], r"n_nonzero\[0\] must be an integer"),
        (2, "32", "n_nonzero must be an integer"),
        (3, 2, "give a list"),
        (0.8, [3, 2], "cannot be a share"),
        (None, [1] * 31, "more than the 30"),
    ],
)
def test_bad_counts_name_their_cause(p, counts, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SparsePCA(p, n_nonzero=counts).fit(CANCER)


@pytest.mark.parametrize(("counts", "positive"), [([3, 3], False), (6, False), ([9, 9], True)])
def test_a_default_integer_of_32_bits_changes_nothing(monkeypatch, counts, positive):
    """As with NumPy 1 on Windows."""

    def narrowed(function):
        def call(*args, **keywords):
            a = function(*args, **keywords)
            is_default = a.dtype == np.int64 and len(args) < 3 and "dtype" not in keywords
            is_default &= not any(arg is np.int64 for arg in args)
            return a.astype(np.int32) if is_default else a

        return call

    model = SparsePCA(2, n_nonzero=counts, positive=positive, scale=True)
    expected = model.fit(CANCER).components_
    for name in "arange", "array":
        monkeypatch.setattr(np, name, narrowed(getattr(np, name)))
    assert_array_equal(model.fit(CANCER).components_, expected)


@pytest.mark.parametrize("seed", range(4))
def test_a_total_among_few_variables_is_near_the_best_of_smaller_totals_and_more_starts(seed):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(100, 5)) @ (rng.normal(size=(5, 11)) * (rng.random((5, 11)) < 0.4))
    data += 0.5 * rng.normal(size=data.shape)
    shares = [
        SparsePCA(5, n_nonzero=total, scale=True, n_starts=starts).fit(data).explained_variance_
        for total, starts in [(13, 1), (14, 1), (15, 5), (15, 1)]
    ]
    assert shares[-1].sum() > 0.99 * np.sum(shares, axis=1).max()


@pytest.mark.parametrize("scale", [2, 1e2, 1e5])
def test_single_precision_changes_no_choice(scale):
    """Wide samples are searched in it, and their covariance is not."""
    data = WIDE * np.r_[scale * np.arange(1, 7), np.ones(594)]
    model = SparsePCA(None, n_nonzero=[1] * 6 + [10, 10])
    expected = model.fit(data).components_
    model.set_params(covariance=True)
    assert_array_equal(model.fit(np.cov(data.T)).components_ != 0, expected != 0)
