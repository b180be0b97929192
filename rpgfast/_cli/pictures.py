"""The files that `--plot` writes."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.base import clone

from .. import plot
from .outputs import Files
from .readers import Dataset
from .steps import watched

_FEW_CLASSES = 20  # that a legend can name
_PATH_ALPHAS = (0.0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.7, 1.0)


def _png(draw: Callable[..., Any], *subject: Any, title: str = "", **keywords: Any) -> bytes:
    figure, buffer = Figure(figsize=(9, 5), layout="constrained"), io.BytesIO()
    draw(*subject, ax=figure.add_subplot(), **keywords)
    if title:
        figure.suptitle(title)
    figure.savefig(buffer, format="png", dpi=120)
    return buffer.getvalue()


def _labels(data: Dataset) -> Any:
    """As numbers if they all are, so that a measurement such as age gets a scale of colours."""
    try:
        numbers = [float(label or "nan") for label in data.classes or ()]
    except ValueError:
        return data.classes
    return numbers if len(set(data.classes or ())) > _FEW_CLASSES else data.classes


def _path(model: Any, data: Dataset) -> list[Any]:
    """The same model from dense to very sparse, as far as it converges."""
    plain = clone(model).set_params(n_components=model.n_components_, n_nonzero=None)
    plain.set_params(refit=model.refits, history=True, verbose=False)
    fits = (clone(plain).set_params(alpha=alpha) for alpha in _PATH_ALPHAS)
    runs = (watched(fit.fit, data.values, sample_weight=data.weights) for fit in fits)
    return [run.value for run in runs if run.converged]


def _convergence(model: Any, path: list[Any]) -> Files:
    """A search for counts ends with a solve that starts at its answer, so that shows nothing."""
    if model.history_ is not None and model.route_ != "counts":
        yield "convergence.png", _png(plot.convergence, model)
    elif penalised := [fit for fit in path if fit.alpha]:
        count = np.count_nonzero(model.components_)
        like = min(penalised, key=lambda fit: abs(np.count_nonzero(fit.components_) - count))
        title = "Counts are found by a search. This is the fit of path.png that is nearest to them."
        yield (
            "convergence.png",
            _png(plot.convergence, {f"alpha = {like.alpha}": like}, title=title),
        )


def of_components(model: Any, data: Dataset, found: Any) -> Files:
    names, fit = data.variable_names(), getattr(model, "best_estimator_", model)
    yield "loadings.png", _png(plot.loadings, model, names)
    yield "scree.png", _png(plot.scree, model)
    if not model.covariance:
        yield "scores.png", _png(plot.scores, model, data.values, labels=_labels(data))
        if model.n_components_ > 1:
            picture = _png(plot.biplot, model, data.values, labels=_labels(data), names=names)
            yield "biplot.png", picture
    if fit is not model:
        yield "tuning.png", _png(plot.tuning, model)
    if found is not None:
        yield "stability.png", _png(plot.stability, found, names)
    path = _path(fit, data)
    yield from _convergence(fit, path)
    yield "path.png", _png(plot.path, path or [fit], chosen=fit)


def of_pairs(model: Any, x: Dataset, y: Dataset, found: Any) -> Files:
    for view, data in zip("xy", (x, y), strict=True):
        names = data.variable_names()
        yield f"{view}_weights.png", _png(plot.loadings, model, names, view=view)
        if found is not None:
            yield f"{view}_stability.png", _png(plot.stability, found, names, view=view)
    yield "scree.png", _png(plot.scree, model)
    yield "scores.png", _png(plot.scores, model, x.values, y.values, labels=_labels(x))
    if model.n_components_ > 1:
        named = {"labels": _labels(x), "names": x.variable_names(), "y_names": y.variable_names()}
        yield "biplot.png", _png(plot.biplot, model, x.values, y.values, **named)
    if hasattr(model, "cv_results_"):
        yield "tuning.png", _png(plot.tuning, model)
