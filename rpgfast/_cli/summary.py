"""A run's summary, as data for JSON."""

import argparse
from typing import Any

import numpy as np

from .. import __version__
from .._base.checks import Array
from .readers import Dataset
from .steps import Watched

FORMAT_VERSION = 1

Summary = dict[str, Any]


def _parameters(model: Any) -> Summary:
    return {name: value for name, value in model.get_params().items() if name != "history"}


def _used(row: Array, names: list[str], kind: str, frequency: Any, j: int) -> list[Summary]:
    """The non-zero entries of component j, largest first."""
    return [
        {"variable": names[i], "index": int(i), kind: float(row[i])}
        | ({} if frequency is None else {"frequency": float(frequency[j, i])})
        for i in sorted(np.flatnonzero(row), key=lambda i: -abs(row[i]))
    ]


def _plain(values: Any) -> Any:
    """As lists, and with null for NaN, which JSON lacks."""
    values = np.asarray(values)
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _of_run(arguments: argparse.Namespace, fitted: Watched, stable: Watched) -> Summary:
    model, tuning, stability = fitted.value, None, None
    if arguments.tune:
        results = {name: _plain(values) for name, values in model.cv_results_.items()}
        tuning = {"parameters": _parameters(model), "results": results}
    if stable.value is not None:
        similarity = _plain(np.median(stable.value.similarity, axis=0))
        stability = {"n_resamples": arguments.stability, "similarity": similarity}
    return {
        "format_version": FORMAT_VERSION,
        "rpgfast_version": __version__,
        "command": arguments.command,
        "n_components": int(model.n_components_),
        "parameters": _parameters(getattr(model, "best_estimator_", model)),
        "route": model.route_,
        "converged": fitted.converged,
        "n_iter": int(model.n_iter_),
        "label": arguments.label,
        "tuning": tuning,
        "stability": stability,
        "warnings": fitted.warnings + stable.warnings,
    }


def of_components(
    source: str, data: Dataset, arguments: argparse.Namespace, fitted: Watched, stable: Watched
) -> Summary:
    model, names = fitted.value, data.variable_names()
    frequency = getattr(stable.value, "frequency", None)
    return _of_run(arguments, fitted, stable) | {
        "input": source,
        "n_samples": None if model.covariance else data.values.shape[0],
        "n_features": len(names),
        "sample_weight": arguments.sample_weight,
        "n_nonzero": int(np.count_nonzero(model.components_)),
        "explained_variance_ratio": float(model.explained_variance_ratio_.sum()),
        "notes": data.notes,
        "components": [
            {
                "name": f"PC{j + 1}",
                "explained_variance": float(model.explained_variance_[j]),
                "explained_variance_ratio": float(model.explained_variance_ratio_[j]),
                "loadings": _used(row, names, "loading", frequency, j),
            }
            for j, row in enumerate(model.components_)
        ],
    }


def of_pairs(
    x: Dataset, y: Dataset, arguments: argparse.Namespace, fitted: Watched, stable: Watched
) -> Summary:
    model, summary = fitted.value, _of_run(arguments, fitted, stable)
    summary["n_samples"] = x.values.shape[0]
    pairs = [
        {"name": f"Pair{j + 1}", "correlation": float(correlation)}
        for j, correlation in enumerate(model.correlations_)
    ]
    if arguments.tune:
        held_out = zip(model.held_out_correlations_, model.p_values_, strict=False)
        for pair, (correlation, p_value) in zip(pairs, held_out, strict=False):
            pair |= {"held_out_correlation": _plain(correlation), "p_value": _plain(p_value)}
    for view, path, data in zip("xy", arguments.files, (x, y), strict=True):
        names, weights = data.variable_names(), getattr(model, f"{view}_weights_")
        summary[view] = {"input": str(path), "n_features": len(names), "notes": data.notes}
        for j, pair in enumerate(pairs):
            frequency = frequencies(stable.value, view)
            pair[f"{view}_weights"] = _used(weights[:, j], names, "weight", frequency, j)
    return summary | {"pairs": pairs}


def frequencies(found: Any, view: str) -> Any:
    return getattr(found, "frequency" if view == "x" else "y_frequency", None)
