"""Choosing a support, and keeping vectors on it orthogonal to the other components."""

import math

from ..linalg.blocks import load_strip
from ..linalg.small import blend, inner
from ..runtime.calls import inline, internal
from ..runtime.simd import LANES, STRIP, Lanes, if_less, load, magnitude, splat, store, total
from ..runtime.structs import Indices, Matrix, Vector
from .state import BARRED, Search

_TIE = 1e-10  # worths this close, relatively, are equal, so that rounding does not choose
_GUESSES = 7  # at a threshold by interpolation, after which it is bisected
_SUSPICIOUS = 2  # attempts, after which there may be no more variables than are wanted
_DEPENDENT = 1e-12  # a constraint with no more than this left of it is met already
_FORCED = 1e-24  # a variable with no more freedom than this is forced to zero


@internal
def rate(s: Search, row: int) -> None:
    """worth = |images[row]|, where a loading is allowed."""
    images, worth, allowed, zero, barred = s.images, s.worth, s.allowed, splat(0.0), splat(BARRED)
    for k in range(0, worth.shape[1], LANES):
        pull = load(images, row, k)
        size = if_less(zero, pull, pull, barred) if s.positive else magnitude(pull)
        store(worth, 0, k, if_less(zero, load(allowed, 0, k), size, barred))


@inline
def _are_above(worth: Matrix, k: int, bar: Lanes) -> Lanes:
    """How many of a strip's entries are, in each lane."""
    (a, b, c, d), one, zero = load_strip(worth, 0, k), splat(1.0), splat(0.0)
    first = if_less(bar, a, one, zero) + if_less(bar, b, one, zero)
    return first + (if_less(bar, c, one, zero) + if_less(bar, d, one, zero))


@inline
def _larger(a: Lanes, b: Lanes) -> Lanes:
    return if_less(a, b, b, a)


@internal
def _count_above(worth: Matrix, level: float) -> int:
    bar, counts = splat(level), splat(0.0)
    for k in range(0, worth.shape[1], STRIP):
        counts = counts + _are_above(worth, k, bar)
    return int(total(counts))


@internal
def largest(worth: Matrix, count: int, out: Indices) -> int:
    """The `count` variables of most worth, in rising order. Returns how many there are.

    The search for a threshold takes more passes than a partition would, but they have no branches.
    """
    top = splat(0.0)
    for k in range(0, worth.shape[1], STRIP):
        a, b, c, d = load_strip(worth, 0, k)
        top = _larger(top, _larger(_larger(a, b), _larger(c, d)))
    low, high, above, beyond = 0.5 * BARRED, float(total(top)), 0, worth.shape[1]
    typical = high / LANES  # about two variables are above this
    for attempt in range(80):
        floor = max(low, 0.0)
        level = 0.5 * (floor + high) if attempt else 0.8 * typical
        if 0 < attempt < _GUESSES:  # the root of a tail's count is nearly linear
            share = math.sqrt(beyond) - math.sqrt(count)
            share /= math.sqrt(beyond) - math.sqrt(above if above else 2.0) + 1e-9
            ceiling = high if above or low >= typical else min(typical, high)
            level = floor + min(max(share, 0.1), 0.9) * (ceiling - floor)
        found = _count_above(worth, level)
        if found >= count:
            low, beyond = level, found
        if found <= count:
            high, above = level, found
        if high - max(low, 0.0) <= _TIE * high:
            break
        if attempt == _SUSPICIOUS and low < 0.0 and _count_above(worth, low) <= count:
            high, above = low, count
            break
    if above < count:  # widen the tie, in case the threshold has cut through it
        low, high = low * (1.0 - _TIE), high * (1.0 + _TIE)
        above = _count_above(worth, high)
    size, ties, bar = 0, count - above, splat(low)
    for first in range(0, worth.shape[1], STRIP):
        if not total(_are_above(worth, first, bar)):
            continue
        for k in range(first, first + STRIP, LANES):
            if total(if_less(bar, load(worth, 0, k), splat(1.0), splat(0.0))):
                for i in range(k, k + LANES):
                    is_tied = ties > 0 and low < worth[0, i] <= high
                    if is_tied or worth[0, i] > high:
                        out[size] = i
                        size, ties = size + 1, ties - is_tied
    return size


