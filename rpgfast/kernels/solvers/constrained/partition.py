"""Sharing out the rows: non-negative orthonormal columns have disjoint supports.

The nearest such point to V maximises sum_j |the positive part of V_j on column j's rows|.
`owners[i]` is the column of row i.
"""

import math

from ...runtime.calls import inline, internal
from ...runtime.structs import Indices, Matrix, Struct, Vector


class Partition(Struct):
    owners: Indices
    sizes: Indices  # each column's rows
    squares: Vector  # of the positive part of V on them
    reciprocals: Vector  # of their roots


@inline
def _positive(value: float) -> float:
    return value if value > 0.0 else 0.0


@internal
def _tally(partition: Partition, v: Matrix) -> None:
    owners, sizes, squares = partition.owners, partition.sizes, partition.squares
    for j in range(len(v)):
        sizes[j], squares[j] = 0, 0.0
    for i in range(len(owners)):
        sizes[owners[i]] += 1
        squares[owners[i]] += _positive(v[owners[i], i]) ** 2
    for j in range(len(v)):
        partition.reciprocals[j] = 1.0 / math.sqrt(squares[j] + 1e-300)


@inline
def _keenest(partition: Partition, v: Matrix, i: int) -> int:
    """The column that row i is worth most to, to first order."""
    best, worth = int(partition.owners[i]), 0.0
    for j in range(len(v)):
        offer = v[j, i] * abs(v[j, i]) * partition.reciprocals[j]
        if offer > worth:
            best, worth = j, offer
    return best


@internal
def share_out(partition: Partition, v: Matrix) -> None:
    """Give each row to its largest entry, and then a row to each column that has none."""
    owners, sizes = partition.owners, partition.sizes
    for i in range(len(owners)):
        owners[i] = 0
        for j in range(1, len(v)):
            if v[j, i] > v[owners[i], i]:
                owners[i] = j
    _tally(partition, v)
    for j in range(len(v)):
        if sizes[j] == 0:
            row = -1
            for i in range(len(owners)):
                if sizes[owners[i]] > 1 and (row < 0 or v[j, i] > v[j, row]):
                    row = i
            sizes[owners[row]] -= 1
            owners[row], sizes[j] = j, 1


@internal
def follow(partition: Partition, x: Matrix, v: Matrix) -> None:
    """Read the owners from the point x. Rows that it leaves empty go where V wants them."""
    owners = partition.owners
    for j in range(len(x)):
        for i in range(len(owners)):
            if x[j, i] > 0.0:
                owners[i] = j
    _tally(partition, v)
    for i in range(len(owners)):
        if x[owners[i], i] == 0.0:
            owners[i] = _keenest(partition, v, i)


@internal
def exchange(partition: Partition, v: Matrix) -> int:
    """Move single rows to other columns where that is nearer to V. Returns their number."""
    owners, sizes, squares = partition.owners, partition.sizes, partition.squares
    _tally(partition, v)
    moves = 0
    for i in range(len(owners)):
        old, new = owners[i], _keenest(partition, v, i)
        if new == old or sizes[old] == 1:
            continue
        left = _positive(squares[old] - _positive(v[old, i]) ** 2)
        joined = squares[new] + v[new, i] ** 2
        before = math.sqrt(squares[old]) + math.sqrt(squares[new])
        if math.sqrt(left) + math.sqrt(joined) > before * (1.0 + 1e-12):
            owners[i], squares[old], squares[new] = new, left, joined
            sizes[old] -= 1
            sizes[new] += 1
            moves += 1
    return moves


@internal
def restrict_to_owners(partition: Partition, v: Matrix, filler: float) -> None:
    """Put `filler` in the entries of V whose row is another column's."""
    owners = partition.owners
    for j in range(len(v)):
        for i in range(len(owners)):
            v[j, i] = v[j, i] if owners[i] == j else filler
