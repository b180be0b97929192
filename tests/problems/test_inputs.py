"""Every form of data gives the same problem, and bad input is refused by name."""

import gc
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import reference
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from threadpoolctl import threadpool_limits

import rpgfast
from rpgfast import compressed_modes, oblique_spca, solve, stiefel_spca
from rpgfast.kernels.runtime.calls import all_kernels

each_model = pytest.mark.parametrize("model", [stiefel_spca, oblique_spca])
A = rpgfast.datasets.random_data(10, 30)


def read_only(a, folder):
    a = a.copy()
    a.flags.writeable = False
    return a


def mapped(a, folder):
    np.save(folder / "a.npy", a)
    return np.load(folder / "a.npy", mmap_mode="r")


LAYOUTS = {
    "int": lambda a, _: a.astype(np.int8),
    "bool": lambda a, _: a.astype(bool),
    "float32": lambda a, _: a.astype(np.float32),
    "big-endian": lambda a, _: a.astype(">f8"),
    "object": lambda a, _: a.astype(object),
    "Fortran": lambda a, _: np.asfortranarray(a),
    "strided": lambda a, _: np.repeat(a, 2, axis=1)[::-1, ::2][::-1],
    "list": lambda a, _: a.tolist(),
    "DataFrame": lambda a, _: pd.DataFrame(a),
    "read-only": read_only,
    "memory-mapped": mapped,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("shape", [(12, 40), (40, 12)])
def test_any_layout_gives_the_same_result_without_compiling(layout, shape, tmp_path):
    a, x0 = 1.0 * (np.random.default_rng(0).random(shape) < 0.4), np.eye(shape[1], 2)
    expected = solve(stiefel_spca(a, 2, 0.5, center=True), x0=x0)
    built = [kernel for kernel in all_kernels if kernel._dispatcher]
    (tmp_path / "x0").mkdir()
    problem = stiefel_spca(LAYOUTS[layout](a, tmp_path), 2, 0.5, center=True)
    assert_array_equal(solve(problem, x0=LAYOUTS[layout](x0, tmp_path / "x0")).x, expected.x)
    assert built == [kernel for kernel in all_kernels if kernel._dispatcher]
    assert all(len(kernel._dispatcher.signatures) == 1 for kernel in built)


def spiked(m, n):
    rng = np.random.default_rng(m)
    a = rng.standard_normal((m, n)) + 0.5
    for k in range(3):
        a[:, 6 * k : 6 * k + 6] += (6 - k) * rng.standard_normal((m, 1))
    return a * (rng.random((m, n)) < 0.5)


@each_model
@pytest.mark.parametrize("shape", [(30, 90), (90, 30), (230, 260), (40, 9000)])
@pytest.mark.parametrize("center", [False, True])
def test_data_forms_agree(model, shape, center):
    a = spiked(*shape)
    b = a - center * a.mean(axis=0)
    lam = 0.02 * np.linalg.norm(b, 2) ** (2 if model is stiefel_spca else 4)
    expected = solve(model(b, 3, lam))
    name = model.__name__.removesuffix("_spca")
    found = reference.audit(reference.MODELS[name](b, 3, lam), expected.x)
    assert expected.success and found.stationarity <= 1.05 * expected.tol
    forms = a, scipy.sparse.csc_array(a), scipy.sparse.coo_matrix(a), aslinearoperator(a)
    problems = [model(form, 3, lam, center=center) for form in forms]
    if shape[1] < 1000:
        c = b.T @ b
        forms = c, scipy.sparse.csr_array(c), aslinearoperator(c)
        problems += [model(form, 3, lam, covariance=True) for form in forms]
    for problem in problems:
        result = solve(problem)
        assert result.success
        assert result.fun == pytest.approx(expected.fun, rel=1e-7)
        assert_allclose(result.x, expected.x, atol=1e-4)


@pytest.mark.parametrize("varying", [0, 5])
def test_constant_sparse_columns_are_centred_exactly(varying):
    a = np.full((300, 400), 1e8 / 3)
    a[:, :varying] = np.random.default_rng(0).standard_normal((300, varying))
    sparse = scipy.sparse.csr_array(a)
    result, expected = (solve(stiefel_spca(form, 2, 0.0, center=True)) for form in (sparse, a))
    assert result.success and result.fun == pytest.approx(expected.fun, rel=1e-12)
    assert_array_equal(sparse.toarray(), a)


def test_large_dense_products_are_split_without_changing_them():
    a = rpgfast.datasets.random_data(37, 60_011)
    problem = stiefel_spca(a, 18, 1.0)
    with threadpool_limits(1):
        alone = solve(problem, max_iter=3)
    assert_array_equal(solve(problem, max_iter=3).x, alone.x)
    assert_allclose(alone.x.T @ alone.x, np.eye(18), atol=1e-12)
    found = reference.audit(reference.stiefel_spca(a, 18, 1.0), alone.x)
    assert_allclose([alone.fun, alone.stationarity], [found.fun, found.stationarity], rtol=1e-4)


def test_a_large_sparse_product_is_split_without_changing_it():
    rng = np.random.default_rng(0)
    a = scipy.sparse.random(3000, 300, 0.5, random_state=rng)
    x = rng.standard_normal((300, 11))
    problem = stiefel_spca(a, 11, 0.0, center=True)
    dense = a.toarray()
    expected = -(np.linalg.norm((dense - dense.mean(axis=0)) @ x) ** 2)
    with threadpool_limits(1):
        alone = problem.objective(x)
    assert alone == problem.objective(x) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "top", [[5, 5, 5, 5, 1], [5, 3, 3, 3, 3, 3], [2, 1], [0]], ids=lambda top: str(top)
)
def test_the_truncated_start_finds_repeated_and_zero_singular_values(top):
    values = np.pad(np.array(top, float), (0, 400 - len(top)))
    values[10:] = 0.5 * np.linspace(0, 1, 390) * (len(top) > 2)
    a = scipy.sparse.diags(values)
    x0 = stiefel_spca(a, 4, 0.0).x0
    assert_allclose(x0.T @ x0, np.eye(4), atol=1e-12)
    assert_allclose(np.linalg.norm(a @ x0, axis=0), values[:4], atol=1e-7)
    assert oblique_spca(a, 4, 0.0).objective(x0) < 1e-12


