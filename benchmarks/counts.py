"""The search for counts against Yuan and Zhang's truncated power method in NumPy."""

from pathlib import Path
from statistics import fmean, geometric_mean

import numpy as np

import rpgfast

from .measure import Array, best_of, blas_threads, percent_variance
from .real_cases import GENERATED, RealCase
from .report import Row, progress, table

SOURCES = *GENERATED, "digits"
QUICK = (1, 20), (4, 20)  # components, and loadings in each
FULL = *QUICK, (4, 50), (10, 30)


def _truncated_axis(a: Array, count: int) -> Array:
    """From near the principal axis, with a count that halves until it is the one wanted."""
    x = a.T @ a[:, np.linalg.norm(a, axis=0).argmax()]
    for _ in range(15):
        x = a.T @ (a @ x) / np.linalg.norm(x)
    support = np.arange(len(x))
    for size in sorted({min(count * factor, len(x)) for factor in (1, 2, 4, 8)}, reverse=True):
        for _ in range(60):
            x = a.T @ (a[:, support] @ x[support]) / np.linalg.norm(x)
            before, support = support, np.sort(np.argpartition(abs(x), -size)[-size:])
            if np.array_equal(before, support):
                break
    x = np.zeros(len(x))
    x[support] = np.linalg.svd(a[:, support], full_matrices=False)[2][0]
    return x


def truncated_power(a: Array, p: int, count: int) -> Array:
    """Each score is regressed out before the next. The loadings are not orthogonal."""
    columns = []
    for _ in range(p):
        columns.append(_truncated_axis(a, count))
        score = a @ columns[-1]
        a = a - np.outer(score, score @ a / (score @ score))
    return np.column_stack(columns)


def _measure(source: str, p: int, count: int) -> Row:
    a = RealCase(source, p, 0.0).instance(0)[0]
    seconds, fit = best_of(rpgfast.SparsePCA(p, n_nonzero=[count] * p).fit, a)
    theirs, x = best_of(truncated_power, a, p, count)
    of_total, shared = best_of(rpgfast.SparsePCA(p, n_nonzero=count * p).fit, a)
    variance = percent_variance(a, x)
    return {
        "case": f"{source} p={p} k={count}",
        "ms": 1e3 * seconds,
        "speed-up": theirs / seconds,
        "variance / theirs": percent_variance(a, fit.components_.T) / variance,
        "as a total: ms": 1e3 * of_total,
        "as a total: variance / theirs": percent_variance(a, shared.components_.T) / variance,
    }


def run(full: bool, out: Path) -> None:
    cases = [(source, *size) for source in SOURCES for size in (FULL if full else QUICK)]
    with blas_threads(1):
        rows = [_measure(*case) for case in progress(cases, "counts")]
    table("Counts against the truncated power method", rows, out / "counts.csv")
    shares = [row["variance / theirs"] for row in rows]
    print(
        f"Speed-up {geometric_mean(row['speed-up'] for row in rows):.1f}x; "
        f"variance {fmean(shares):.3f} of theirs, and at least {min(shares):.3f}"
    )
