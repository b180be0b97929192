"""The pairs of columns that are near each other, as the unknowns of a sparse system.

Two pairs are coupled only if they share a column. Numbered breadth first, they have a narrow
envelope.
"""

from ...linalg.envelope import HEIGHT, Envelope, lay_out
from ...runtime.calls import internal, kernel
from ...runtime.structs import Indices, Matrix, Struct

_UNSEEN, _QUEUED = -2, -1


class Pairs(Struct):
    counts: Indices  # of each column's neighbours, itself included
    near: Indices  # [j p + s] is neighbour s of column j
    unknowns: Indices  # [j p + a] is the number of the pair (j, a)
    queue: Indices
    firsts: Indices  # each column's lowest unknown, once it has been numbered
    size: int  # the number of unknowns
    system: Envelope


@kernel
def _find_neighbours(pairs: Pairs, strengths: Matrix, least: float) -> None:
    p = len(strengths)
    for j in range(p):
        pairs.near[j * p], count = j, 1
        for a in range(p):
            if a != j and strengths[j, a] + strengths[a, j] > least:
                pairs.near[j * p + count] = a
                count += 1
        pairs.counts[j], pairs.firsts[j] = count, _UNSEEN


@kernel
def _number_column(pairs: Pairs, j: int, queued: int) -> int:
    """Number its new pairs, and queue its new neighbours. Returns the queue's length."""
    p, unknowns, firsts, starts = (
        len(pairs.counts),
        pairs.unknowns,
        pairs.firsts,
        pairs.system.starts,
    )
    near, first = pairs.near[j * p : j * p + pairs.counts[j]], pairs.size
    for a in near:
        if firsts[a] >= 0:
            first = min(first, unknowns[j * p + a])
            continue
        unknowns[j * p + a] = unknowns[a * p + j] = pairs.size
        if pairs.size % HEIGHT == 0:
            starts[pairs.size // HEIGHT] = pairs.size
        pairs.size += 1
        if firsts[a] == _UNSEEN:
            pairs.queue[queued], firsts[a] = a, _QUEUED
            queued += 1
    firsts[j] = first
    for a in near:
        panel = unknowns[j * p + a] // HEIGHT
        starts[panel] = min(starts[panel], first - first % HEIGHT)
    return queued


@internal
def choose_pairs(pairs: Pairs, strengths: Matrix, least: float) -> None:
    """Start a system for the pairs whose two strengths sum to more than `least`, or for as many of
    the strongest as fit."""
    while True:
        _find_neighbours(pairs, strengths, least)
        pairs.size = queued = done = 0
        for root in range(len(strengths)):
            if pairs.firsts[root] == _UNSEEN:
                pairs.queue[queued], pairs.firsts[root] = root, _QUEUED
                queued += 1
            while done < queued:
                queued = _number_column(pairs, pairs.queue[done], queued)
                done += 1
        pairs.system.panels = -(-pairs.size // HEIGHT)
        if lay_out(pairs.system):
            return
        least *= 2.0
