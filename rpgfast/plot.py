"""Plots. Each draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ._analysis import adjusted_variance
from ._base import checks, optional
from ._base.checks import Array
from ._problems import Problem
from ._results import Result

optional.require("matplotlib", "plot", "rpgfast.plot")

from matplotlib.axes import Axes  # noqa: E402
from matplotlib.ticker import MaxNLocator, PercentFormatter  # noqa: E402

__all__ = ["convergence", "loadings", "path"]

_MOST_NAMES = 50  # that fit along an axis


def _axes(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # picks a backend, which a caller with axes may not want

    return plt.subplots(figsize=(width, height), layout="constrained")[1]


def _fitted(model: Any, attribute: str) -> Any:
    if not hasattr(model, attribute):
        raise TypeError(f"expected a Result or a fitted SparsePCA, not {model!r}")
    return getattr(model, attribute)


def _loadings_grid(ax: Axes, rows: Array, names: list[str]) -> None:
    limit = np.abs(rows).max()
    p, n = rows.shape
    mesh = ax.pcolormesh(
        np.arange(n + 1) - 0.5,
        np.arange(p + 1) - 0.5,
        np.ma.masked_equal(rows, 0.0),
        cmap="coolwarm",  # grey in the middle, so that a small loading differs from a zero
        vmin=-limit,
        vmax=limit,
        edgecolors="white",
    )
    ax.figure.colorbar(mesh, ax=ax, label="loading (blank is zero)", pad=0.02)
    short = [name if len(name) <= 30 else f"{name[:29]}\u2026" for name in names]
    ax.set_xticks(range(n), short, rotation=50, ha="right", rotation_mode="anchor")
    for label in ax.get_xticklabels():
        label.set(parse_math=False, fontsize="small" if n > 20 else "medium")


def _loadings_stems(ax: Axes, rows: Array) -> None:
    for j, row in enumerate(rows):
        used = np.flatnonzero(row)
        colours = np.where(row[used] > 0, "#b40426", "#3b4cc0").tolist()
        ax.axhline(j, color="0.7", linewidth=0.6)
        ax.vlines(used, j, j - 0.45 * row[used] / np.abs(row).max(), colors=colours, linewidth=1.0)
    ax.set_xlim(-0.01 * rows.shape[1], 1.01 * rows.shape[1])
    ax.set_xlabel("variable's index (stems are relative to each component's largest loading)")


def loadings(fit: Any, names: Iterable[Any] | None = None, *, ax: Axes | None = None) -> Axes:
    """The loadings of a fitted `SparsePCA`, a `Result` or an (n, p) array.

    They are a grid of named variables. Beyond 50 variables the unused ones are left out, and if
    too many remain, the loadings are stems along the variables' indices.
    """
    if hasattr(fit, "get_params"):
        rows = _fitted(fit, "components_")
        titles = [f"PC{j + 1} ({r:.1%})" for j, r in enumerate(fit.explained_variance_ratio_)]
        names = getattr(fit, "feature_names_in_", None) if names is None else names
    else:
        rows = checks.real_array(fit.x if isinstance(fit, Result) else fit, "fit").T
        if rows.ndim != 2:
            raise ValueError(f"loadings must have shape (n, p), not {rows.T.shape}")
        checks.check_finite(rows, "fit")
        titles = [f"PC{j + 1}" for j in range(len(rows))]
    p, n = rows.shape
    labels = [str(name) for name in (range(n) if names is None else names)]
    if len(labels) != n:
        raise ValueError(f"there are {len(labels)} names for {n} variables")
    if not rows.any():
        raise ValueError("every loading is zero")

    shown = np.arange(n) if n <= _MOST_NAMES else np.flatnonzero(rows.any(axis=0))
    ax = _axes(ax, 9.0, min(2.2 + 0.45 * p, 12.0))
    if len(shown) > _MOST_NAMES:
        _loadings_stems(ax, rows)
    else:
        _loadings_grid(ax, rows[:, shown], [labels[i] for i in shown])
        if len(shown) < n:
            ax.set_xlabel(f"the {len(shown)} of {n} variables that are used")
    ax.set_yticks(range(p), titles)
    ax.set_ylim(p - 0.5, -0.5)
    return ax


def convergence(fits: Any, *, against: str = "iteration", ax: Axes | None = None) -> Axes:
    """Stationarity against "iteration" or "time", for fits made with `history=True`.

    `fits` is a `Result` or a fitted `SparsePCA`, a list of them, or a dict from labels to them.
    """
    if against not in ("iteration", "time"):
        raise ValueError(f"against must be 'iteration' or 'time', not {against!r}")
    if isinstance(fits, Mapping):
        labelled = list(fits.items())
    else:
        several = fits if isinstance(fits, Iterable) else [fits]
        labelled = [(getattr(fit, "method", "SparsePCA"), fit) for fit in several]
    histories: list[Any] = [
        fit.history if isinstance(fit, Result) else _fitted(fit, "history_") for _, fit in labelled
    ]
    if not histories or any(history is None for history in histories):
        raise ValueError("there is no history to plot: solve or fit with history=True")

    ax = _axes(ax)
    for (label, _), history in zip(labelled, histories, strict=True):
        count = len(history.time)
        x = 1e3 * history.time if against == "time" else np.arange(count)
        ax.plot(x, history.stationarity, marker="o", markevery=[count - 1], label=str(label))
    tolerances = {fit.tol for _, fit in labelled if isinstance(fit, Result)}
    if len(tolerances) == 1 and (tol := tolerances.pop()) > 0:
        ax.axhline(tol, color="0.4", linestyle=":", label="tol")
    if any((history.stationarity > 0).any() for history in histories):
        ax.set_yscale("log")
    if against == "iteration":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="time (ms)" if against == "time" else "iteration", ylabel="stationarity")
    ax.grid(alpha=0.3)
    ax.legend()
    return ax


def path(
    fits: Iterable[Any],
    problem: Problem | None = None,
    *,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Adjusted variance against the number of non-zero loadings.

    `fits` holds fitted `SparsePCA`s, whose variance is shown as a share of the total; or the
    results of `solve_path` on `problem`, whose variance is shown as a share of dense PCA's.
    """
    if problem is None:
        fits = list(fits)
        if any(isinstance(fit, Result) for fit in fits):
            raise TypeError("results need their problem: call path(results, problem)")
        xs = [_fitted(fit, "components_") for fit in fits]
        shares = [fit.explained_variance_ratio_.sum() for fit in fits]
    else:
        xs = [checks.point(_fitted(fit, "x"), problem.shape, "a result's x") for fit in fits]
        dense, *sparse = (
            adjusted_variance(problem.smooth.score_products(x))[1].sum()
            for x in (problem.default_start(0), *xs)
        )
        shares = [value / dense if dense else 1.0 for value in sparse]
    if not xs:
        raise ValueError("fits is empty")

    ax = _axes(ax)
    points = sorted(zip(map(np.count_nonzero, xs), shares, strict=True))
    ax.plot(*zip(*points, strict=True), marker="o", label=label)
    whole = "the total" if problem is None else "dense PCA's"
    ax.set(xlabel="non-zero loadings", ylabel=f"adjusted variance\n(share of {whole})")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    ax.grid(alpha=0.3)
    if label is not None:
        ax.legend()
    return ax
