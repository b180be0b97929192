import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_wine

import rpgfast
from rpgfast import SparsePCA, plot

WINE = load_wine(as_frame=True).data
A = rpgfast.datasets.synthetic_data(20, 200)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_loadings_of_an_estimator_are_named_and_zeros_blank(ax):
    frame = WINE.rename(columns={"ash": r"$\bad$"})
    fit = SparsePCA(3, scale=True).fit(frame)
    assert plot.loadings(fit, ax=ax) is ax
    assert [label.get_text() for label in ax.get_xticklabels()] == list(frame.columns)
    drawn = ax.collections[0].get_array()
    assert_array_equal(drawn.mask, fit.components_ == 0)
    assert_array_equal(drawn.filled(0), fit.components_)
    ax.figure.draw_without_rendering()  # a name is not a formula


def test_many_variables_become_stems(ax):
    result = rpgfast.solve(rpgfast.stiefel_spca(A, 2, 0.5))
    plot.loadings(result, ax=ax)
    for stems, column in zip(ax.collections, result.x.T, strict=True):
        ends = np.array(stems.get_segments())
        assert_array_equal(ends[:, 0, 0], np.flatnonzero(column))
        heights = ends[:, 0, 1] - ends[:, 1, 1]  # the axis points down
        assert_allclose(heights / 0.45 * abs(column).max(), column[column != 0], atol=1e-12)


def test_unused_variables_are_left_out_on_a_new_figure():
    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    ax = plot.loadings(np.eye(200)[:, [7, 150]])
    plt.close(ax.figure)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["7", "150"]


def test_convergence_draws_each_history(ax):
    problem = rpgfast.stiefel_spca(A, 2, 0.5)
    results = [rpgfast.solve(problem, method, history=True) for method in ("auto", "amanpg")]
    plot.convergence(results, against="time", ax=ax)
    assert [line.get_label() for line in ax.lines] == ["auto", "amanpg", "tol"]
    for line, result in zip(ax.lines, results, strict=False):
        assert_array_equal(line.get_xdata(), 1e3 * result.history.time)
        assert_array_equal(line.get_ydata(), result.history.stationarity)


def test_path_of_results_is_relative_to_pca(ax):
    problem = rpgfast.stiefel_spca(A, 1, 0.0)
    results = rpgfast.solve_path(problem, [1.0, 0.3, 0.0])
    counts, shares = plot.path(results, problem, ax=ax).lines[0].get_data()
    assert list(counts) == [np.count_nonzero(r.x) for r in results]
    assert_allclose(shares, [np.sum((A @ r.x) ** 2) / np.linalg.norm(A, 2) ** 2 for r in results])


def test_path_of_estimators_is_relative_to_the_total(ax):
    fits = [SparsePCA(2, alpha, scale=True).fit(WINE) for alpha in (0.5, 0.1)]
    shares = plot.path(iter(fits), ax=ax).lines[0].get_ydata()
    assert_allclose(shares, [fit.explained_variance_ratio_.sum() for fit in fits])


def test_misuse_is_explained(ax):
    result = rpgfast.solve(rpgfast.stiefel_spca(A, 2, 0.5))
    with pytest.raises(ValueError, match="history=True"):
        plot.convergence(result, ax=ax)
    with pytest.raises(TypeError, match="need their problem"):
        plot.path([result], ax=ax)
    with pytest.raises(TypeError, match="fitted SparsePCA"):
        plot.loadings(SparsePCA(), ax=ax)
    with pytest.raises(ValueError, match="1 names for 200"):
        plot.loadings(result, ["a"], ax=ax)
