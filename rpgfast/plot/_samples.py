"""Plots with a point for each sample."""

import collections
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._analysis.fitted import is_cca, weights_of
from .._base import checks
from .._base.checks import Array
from . import _common as common

_MARKERS = "os^DvP<X>*p"  # one more than there are colours, so that no two classes look alike
_MOST_CLASSES = 20
_UNLABELLED = "", "nan", "None", "<NA>", "NaT"
_MOST_ARROWS = 12


def _classes(labels: Any) -> dict[str, Any]:
    """Each class's rows, in the labels' own order. The rarest of very many are joined."""
    texts = np.array([str(label) for label in labels])
    counts = collections.Counter(text for text in texts.tolist() if text not in _UNLABELLED)
    kept = [name for name, _ in counts.most_common(_MOST_CLASSES - (len(counts) > _MOST_CLASSES))]
    declared = getattr(getattr(labels, "dtype", None), "categories", None)
    try:
        kept.sort(key=float if declared is None else list(map(str, declared)).index)
    except ValueError:
        kept.sort()
    classes = {name: texts == name for name in kept}
    if (rest := ~np.isin(texts, kept)).any():
        classes["(other)" if len(kept) < len(counts) else "(no label)"] = rest
    return classes


def _points(ax: Axes, points: Array, labels: Any, alpha: float = 0.85) -> None:
    if labels is not None and np.shape(labels) != (len(points),):
        raise ValueError(f"labels must have shape {(len(points),)}, not {np.shape(labels)}")
    area = np.prod(common.room(ax))
    style = {"s": np.clip(6 * area / len(points), 2, 24), "alpha": alpha, "linewidths": 0}
    if labels is None:
        ax.scatter(*points.T, **style)
    elif np.asarray(labels).dtype.kind in "fiu" and len(np.unique(labels)) > _MOST_CLASSES:
        dots = ax.scatter(
            points[:, 0], points[:, 1], c=np.asarray(labels), plotnonfinite=True, **style
        )
        dots.set_cmap(dots.get_cmap().with_extremes(bad="0.7"))
        ax.figure.colorbar(dots, ax=ax, pad=0.02, label=getattr(labels, "name", None))
    else:
        classes, handles = _classes(labels), []
        for k, (name, rows) in enumerate(classes.items()):
            colour = "0.75" if name in ("(other)", "(no label)") else f"C{k}"
            marker = _MARKERS[k % len(_MARKERS)]
            handles.append(ax.scatter(*points[rows].T, color=colour, marker=marker, **style))
        for handle in common.legend_above(ax, handles, list(classes)).legend_handles:
            handle.set(sizes=[20], alpha=1.0)


def _chosen(model: Any, components: Sequence[int] | int | None) -> list[int]:
    p = len(weights_of(model)[0])
    wanted = range(min(p, 2)) if components is None else np.atleast_1d(components).tolist()
    if not 1 <= len(wanted) <= 2:
        raise ValueError(f"components must be one or two indices, not {components!r}")
    return [checks.integer(j, "components", 0, p - 1) for j in wanted]


def _views(model: Any, X: Any, y: Any, labels: Any) -> tuple[list[Array], Any]:
    """The scores of each view given, and the labels, for which PCA's `y` may stand."""
    if is_cca(model) and y is not None:
        return list(map(np.asarray, model.transform(X, y))), labels
    return [np.asarray(model.transform(X))], y if labels is None else labels


