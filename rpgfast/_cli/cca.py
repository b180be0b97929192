"""`rpgfast cca`: read two files, pair their samples, fit, write and report."""

import argparse
import collections
from pathlib import Path
from typing import Any

from .._analysis.cca.estimator import SparseCCA
from .._analysis.cca.tuned import SparseCCACV
from . import outputs, report, summary, tables
from .console import cause, complain
from .outputs import Files
from .readers import FILL_ADVICE, Dataset, Hints, add_classes, listing, read, split_name
from .steps import estimator, resampled, watched


def _read(path: Path, view: str, arguments: argparse.Namespace) -> Dataset:
    try:
        return read(path, Hints.of(vars(arguments), view), may_lack_label=True)
    except (OSError, ValueError, MemoryError) as error:
        fault = cause(error).replace(FILL_ADVICE, "fill it in, or remove its sample")
        raise ValueError(f"{path}: {fault}") from error


def _rows_by_name(path: Path, labels: list[str]) -> dict[str, int]:
    ((name, count),) = collections.Counter(labels).most_common(1)
    if count > 1:
        raise ValueError(
            f"{path}: {count} rows are named {name!r}, so they cannot be matched by name; "
            "give --in-order if both files have the samples in the same order"
        )
    return {name: i for i, name in enumerate(labels)}


def _match(x: Dataset, y: Dataset, paths: list[Path]) -> None:
    """Keep the samples that both have, in the order of x."""
    rows = [
        _rows_by_name(path, data.sample_names()) for path, data in zip(paths, (x, y), strict=True)
    ]
    if not (shared := [name for name in rows[0] if name in rows[1]]):
        raise ValueError(
            f"no sample is in both files, whose first are {x.sample_names()[0]!r} and "
            f"{y.sample_names()[0]!r}; give --in-order if their rows correspond"
        )
    for data, places, others in zip((x, y), rows, rows[::-1], strict=True):
        if lost := [name for name in places if name not in others]:
            data.notes.append(f"Samples that the other file lacks, left out: {listing(lost)}.")
        data.take_samples([places[name] for name in shared])


def _check_no_shared_key(x: Dataset, y: Dataset) -> None:
    """Numbered subjects pass for a variable, which would then be correlated with itself."""
    if x.labels or y.labels or not (x.columns and x.names and y.names) or x.names[0] != y.names[0]:
        return
    if len(set(first := x.values[:, 0])) == len(first) and (first == first.round()).all():
        raise ValueError(
            f"both files start with {x.names[0]!r}, a column of distinct whole numbers; "
            "give --labels if it names the samples, or else --no-labels"
        )


def _pair(x: Dataset, y: Dataset, arguments: argparse.Namespace) -> None:
    """Afterwards both have the same samples, with the same names and classes."""
    if arguments.labels is None:
        _check_no_shared_key(x, y)
    if by_name := bool(x.labels and y.labels and not arguments.in_order):
        if x.labels != y.labels:
            _match(x, y, arguments.files)
    elif (m := x.values.shape[0]) != y.values.shape[0]:
        raise ValueError(
            f"{arguments.x_file} has {m} samples and {arguments.y_file} has {y.values.shape[0]}; "
            "name the rows in both to match them, or give --x-transpose or --y-transpose"
        )
    y.notes.append(
        f"The samples are paired {'by name' if by_name else 'in the order of the rows'}."
    )
    x.labels = y.labels = x.labels or y.labels
    if arguments.label is not None and not (x.classes or y.classes):
        add_classes(x, arguments.label)
    if x.classes and y.classes and x.classes != y.classes:
        raise ValueError(f"--label {arguments.label!r} is in both files, and they disagree on it")
    x.classes = y.classes = x.classes or y.classes


def _files(model: Any, x: Dataset, y: Dataset, found: Any, arguments: argparse.Namespace) -> Files:
    for view, data, scores in zip("xy", (x, y), model.transform(x.values, y.values), strict=True):
        for name in f"{view}_weights", f"{view}_loadings":
            yield f"{name}.csv", tables.of_variables(getattr(model, f"{name}_"), "Pair", data)
        yield f"{view}_scores.csv", tables.of_samples(scores, "Pair", data, arguments.label)
        if found is not None:
            frequency = summary.frequencies(found, view)
            yield f"{view}_stability.csv", tables.of_variables(frequency.T, "Pair", data)
    if arguments.plot:
        from . import pictures

        yield from pictures.of_pairs(model, x, y, found)


def relate_files(arguments: argparse.Namespace) -> int:
    """Returns the exit status."""
    outputs.prepare(arguments)
    x, y = _read(arguments.x_file, "x", arguments), _read(arguments.y_file, "y", arguments)
    _pair(x, y, arguments)
    model = estimator(SparseCCACV if arguments.tune else SparseCCA, arguments)
    if not (arguments.tune or arguments.n_components):
        model.set_params(n_components=min(model.n_components, x.values.shape[1], y.values.shape[1]))
    fitted = watched(model.fit, x.values, y.values)
    stable = resampled(model, arguments, x.values, y.values)
    record = summary.of_pairs(x, y, arguments, fitted, stable)
    print(report.of_pairs(record))
    for message in record["warnings"]:
        complain("warning", message)
    stem = "-".join(split_name(path)[0] for path in arguments.files)
    outputs.write(stem, _files(model, x, y, stable.value, arguments), record, arguments)
    if stable.error is not None:
        raise stable.error
    return 0 if fitted.converged else 3
