"""Moves that change whole components, and are judged by the variance that all explain together."""

import math

from ..linalg.blocks import row_dot, row_scale
from ..runtime.calls import check_signals, internal, kernel
from ..runtime.structs import Offsets
from .loadings import finish
from .moves import power_step
from .race import POOL, best_of, climb
from .solution import Components, assign, beats, loadings_in, measure, pose, put
from .state import Search, below, uniform

_MOST_OUT = 4  # components in a rebuild
_WARM, _STARTS = 0.6, 4  # the chance that one starts where it was, and else its random starts
_HOT, _COLD = 0.045, 0.018  # the loss that a rebuild may usually make, in mean variances
_TIE = 1e-9  # of the largest variance, so that rounding does not choose
_SIGNAL_MOVES = 64  # between looks at Ctrl-C


@internal
def _as_candidate(s: Search, f: Components, j: int) -> None:
    """Copy component j to the last place of the pool."""
    c, size = s.pool[POOL], 0
    for i in range(len(s.remaining)):
        if f.x[j, i] != 0.0:
            s.supports[c, size], s.loadings[c, size] = i, f.x[j, i]
            size += 1
    s.sizes[c] = size


@internal
def _take(s: Search, f: Components, j: int, c: int) -> bool:
    """Make candidate c component j, unless it is none or not feasible."""
    if c < 0 or not finish(s, c):
        return False
    put(s, f, j, s.supports[c][: s.sizes[c]], s.loadings[c], s.residual)
    return True


@internal
def _revise(s: Search, f: Components, j: int, count: int) -> bool:
    """Climb from component j, in a model x'(C - V'V) x of the total.

    An earlier score takes all that it predicts from score j. A later one loses a share of its own
    variance instead, so it counts in proportion to that.
    """
    place = 0
    while f.order[place] != j:
        place += 1
    pose(s, f, f.order[:place], True)
    pose(s, f, f.order[place + 1 :], False)
    for t in range(place, s.deflated):
        row, later = s.explained[t : t + 1], f.order[t + 1]
        deviation = row_dot(row, f.x[later : later + 1], 0)
        share = deviation * deviation / f.squares[place]
        if share < 1.0:
            for i in range(len(s.remaining)):
                s.remaining[i] += (1.0 - share) * row[0, i] * row[0, i]
            row_scale(math.sqrt(share), row, 0, row)
    s.count = count
    _as_candidate(s, f, j)
    return _take(s, f, j, climb(s, s.pool[POOL:]))


@kernel
def revisit(s: Search, f: Components, trial: Components, turns: Offsets, counts: Offsets) -> None:
    """Let each component make way for the later ones, which it was found without."""
    for j in turns:
        assign(f, trial)
        if _revise(s, trial, j, counts[j]):
            measure(s, trial)
            if beats(trial, f, s.positive):
                assign(trial, f)
        check_signals()


@internal
def _find_again(s: Search, f: Components, j: int, count: int) -> bool:
    """Three power steps, from where component j was or from a few variables at random."""
    s.count, rows, n = count, s.pool[:_STARTS], len(s.remaining)
    if uniform(s) < _WARM:
        _as_candidate(s, f, j)
        rows = s.pool[POOL:]
    else:
        for c in rows:
            a, b = below(s, n), below(s, n)
            s.supports[c, 0] = a if s.remaining[a] > s.remaining[b] + _TIE else b
            s.sizes[c], s.loadings[c, 0] = 1, 1.0
    for _ in range(3):
        power_step(s, rows)
    return best_of(s, rows, 1) > 0 and _take(s, f, j, rows[0])


@internal
def _rebuild(s: Search, f: Components, turns: Offsets, total: int) -> bool:
    """Take out a few components, and find them again with their loadings shared anew."""
    size, counts = min(2 + below(s, _MOST_OUT - 1), len(turns)), s.counts
    for t in range(size):
        u = t + below(s, len(turns) - t)
        turns[t], turns[u] = turns[u], turns[t]
        counts[t], f.sizes[turns[t]] = f.sizes[turns[t]], 0
    for _ in range(3):
        giver, taker = below(s, size), below(s, size)
        shift = int(counts[giver] * uniform(s) * uniform(s))
        counts[giver] -= shift
        counts[taker] += shift
    for t in range(size):
        pose(s, f, turns[t - 1 : t] if t else f.order, t == 0)
        left = min(total - loadings_in(f) - (size - 1 - t), len(s.remaining))
        if not _find_again(s, f, turns[t], min(counts[t], left) if t + 1 < size else left):
            return False
    measure(s, f)
    return True


@kernel
def anneal(
    s: Search,
    best: Components,
    f: Components,
    trial: Components,
    turns: Offsets,
    total: int,
    moves: int,
) -> None:
    """Among few variables orthogonality locks components together, so that none can improve alone.

    A walk of rebuilds, which may lose less and less. `turns` is any order of the components.
    """
    assign(best, f)
    for move in range(moves):
        assign(f, trial)
        heat = (_HOT + (_COLD - _HOT) * move / moves) * best.explained / len(turns)
        bar = f.explained + heat * math.log(uniform(s))
        if _rebuild(s, trial, turns, total) and trial.explained > bar:
            assign(trial, f)
            if beats(f, best, s.positive):
                assign(f, best)
        if move % _SIGNAL_MOVES == 0:
            check_signals()
