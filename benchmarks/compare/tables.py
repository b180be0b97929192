"""A comparison as text for the terminal, and as Markdown for a pull request."""

import math
from collections.abc import Sequence

from tabulate import tabulate

from .verdicts import Case

_HEADERS = "verdict", "ratio", "95% interval", "base", "head", "peak MB", "benchmark"
_ALIGNMENT = "left", "right", "left", "right", "right", "right", "left"


def _value(value: float, case: Case) -> str:
    if case.kind == "peakmemory":
        return f"{value / 1e6:.1f} MB"
    if case.kind != "time":
        return f"{value:.6g}"
    scale, unit = (1, "s") if value > 0.9995 else (1e3, "ms") if value > 0.9995e-3 else (1e6, "us")
    return f"{value * scale:.3g} {unit}"


def _row(case: Case, quote: str) -> list[str]:
    low, ratio, high = (f"{math.exp(min(value, 20)):.3f}" for value in case.estimate())
    base, head = (f"{size / 1e6:.1f}" for size in case.memory)
    return [
        case.verdict(),
        ratio,
        "exact" if case.is_exact else f"{low} to {high}",
        *(_value(value, case) for value in case.values()),
        f"{base} to {head}" if case.kind == "time" else "",
        f"{quote}{case.name}{quote}",
    ]


def _table(cases: Sequence[Case], style: str, quote: str = "") -> str:
    """Worst first. Empty without cases."""
    order = sorted(cases, key=lambda c: (c.is_regression(), c.estimate().middle), reverse=True)
    rows = [_row(case, quote) for case in order]
    return (
        tabulate(rows, _HEADERS, style, disable_numparse=True, colalign=_ALIGNMENT) if rows else ""
    )


def _summary(cases: Sequence[Case]) -> str:
    compared = sum(not case.note or case.has_failed for case in cases)
    return f"Regressions: {sum(case.is_regression() for case in cases)} of {compared} compared."


def _paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts)) + "\n"


def as_text(title: str, cases: Sequence[Case]) -> str:
    notes = "\n".join(f"{c.verdict()}: {c.name}: {c.note}" for c in cases if c.note)
    table = _table([case for case in cases if not case.note], "simple")
    return _paragraphs(title, table, notes, _summary(cases))


def as_markdown(title: str, cases: Sequence[Case]) -> str:
    notes = "\n".join(f"- {c.verdict()}: `{c.name}`: {c.note}" for c in cases if c.note)
    changed = [case for case in cases if case.verdict() and not case.note]
    level = [case for case in cases if not case.verdict()]
    folded = f"<details><summary>{len(level)} unchanged</summary>", _table(level, "pipe", "`")
    return _paragraphs(
        f"### {title}",
        f"**{_summary(cases)}** A ratio is head over base, so less is better.",
        _table(changed, "pipe", "`"),
        notes,
        *((*folded, "</details>") if level else ()),
    )
