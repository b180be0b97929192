"""`rpgfast fit`: read, fit, write and report, one file after another."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

from .._analysis.estimator import SparsePCA
from .._analysis.tuned import SparsePCACV
from . import outputs, report, summary, tables
from .console import cause, complain
from .outputs import Files
from .readers import Dataset, Hints, read, split_name
from .steps import estimator, resampled, watched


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


def _model_for(data: Dataset, template: Any, arguments: argparse.Namespace) -> Any:
    model, is_covariance = clone(template), _is_covariance(data, arguments.covariance)
    if is_covariance:
        for option in "tune", "stability", "label":
            if getattr(arguments, option):
                raise ValueError(f"--{option} needs samples, and this is a covariance matrix")
        model.set_params(covariance=True)
        data.names = data.names or data.labels
    if data.groups is not None:
        # No name that is read starts with a space, so these groups are new.
        model.set_params(feature_groups=[group or f" {j}" for j, group in enumerate(data.groups)])
    return model


def _files(model: Any, data: Dataset, found: Any, arguments: argparse.Namespace) -> Files:
    yield "loadings.csv", tables.of_variables(model.components_.T, "PC", data)
    if not model.covariance:
        scores = model.transform(data.values)
        yield "scores.csv", tables.of_samples(scores, "PC", data, arguments.label)
    if found is not None:
        yield "stability.csv", tables.of_variables(found.frequency.T, "PC", data)
    if arguments.plot:
        from . import pictures

        yield from pictures.of_components(model, data, found)


def _process(path: Path, stem: str, template: Any, arguments: argparse.Namespace) -> bool:
    """Everything for one file. True if the fit converged."""
    data = read(path, Hints.of(vars(arguments)))
    model = _model_for(data, template, arguments)
    fitted = watched(model.fit, data.values, sample_weight=data.weights)
    stable = resampled(model, arguments, data.values, sample_weight=data.weights)
    record = summary.of_components(str(path), data, arguments, fitted, stable)
    print(report.of_components(record))
    for message in record["warnings"]:
        complain("warning", path, message)
    outputs.write(stem, _files(model, data, stable.value, arguments), record, arguments)
    if stable.error is not None:
        raise stable.error
    return fitted.converged


def fit_files(arguments: argparse.Namespace) -> int:
    """Returns the exit status: 1 if any file failed, or else 3 if any fit did not converge."""
    template = estimator(SparsePCACV if arguments.tune else SparsePCA, arguments)
    template.set_params(n_components=arguments.n_components)
    if not arguments.tune:  # the first two are known for each file once it is read
        template.set_params(covariance=False, feature_groups=None, history=arguments.plot)
    template.checked_settings()
    outputs.prepare(arguments)

    failed = unconverged = False
    for path, stem in zip(arguments.files, _unique_stems(arguments.files), strict=True):
        try:
            unconverged |= not _process(path, stem, template, arguments)
        except Exception as error:  # whatever is wrong with one file must not stop the rest
            complain("error", path, cause(error))
            failed = True
    return 1 if failed else 3 if unconverged else 0
