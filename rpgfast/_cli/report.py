"""A run's summary, as text for people."""

import textwrap

from .console import printable
from .summary import Summary

_SHOWN = 12


def _short(loading: float) -> str:
    return f"{loading:+.3f}" if abs(loading) >= 5e-4 else f"{loading:+.0e}"


def _counted(entries: list[Summary]) -> str:
    return f"{len(entries)} variable{'s' * (len(entries) != 1)}"


def _largest(entries: list[Summary], kind: str) -> list[str]:
    names = [printable(entry["variable"]) for entry in entries[:_SHOWN]]
    width = max(map(len, names), default=0)
    lines = [
        f"  {name:<{width}}  {_short(entry[kind])}"
        + (f"  {entry['frequency']:4.0%}" if "frequency" in entry else "")
        for name, entry in zip(names, entries, strict=False)
    ]
    return lines + [f"  and {len(entries) - _SHOWN} smaller"] * (len(entries) > _SHOWN)


def _source(record: Summary, shape: str) -> list[str]:
    lines = [f"{printable(record['input'])}: {shape} of {record['n_features']} variables"]
    for note in record["notes"]:
        lines += textwrap.wrap(printable(note), 100, initial_indent="  ", subsequent_indent="  ")
    return lines


def _method(summary: Summary) -> list[str]:
    lines = []
    if tuning := summary["tuning"]:
        chosen = "" if tuning["parameters"]["n_components"] else " and the number of components"
        lines.append(f"The sparsity{chosen} came from {tuning['parameters']['cv']} held-out folds.")
    if stability := summary["stability"]:
        count = stability["n_resamples"]
        lines.append(f"Beside each variable is the share of {count} resamples that chose it.")
    return lines


def _shortfall(summary: Summary) -> str:
    if summary["converged"]:
        return ""
    asked = summary["parameters"]["n_components"]
    is_short = isinstance(asked, float) and summary["explained_variance_ratio"] < asked
    return f"; SHORT OF {asked:.1%}" if is_short else "; NOT CONVERGED"


def of_components(summary: Summary) -> str:
    m, n = summary["n_samples"], summary["n_features"]
    lines = _source(summary, f"{m} samples" if m else "covariance matrix")
    lines.append(
        f"{summary['explained_variance_ratio']:.1%} of the variance (adjusted) with "
        f"{summary['n_nonzero']} of {n * len(summary['components'])} loadings" + _shortfall(summary)
    )
    lines += _method(summary)
    for component in summary["components"]:
        share, loadings = component["explained_variance_ratio"], component["loadings"]
        lines += ["", f"{component['name']}: {share:.1%} of the variance, {_counted(loadings)}"]
        lines += _largest(loadings, "loading")
    return "\n".join(lines) + "\n"


def of_pairs(summary: Summary) -> str:
    shape, count = f"{summary['n_samples']} samples", summary["n_components"]
    lines = [*_source(summary["x"], shape), *_source(summary["y"], shape)]
    lines += [f"{count} pair{'s' * (count != 1)} of scores{_shortfall(summary)}", *_method(summary)]
    if not summary["tuning"]:
        lines.append("On the fitted samples even noise can correlate well; --tune tests the pairs.")
    for pair in summary["pairs"]:
        lines += ["", f"{pair['name']}: correlation {pair['correlation']:.3f}"]
        if summary["tuning"]:
            lines[-1] += f", held out {pair['held_out_correlation']:.3f}, p = {pair['p_value']:.2g}"
        for view in "xy":
            weights = pair[f"{view}_weights"]
            lines.append(f" {printable(summary[view]['input'])}, {_counted(weights)}")
            lines += _largest(weights, "weight")
    return "\n".join(lines) + "\n"
