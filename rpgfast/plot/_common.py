"""Axes, the room on them, legends, and the names of components and variables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from numpy.typing import NDArray

from .._analysis.fitted import is_cca, weights_of
from .._base.checks import Array

LETTER, LINE = 0.6, 1.2  # the room that text takes, relative to its size
COLOURS = 10  # in Matplotlib's cycle, and so the most components that can be told apart
_INSIDE = 0.775  # the share of their cell that Matplotlib gives to new axes, without the labels


def axes(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # picks a backend, which a caller with axes may not want

    return plt.subplots(figsize=(width, height), layout="constrained")[1]


def room(ax: Axes, font: str = "small") -> tuple[float, float]:
    """The width and height of the axes with their labels, in units of this font's size."""
    inches = np.divide(ax.get_position().size, _INSIDE) * ax.figure.bbox.size / ax.figure.dpi
    width, height = 72 * inches / FontProperties(size=font).get_size_in_points()
    return float(width), float(height)


def shortened(name: str, width: float) -> str:
    """To fit this width. Its end stays, since long names often differ only there."""
    most = max(int(width / LETTER), 7)
    tail = most // 3
    return name if len(name) <= most else f"{name[: most - tail - 1]}\u2026{name[-tail:]}"


def legend_above(ax: Axes, handles: list[Any], names: list[str]) -> Any:
    """Outside the axes, where it hides nothing, in as many columns as fit."""
    width, marker = 0.85 * room(ax, "x-small")[0], 2.2
    least = min(-(-len(names) // 4), 4)  # columns, to keep it low
    names = [shortened(name, width / least - marker) for name in names]
    columns = max(int(width / (LETTER * max(map(len, names)) + marker)), least)
    legend = ax.legend(
        handles,
        names,
        loc="lower right",
        bbox_to_anchor=(1.0, 1.0),
        ncols=columns,
        fontsize="x-small",
        frameon=False,
        handlelength=1.0,
        handletextpad=0.4,
        columnspacing=0.8,
        labelspacing=0.25,
        borderaxespad=0.0,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return legend


def short_titles(model: Any) -> list[str]:
    stem = "Pair " if is_cca(model) else "PC"
    return [f"{stem}{j + 1}" for j in range(len(weights_of(model)[0]))]


def titles(model: Any) -> list[str]:
    """With each component's share of the variance."""
    if is_cca(model):
        return short_titles(model)
    shares = zip(short_titles(model), model.explained_variance_ratio_, strict=True)
    return [f"{title} ({share:.1%})" for title, share in shares]


def view_index(model: Any, view: str) -> int:
    views = ["x", "y"] if is_cca(model) else ["x"]
    if view not in views:
        raise ValueError(f"view must be {' or '.join(map(repr, views))} here, not {view!r}")
    return views.index(view)


def variable_names(model: Any, own: int, names: Iterable[Any] | None, n: int) -> list[str] | None:
    """Those given, or else those that the model has for this view."""
    if names is None:
        names = getattr(model, ("feature_names_in_", "y_feature_names_in_")[own], None)
    if names is None:
        return None
    if len(labels := [str(name) for name in names]) != n:
        raise ValueError(f"there are {len(labels)} names for {n} variables")
    return labels


def largest(sizes: Array, most: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The rows and columns of the largest entries that are not zero, with the rows taking turns."""
    order = np.argsort(-sizes, axis=1, kind="stable")[:, :most]
    rows, columns = np.indices(order.shape)[0].T.ravel(), order.T.ravel()
    is_used = sizes[rows, columns] > 0
    return rows[is_used], columns[is_used]


def leading_variables(sizes: Array, most: int) -> NDArray[np.intp]:
    """At most this many different columns of `largest`, grouped by the row that chose them."""
    rows, columns = largest(sizes, most)
    first = np.sort(np.unique(columns, return_index=True)[1])[:most]
    return np.asarray(columns[first[np.argsort(rows[first], kind="stable")]])