def scores(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    labels: Any = None,
    components: Sequence[int] | int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The scores of samples on two components, or for CCA with `y`, on the two sides of a pair.

    Parameters
    ----------
    model : fitted estimator
        Of PCA or CCA.
    X, y : array or table
        The samples. For PCA, `y` stands for `labels`.
    labels : array of shape (n_samples,), optional
        Classes, which get a colour and a marker each; or over 20 numbers, which get a colour bar.
    components : int or (int, int), optional
        Counted from 0. By default the first two, or for CCA with `y`, the first. A single component
        of PCA is drawn against the sample's index.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
        The axes that it drew on.

    Examples
    --------
    >>> import rpgfast
    >>> X = rpgfast.datasets.synthetic_data(200, 30)
    >>> model = rpgfast.SparsePCA(2, n_nonzero=[4, 4]).fit(X)
    >>> ax = rpgfast.plot.scores(model, X, labels=[row // 40 for row in range(200)])
    >>> ax.figure.savefig("scores.png")
    """
    chosen, titles = _chosen(model, components), common.titles(model)
    views, labels = _views(model, X, y, labels)
    if len(views) == 2 and (components is None or len(chosen) == 1):
        columns = [view[:, chosen[0]] for view in views]
        names = [f"{titles[chosen[0]]}, score of {name}" for name in "Xy"]
    else:
        columns, names = [views[0][:, j] for j in chosen], [titles[j] for j in chosen]
        if len(chosen) == 1:
            columns, names = [np.arange(len(views[0]), dtype=float), *columns], ["sample", *names]
    _points(ax := common.axes(ax, 5.0, 4.5), np.column_stack(columns), labels)
    ax.set(xlabel=names[0], ylabel=names[1])
    return ax


def _spread(wanted: Array, gap: float) -> Array:
    """Rising heights between 0 and 1, near the rising ones wanted and at least `gap` apart."""
    offsets = gap * np.arange(len(wanted))
    slack = wanted - offsets
    level = 0.5 * (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1])
    return np.asarray(np.clip(level, gap / 2, 1 - gap * (len(wanted) - 0.5)) + offsets)


def _arrows(ax: Axes, tips: Array, names: list[str], colours: list[str], points: Array) -> None:
    """Names stand in a column on each side, since those at the tips would overlap."""
    width, height = common.room(ax, "x-small")
    names = [common.shortened(name, 0.21 * width) for name in names]
    share = min(common.LETTER * max(map(len, names)) / (width - 8), 0.27)  # for each column
    every = np.vstack([points, tips, [0.0, 0.0]])
    span = np.ptp(every, axis=0) + 1e-12
    margin = span * [0.02 + share / (1 - 2 * share), 0.04]
    low, high = every.min(axis=0) - margin, every.max(axis=0) + margin
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    wanted = (tips[:, 1] - low[1]) / (high[1] - low[1])
    halves = np.array_split(np.argsort(tips[:, 0], kind="stable"), 2)
    for side, members in enumerate(halves):
        members = members[np.argsort(tips[members, 1], kind="stable")]
        heights = _spread(wanted[members], 1.5 / max(height - 14, 10))
        for i, level in zip(members, heights, strict=True):
            arrow = {"arrowstyle": "->", "color": colours[i], "shrinkA": 0, "shrinkB": 0}
            ax.annotate("", tips[i], (0, 0), arrowprops={"linewidth": 0.8, **arrow})
            lead = {"arrowstyle": "-", "color": "0.5", "linewidth": 0.4, "relpos": (1 - side, 0.5)}
            ax.annotate(
                names[i],
                tips[i],
                (0.01 + 0.98 * side, level),
                textcoords="axes fraction",
                ha=("left", "right")[side],
                va="center",
                color=colours[i],
                fontsize="x-small",
                parse_math=False,
                arrowprops={"shrinkA": 0, "patchA": None, **lead},
            )


def biplot(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    labels: Any = None,
    names: Iterable[Any] | None = None,
    y_names: Iterable[Any] | None = None,
    components: Sequence[int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The scores of X on two components, with arrows for the variables of largest weight.

    An arrow shows a variable's two loadings, stretched along each axis to the range of the scores.
    For CCA those are its correlations with its view's scores, and the variables of y are red.

    Parameters
    ----------
    model : fitted estimator
        Of PCA or CCA.
    X, y : array or table
        The samples. For PCA, `y` stands for `labels`.
    labels : array of shape (n_samples,), optional
        As in `scores`.
    names, y_names : iterable, optional
        Of the variables; by default those of the fitted tables.
    components : (int, int), optional
        Counted from 0. By default the first two.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
        The axes that it drew on.

    Examples
    --------
    >>> import rpgfast
    >>> X = rpgfast.datasets.synthetic_data(200, 30)
    >>> model = rpgfast.SparsePCA(2, n_nonzero=[4, 4]).fit(X)
    >>> rpgfast.plot.biplot(model, X).figure.savefig("biplot.png")
    """
    if len(chosen := _chosen(model, components)) < 2:
        raise ValueError("a biplot needs two components")
    views, labels = _views(model, X, y, labels)
    points, titles, ax = views[0][:, chosen], common.titles(model), common.axes(ax, 6.4, 5.0)
    _points(ax, points, labels, 0.6)

    weights = weights_of(model)
    directions = [model.x_loadings_.T, model.y_loadings_.T] if is_cca(model) else weights
    most = min(_MOST_ARROWS, max(int(common.room(ax)[1] / 3), 4)) // len(weights)
    tips, texts, colours = [], [], []
    for own, (rows, given) in enumerate(zip(weights, (names, y_names), strict=False)):
        known = common.variable_names(model, own, given, rows.shape[1])
        for i in common.leading_variables(np.abs(rows[chosen]), most):
            tips.append(directions[own][chosen, i])
            texts.append(str(i) if known is None else known[i])
            colours.append(("0.1", "#b40426")[own])
    reach = np.quantile(np.abs(points), 0.98, axis=0)
    _arrows(ax, tips * (reach / np.abs(tips).max()), texts, colours, points)
    ax.set(xlabel=titles[chosen[0]], ylabel=titles[chosen[1]])
    return ax
