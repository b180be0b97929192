"""The Gram matrix of sparse rows."""

import numpy as np

from ..runtime.calls import kernel
from ..runtime.parts import in_parts
from ..runtime.structs import Indices, Matrix, Offsets, Vector

_PANEL = 32  # rows of the result, which stay in cache while all the data passes


@kernel
def _add_panels(
    part: int, parts: int, values: Vector, columns: Indices, starts: Offsets, out: Matrix
) -> None:
    for first in range(part * _PANEL, len(out), parts * _PANEL):
        for row in range(len(starts) - 1):
            k, stop = starts[row], starts[row + 1]
            beyond = stop
            while k < beyond:  # bisect for the row's first entry in the panel
                middle = (k + beyond) // 2
                k, beyond = (middle + 1, beyond) if columns[middle] < first else (k, middle)
            while k < stop and columns[k] < first + _PANEL:
                value, target = values[k], out[columns[k]]
                for other in range(np.uint64(k), np.uint64(stop)):
                    target[np.uint32(columns[other])] += value * values[other]
                k += 1


@kernel
def add_upper_gram(values: Vector, columns: Indices, starts: Offsets, out: Matrix) -> None:
    """Add A'A to the upper triangle of `out`, for A in CSR with rising columns."""
    in_parts(_add_panels, (values, columns, starts, out))
