"""Starts from clusters of variables.

A small tight cluster makes the best component, and random starts miss it. But its members agree
in the signs of their covariances with any scores (Charikar's hash).
"""

import math

from ..linalg.blocks import row_dot, row_scale
from ..linalg.eigen import remove_multiple
from ..runtime.calls import internal
from ..runtime.simd import LANES, fma, if_less, load, magnitude, splat, store
from ..runtime.structs import Offsets
from .state import BARRED, Search, below
from .support import largest

BITS = 11


@internal
def find_clusters(s: Search, scores: int) -> None:
    """From the first `images`, which are spoilt. Whitening keeps one strong factor from setting
    all the signs."""
    rows, codes, masses, trace = s.images[: min(scores, BITS + 1)], s.worth, s.masses[0], 0.0
    for b in range(len(rows)):
        trace += row_dot(rows, rows, b)
    for b in range(len(rows)):
        for a in range(b):
            remove_multiple(rows, a, rows, b)
        row_scale(1.0 / math.sqrt(row_dot(rows, rows, b) + 1e-9 * trace + 1e-300), rows, b, rows)
    one, zero, level = splat(1.0), splat(0.0), splat(1e-9)
    for k in range(0, rows.shape[1], LANES):
        code, first = zero, if_less(level, load(rows, 0, k), one, zero)
        for b in range(1, len(rows)):
            bit = magnitude(if_less(level, load(rows, b, k), one, zero) - first)
            code = fma(splat(2.0), code, bit)
        store(codes, 0, k, code)
    for cluster in range(len(masses)):
        masses[cluster] = BARRED
    for i in range(len(s.variances)):
        cluster = int(codes[0, i])
        masses[cluster], s.members[cluster] = max(masses[cluster], 0.0) + s.variances[i], i
    for i in range(len(s.variances), codes.shape[1]):
        codes[0, i] = BARRED


@internal
def start_in_clusters(s: Search, candidates: Offsets) -> None:
    """One variable of each untried cluster with most variance, and then any at random."""
    found = largest(s.masses, len(candidates), s.drawn)
    for t in range(len(candidates)):
        c = candidates[t]
        if t < found:
            s.supports[c, 0], s.masses[0, s.drawn[t]] = s.members[s.drawn[t]], BARRED
        else:
            s.supports[c, 0] = below(s, len(s.variances))
        s.sizes[c], s.loadings[c, 0] = 1, 1.0
