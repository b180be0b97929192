"""`rpgfast fit`: read, fit, write and report, one file after another."""

import argparse
import io
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from .._analysis.estimator import SparsePCA
from .._base.files import replace_together
from .._base.optional import require
from . import report
from .console import complain
from .readers import Dataset, Hints, read, split_name
from .write import table_bytes

_PATH_ALPHAS = (0.0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.7, 1.0)


def _unique_stems(paths: list[Path]) -> Iterator[str]:
    taken: set[str] = set()
    for path in paths:
        stem = base = split_name(path)[0]
        copies = 1
        while stem.casefold() in taken:
            copies += 1
            stem = f"{base}-{copies}"
        taken.add(stem.casefold())
        yield stem


def _asymmetry(square: Any) -> tuple[int, int] | None:
    """The cell that differs most from its mirror, or None if the matrix is symmetric."""
    square = square.astype(np.float64)
    gaps = abs(square - square.T)
    if gaps.max() <= 1e-6 * abs(square).max():
        return None
    return divmod(int(gaps.argmax()), int(square.shape[1]))


def _is_covariance(data: Dataset, declared: bool | None) -> bool:
    values, names, labels = data.values, data.names, data.labels
    if declared is False:
        return False
    samples = "--no-covariance if its rows are samples"
    if names and labels and len(names) > 1 and sorted(names) == sorted(labels):
        if names != labels:
            raise ValueError(f"the rows are not in the same order as the columns; give {samples}")
        if cell := _asymmetry(values):
            i, j = cell
            raise ValueError(
                f"the matrix is not symmetric: row {names[i]!r}, column {names[j]!r} holds "
                f"{values[i, j]:g}, and its mirror {values[j, i]:g}; give {samples}"
            )
        if not declared:
            data.notes.append(
                "Symmetric, with the same names on both sides: read as a covariance matrix."
            )
        return True
    if not declared and values.shape[0] == values.shape[1] > 1 and _asymmetry(values) is None:
        raise ValueError(
            "the matrix is symmetric; give --covariance if it holds covariances or correlations, "
            f"or {samples}"
        )
    return bool(declared)


def _fit(model: SparsePCA, data: Dataset) -> tuple[bool, list[str]]:
    """Fit the model. Returns whether it converged, and what it warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        model.fit(data.values, sample_weight=data.weights)
    messages = dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, UserWarning))
    return all(w.category is not ConvergenceWarning for w in caught), list(messages)


def _plots(model: SparsePCA, data: Dataset, names: list[str]) -> Iterator[tuple[str, bytes]]:
    from matplotlib.figure import Figure

    from .. import plot

    def picture(draw: Any, *subject: Any) -> bytes:
        figure, buffer = Figure(figsize=(9, 5), layout="constrained"), io.BytesIO()
        draw(*subject, ax=figure.add_subplot())
        figure.savefig(buffer, format="png", dpi=120)
        return buffer.getvalue()

    yield "loadings.png", picture(plot.loadings, model, names)
    yield "convergence.png", picture(plot.convergence, model)
    plain = clone(model).set_params(
        n_components=model.n_components_, n_nonzero=None, refit=model.refits, history=False
    )
    path = [clone(plain).set_params(alpha=alpha) for alpha in _PATH_ALPHAS]
    if converged := [other for other in path if _fit(other, data)[0]]:
        yield "path.png", picture(plot.path, converged)


def _outputs(
    model: SparsePCA, data: Dataset, names: list[str], summary: dict[str, Any]
) -> Iterator[tuple[str, bytes]]:
    yield "loadings.csv", table_bytes(model.components_.T, "variable", names)
    if not model.covariance:
        labels = data.labels or [str(i + 1) for i in range(data.values.shape[0])]
        yield "scores.csv", table_bytes(model.transform(data.values), "sample", labels)
    yield "summary.json", (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode()
    if model.history:  # last, so that a failure here costs none of the above
        yield from _plots(model, data, names)


def _process(path: Path, stem: str, template: SparsePCA, arguments: argparse.Namespace) -> bool:
    """Everything for one file. True if the fit converged."""
    data = read(path, Hints(**{k: v for k, v in vars(arguments).items() if k in Hints._fields}))
    model = clone(template).set_params(covariance=_is_covariance(data, arguments.covariance))
    names = data.names or (data.labels if model.covariance else None)
    names = names or [f"x{i + 1}" for i in range(data.values.shape[1])]
    converged, messages = _fit(model, data)
    summary = report.summarise(path, data, names, model, converged)
    summary |= {"sample_weight": arguments.sample_weight, "warnings": messages}
    print(report.as_text(summary))
    for message in messages:
        complain("warning", path, message)
    if arguments.out is not None:
        contents = {}
        for suffix, content in _outputs(model, data, names, summary):
            target = arguments.out / f"{stem}.{suffix}"
            if target.exists() and any(f.exists() and target.samefile(f) for f in arguments.files):
                raise ValueError(f"its output would replace the input {target}; use another --out")
            contents[target] = content
        replace_together(contents)
    return converged


def fit_files(arguments: argparse.Namespace) -> int:
    """Returns the exit status: 1 if any file failed, or else 3 if any fit did not converge."""
    given = {name: getattr(arguments, name, None) for name in SparsePCA().get_params()}
    template = SparsePCA(**{k: v for k, v in given.items() if v is not None})
    template.set_params(n_components=arguments.n_components, history=arguments.plot)
    template.checked_settings()
    if arguments.plot:
        if arguments.out is None:
            raise ValueError("--plot needs --out DIR")
        require("matplotlib", "plot", "--plot")
    if arguments.out is not None:
        try:
            arguments.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise OSError(f"cannot create the folder {arguments.out}: {error.strerror}") from error

    failed = unconverged = False
    for path, stem in zip(arguments.files, _unique_stems(arguments.files), strict=True):
        try:
            unconverged |= not _process(path, stem, template, arguments)
        except Exception as error:  # whatever is wrong with one file must not stop the rest
            complain("error", path, getattr(error, "strerror", None) or str(error) or repr(error))
            failed = True
    return 1 if failed else 3 if unconverged else 0
