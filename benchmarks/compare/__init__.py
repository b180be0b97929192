"""Compare two commits on the asv suite's benchmarks. Exits with 1 on a regression, else with 0."""

import argparse
import contextlib
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from .rounds import measure_all
from .sides import ROOT, Side, UnmeasuredError, UsageError, at_once, export, kernel_cache
from .tables import as_markdown, as_text
from .verdicts import Case

# Without -b, these are left out: each takes many seconds.
_SLOW = re.compile(r"^(slow|batch)\.|timeraw_|\(1024, 8\), '(?!auto)")


def _pattern(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text)
    except re.error as error:
        raise argparse.ArgumentTypeError(f"{text!r} is not a regular expression: {error}") from None


@contextlib.contextmanager
def _started(revisions: Sequence[str | None]) -> Iterator[list[Side]]:
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        # The names are equally long, so that they shift nothing in memory.
        folders, cache = [Path(scratch, name) for name in ("base", "head")], kernel_cache()
        sides = [Side(export(r, f), f, cache) for r, f in zip(revisions, folders, strict=True)]
        for side in sides:
            stack.callback(side.stop)
        print("Loading kernels. New ones are compiled first, and kept.", file=sys.stderr)
        stored = set(cache.rglob("*.bin"))
        at_once(sides, lambda side: side.start(1))
        if set(cache.rglob("*.bin")) - stored:  # the compiler leaves its mark on the heap
            at_once(sides, lambda side: side.start(1))
        yield sides


def _selected(sides: Sequence[Side], patterns: Sequence[re.Pattern[str]]) -> list[Case]:
    base, head = sides
    cases = [Case(name, *about) for name, about in (base.cases | head.cases).items()]
    for name in base.broken.keys() & head.broken.keys():
        cases.append(Case(f"{name}.*", "module", "", note=f"neither imports: {head.broken[name]}"))
    if patterns:
        cases = [case for case in cases if any(p.search(case.name) for p in patterns)]
    else:
        cases = [case for case in cases if not _SLOW.search(case.name)]
    if not cases:
        raise UsageError(f"no benchmark matches {' or '.join(repr(p.pattern) for p in patterns)}")
    for case in cases:
        case.rivals = max(1, sum(other.kind == "time" for other in cases))
    return cases


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser("bench.py compare", description=__doc__)
    parser.add_argument("base", help="a commit, branch or tag")
    parser.add_argument("head", nargs="?", help="another (default: the working tree)")
    parser.add_argument(
        "-b",
        "--bench",
        type=_pattern,
        action="append",
        default=[],
        metavar="PATTERN",
        help="a regular expression for names and parameters; may be repeated",
    )
    parser.add_argument("--out", type=Path, default=ROOT / "bench-results", metavar="FOLDER")
    args = parser.parse_intermixed_args(arguments)
    try:
        if not hasattr(os, "fork"):
            raise UsageError("each benchmark runs in a forked process, which needs Linux or macOS")
        args.out.mkdir(parents=True, exist_ok=True)
        with _started([args.base, args.head]) as sides:
            cases = _selected(sides, args.bench)
            measure_all(sides, [case for case in cases if not case.note])
    except (UsageError, UnmeasuredError, OSError) as error:
        parser.exit(2, f"{parser.prog}: error: {error}\n")
    title = f"Benchmarks of {sides[1].label} (head) against {sides[0].label} (base)"
    (args.out / "compare.md").write_text(as_markdown(title, cases), encoding="utf-8")
    print(f"{as_text(title, cases)}As Markdown: {args.out / 'compare.md'}")
    return int(any(case.is_regression() for case in cases))