@internal
def project(s: Search, x: Vector) -> None:
    """Take from x, which lives on the support of `span_constraints`, what violates them."""
    for r in range(s.rank):
        blend(1.0, x, -inner(x, s.basis[r]), s.basis[r], x)


@internal
def span_constraints(s: Search, support: Indices) -> None:
    """Fill `basis`, `transform` and `touched` by Gram-Schmidt, done twice."""
    is_known = len(support) == s.spanned
    for a in range(len(support)):
        is_known, s.latest[a] = is_known and s.latest[a] == support[a], support[a]
    if is_known:
        return
    s.rank, s.spanned, others = 0, len(support), s.others
    for j in range(s.constraints):
        row, weights, squares = s.basis[s.rank][: len(support)], s.transform[s.rank], 0.0
        for a in range(len(support)):
            row[a] = entry = others[support[a], j]
            squares += entry * entry
        s.touched[j] = length = math.sqrt(squares)
        if length <= _DEPENDENT or s.rank == len(support):
            continue
        for i in range(len(weights)):
            weights[i] = i == j
        for step in range(2 * s.rank):
            r = step % s.rank
            overlap = inner(row, s.basis[r])
            blend(1.0, row, -overlap, s.basis[r], row)
            blend(1.0, weights, -overlap, s.transform[r], weights)
        length = math.sqrt(inner(row, row))
        if length > _DEPENDENT:
            blend(1.0 / length, row, 0.0, row, row)
            blend(1.0 / length, weights, 0.0, weights, weights)
            s.rank += 1


@internal
def freedom(s: Search, a: int, size: int) -> float:
    """The largest squared loading that the constraints allow at place a of the support."""
    result = 1.0
    for r in range(s.rank):
        result -= s.basis[r, a] * s.basis[r, a]
    if result > 1e-10:
        return result
    result = 0.0  # the difference has cancelled, so project the unit vector and measure it
    for b in range(size):
        entry = 1.0 if a == b else 0.0
        for r in range(s.rank):
            entry -= s.basis[r, a] * s.basis[r, b]
        result += entry * entry
    return result


@internal
def choose(s: Search, c: int, attempts: int) -> None:
    """Give candidate c the variables of most worth that orthogonality does not force to zero.

    Those are replaced by the next in line, and after `attempts` only by ones that are unused.
    """
    support, worth = s.supports[c], s.worth[0]
    while True:
        s.sizes[c] = size = largest(s.worth, s.count, support)
        span_constraints(s, support[:size])
        forced = 0
        for a in range(size if s.rank else 0):
            if freedom(s, a, size) < _FORCED:
                worth[support[a]] = BARRED
                forced += 1
        if not forced:
            return
        attempts -= 1
        if attempts == 0:
            a = 0
            for i in s.used:
                while a < size - 1 and support[a] < i:
                    a += 1
                if support[a] != i:
                    worth[i] = BARRED


@internal
def set_loadings(s: Search, c: int, row: int) -> float:
    """Give candidate c the feasible unit x that is most like images[row]. Returns their product."""
    size = s.sizes[c]
    support, x = s.supports[c], s.loadings[c][:size]
    for a in range(size):
        x[a] = s.images[row, support[a]]
    before = math.sqrt(inner(x, x))
    project(s, x)
    product = length = math.sqrt(inner(x, x))
    if length <= 1e-8 * before + 1e-140:  # nothing is left to explain, so any x will do
        for a in range(size):
            x[a] = 2.0 + math.sin(1.0 + a * (a + s.constraints + 1))
        project(s, x)
        length = math.sqrt(inner(x, x))
    blend(1.0 / length, x, 0.0, x, x)
    return product