def test_wide_sparse_data_is_never_densified():
    a = scipy.sparse.random(2000, 20_000, 0.001, random_state=np.random.default_rng(0))
    solve(stiefel_spca(a.tocsr()[:50, :300], 2, 0.1), max_iter=1)
    tracemalloc.start()
    result = solve(stiefel_spca(a, 2, 0.1, center=True), max_iter=5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.nit == 5 and peak < 0.1 * 8 * 2000 * 20_000


def test_compressed_modes_takes_every_form_of_h():
    h = rpgfast.datasets.free_electron(48, 10.0)
    forms = h, h.toarray(), aslinearoperator(h)
    results = [solve(compressed_modes(form, 2, 0.5)) for form in forms]
    assert all(result.success for result in results)
    assert_allclose([result.fun for result in results], results[0].fun, rtol=1e-4)
    plain = solve(compressed_modes(h - 5 * scipy.sparse.eye(48), 3, 0.0))
    assert plain.fun == pytest.approx(np.linalg.eigvalsh(h.toarray())[:3].sum() - 15)


def test_a_problem_keeps_its_own_copy_and_shares_equal_ones():
    a = A.copy()
    first, second = stiefel_spca(a, 2, 0.5), oblique_spca(a.copy(), 3, 0.1)
    assert first.smooth._operator is second.smooth._operator
    before = solve(first).x
    a[3, 7] += 1
    assert stiefel_spca(a, 2, 0.5).smooth._operator is not first.smooth._operator
    first.x0[:] = 0
    gc.collect()
    assert_array_equal(solve(first).x, before)


def test_one_column_takes_a_vector_of_weights():
    problem, weights = stiefel_spca(A, 1, 0.5), np.linspace(0.1, 2, 30)
    solve(problem.with_lam([0.5]))  # leaves a workspace for weights of another kind
    vector, column = (problem.with_lam(lam) for lam in (weights, rpgfast.L1(weights[:, None])))
    assert_array_equal(solve(vector).x, solve(column).x)
    paths = (rpgfast.solve_path(form, [0.5, 1, 2]) for form in (vector, column))
    assert all(ours.fun == theirs.fun for ours, theirs in zip(*paths, strict=True))


def with_entry(value):
    a = A.astype(np.result_type(float, value))
    a[2, 3] = value
    return a


BAD_DATA = [
    (with_entry(np.nan), "A contains NaN"),
    (with_entry(np.nan).T, "A contains NaN"),
    (with_entry(-np.inf), "A contains infinity"),
    (scipy.sparse.csr_array(with_entry(np.nan)), "A contains NaN"),
    (aslinearoperator(with_entry(np.nan)), "product with A contains NaN"),
    (with_entry(1j), "A is complex"),
    (scipy.sparse.csr_array(with_entry(1j)), "A is complex"),
    (np.ma.masked_greater(A, 0), "A is a masked array"),
    (list(np.ma.masked_greater(A, 0)), "A is a masked array"),
    (np.array([[np.complex128(1j), 1], [2, 3]], object), "A is complex"),
    (np.zeros((0, 5)), "A is empty"),
    (A[0], "A must have two dimensions"),
    (A[None], "A must have two dimensions"),
    ([[1, 2], [3]], "A must be an array of real numbers"),
    ([["1", "2"], ["3", "4"]], "A must hold real numbers"),
    (pd.DataFrame({"a": [1, 2], "b": ["x", "y"]}), "A must hold real numbers"),
    (LinearOperator(A.shape, A.dot, dtype=float), "A must define rmatvec"),
    (A * 1e200, "A has entries of size"),
    (A * 1e-200, "A has entries of size"),
    (A * 1e100, "too extreme"),
]


@each_model
@pytest.mark.parametrize("a, message", BAD_DATA)
def test_bad_data_is_refused(model, a, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model(a, 2, 1.0)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: stiefel_spca(A, 0, 1.0), "p must be between 1 and 30"),
        (lambda: oblique_spca(A, 31, 1.0), "p must be between 1 and 30"),
        (lambda: stiefel_spca(A, 2.0, 1.0), "p must be an integer"),
        (lambda: stiefel_spca(A, 2, -1), "lam must be at least 0"),
        (lambda: stiefel_spca(A, 2, [1, -1]), "lam must be at least 0"),
        (lambda: stiefel_spca(A, 2, np.nan), "lam must be finite"),
        (lambda: stiefel_spca(A, 2, "1"), "lam must hold real numbers"),
        (lambda: stiefel_spca(A, 2, np.ones(30)), "lam must be a number or have shape"),
        (lambda: stiefel_spca(A, 2, 1.0, covariance=True), "A must be square"),
        (lambda: stiefel_spca(A[:, :10], 2, 1.0, covariance=True), "A must be symmetric"),
        (lambda: stiefel_spca(-np.eye(3), 2, 1.0, covariance=True), "negative diagonal"),
        (lambda: stiefel_spca(aslinearoperator(-np.eye(3)), 2, 1, covariance=True), "negative var"),
        (lambda: rpgfast.Problem(rpgfast.Stiefel(9, 2), stiefel_spca(A, 2, 1).smooth), "built for"),
        (lambda: rpgfast.Problem(rpgfast.Oblique(30), oblique_spca(A, 2, 1).smooth), "built for"),
        (lambda: compressed_modes(aslinearoperator(A[:, :10]), 2, 1.0), "H must be symmetric"),
        (lambda: compressed_modes(np.eye(3), 4, 1.0), "p must be between 1 and 3"),
        (lambda: stiefel_spca(A, 2, 1.0, center="False"), "center must be True or False"),
        (lambda: oblique_spca(A, 2, 1.0, covariance="no"), "covariance must be True or False"),
        (lambda: solve(A), "problem must be a rpgfast.Problem"),
    ],
)
def test_bad_problems_are_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"method": "newton"}, "method must be one of"),
        ({"x0": np.ones((30, 2))}, "x0 is not on the manifold"),
        ({"x0": np.eye(30, 3)}, r"x0 must have shape \(30, 2\)"),
        ({"x0": np.full((30, 2), np.nan)}, "x0 contains NaN"),
        ({"x0": np.full((30, 2), 1e200)}, "x0 is not on the manifold"),
        ({"tol": -1}, "tol must be at least 0"),
        ({"max_iter": 1.5}, "max_iter must be an integer"),
        ({"max_time": np.nan}, "max_time must be finite"),
        ({"n_starts": 0}, "n_starts must be at least 1"),
        ({"random_state": -1}, "random_state must be"),
        ({"history": "no"}, "history must be True or False"),
        ({"callback": 3}, "callback must be callable"),
        ({"options": {"period": 3}}, "which method 'auto' lacks"),
        ({"method": "parpg", "options": {"shrink": 1}}, "shrink'. must be below 1"),
        ({"method": "parpg", "options": {"min_period": 9}}, "min_period <= period"),
    ],
)
def test_bad_settings_are_refused(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(stiefel_spca(A, 2, 1.0), **keywords)


@pytest.mark.parametrize(
    "call",
    [
        lambda: stiefel_spca(np.broadcast_to(1.0, (10**5, 10**7)), 2, 1.0),
        lambda: stiefel_spca(np.broadcast_to(1.0, (10**7, 10**6)), 2, 1.0),
        lambda: stiefel_spca(scipy.sparse.coo_array((10, 10**7)), 10**5, 1.0),
        lambda: solve(rpgfast.Problem(rpgfast.Euclidean(10**8, 10**4), rpgfast.Smooth(len))),
        lambda: solve(rpgfast.Problem(rpgfast.Stiefel(10**8, 10**4), rpgfast.Smooth(len))),
    ],
)
def test_a_request_beyond_memory_is_refused_with_its_size(call):
    with pytest.raises(MemoryError, match=r"needs about [\d,.]+ GiB"):
        call()
