"""A fit's summary, as data for JSON and as text for people."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._analysis.estimator import SparsePCA
from .console import printable
from .readers import Dataset

FORMAT_VERSION = 1
_SHOWN = 12


def summarise(
    path: Path, data: Dataset, names: list[str], model: SparsePCA, converged: bool
) -> dict[str, Any]:
    components = []
    for j, row in enumerate(model.components_):
        used = sorted(np.flatnonzero(row), key=lambda i: -abs(row[i]))
        components.append(
            {
                "name": f"PC{j + 1}",
                "explained_variance": float(model.explained_variance_[j]),
                "explained_variance_ratio": float(model.explained_variance_ratio_[j]),
                "loadings": [
                    {"variable": names[i], "index": int(i), "loading": float(row[i])} for i in used
                ],
            }
        )
    return {
        "format_version": FORMAT_VERSION,
        "rpgfast_version": __version__,
        "input": str(path),
        "n_samples": None if model.covariance else data.values.shape[0],
        "n_features": len(names),
        "n_components": len(components),
        "parameters": {k: v for k, v in model.get_params().items() if k != "history"},
        "converged": converged,
        "n_iter": model.n_iter_,
        "n_nonzero": int(np.count_nonzero(model.components_)),
        "explained_variance_ratio": float(model.explained_variance_ratio_.sum()),
        "components": components,
        "notes": data.notes,
    }


def _short(loading: float) -> str:
    return f"{loading:+.3f}" if abs(loading) >= 5e-4 else f"{loading:+.0e}"


def _describe(component: dict[str, Any]) -> list[str]:
    loadings = component["loadings"]
    names = [printable(entry["variable"]) for entry in loadings[:_SHOWN]]
    width = max(map(len, names))
    lines = [
        f"{component['name']}: {component['explained_variance_ratio']:.1%} of the variance, "
        f"{len(loadings)} variable{'s' * (len(loadings) != 1)}",
        *(f"  {n:<{width}}  {_short(e['loading'])}" for n, e in zip(names, loadings, strict=False)),
    ]
    return lines + [f"  and {len(loadings) - _SHOWN} smaller"] * (len(loadings) > _SHOWN)


def _shortfall(summary: dict[str, Any]) -> str:
    if summary["converged"]:
        return ""
    asked = summary["parameters"]["n_components"]
    is_short = isinstance(asked, float) and summary["explained_variance_ratio"] < asked
    return f"; SHORT OF {asked:.1%}" if is_short else "; NOT CONVERGED"


def as_text(summary: dict[str, Any]) -> str:
    m, n = summary["n_samples"], summary["n_features"]
    shape = f"{m} samples" if m else "covariance matrix"
    lines = [f"{printable(summary['input'])}: {shape} of {n} variables"]
    for note in summary["notes"]:
        lines += textwrap.wrap(printable(note), 100, initial_indent="  ", subsequent_indent="  ")
    lines.append(
        f"{summary['explained_variance_ratio']:.1%} of the variance (adjusted) with "
        f"{summary['n_nonzero']} of {n * len(summary['components'])} loadings" + _shortfall(summary)
    )
    for component in summary["components"]:
        lines += ["", *_describe(component)]
    return "\n".join(lines) + "\n"
