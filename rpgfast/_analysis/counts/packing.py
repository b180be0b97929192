"""Sharing out few variables, so that every component can have its count and be orthogonal.

Components in different blocks share no variable. In one block their supports are nested, and the
t-th smallest needs more than t variables: it has t - 1 constraints, and if it used up the last
dimension of its support, the next could not load there. Only the largest may have just t.
"""

from collections.abc import Sequence


def _can_nest(falling: list[int]) -> bool:
    size = len(falling)
    return falling[0] >= size and all(k > size - t for t, k in enumerate(falling[1:], 1))


def blocks_of(counts: Sequence[int]) -> list[list[int]]:
    """Groups of components, each by falling count. A group needs as many variables as its first."""
    waiting, blocks = sorted(range(len(counts)), key=lambda j: -counts[j]), []
    while waiting:
        size = 1
        while size < len(waiting) and _can_nest([counts[j] for j in waiting[: size + 1]]):
            size += 1
        blocks.append(waiting[:size])
        waiting = waiting[size:]
    return blocks


def variables_needed(counts: Sequence[int]) -> int:
    return sum(counts[block[0]] for block in blocks_of(counts))
