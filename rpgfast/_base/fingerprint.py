"""Telling arrays apart, in a form that carries over to other machines.

Content that users give is hashed. Content that is computed (a Gram matrix, the values of a
callable) is rounded differently by each BLAS, so it is sketched and compared with a tolerance.
"""

import functools
import hashlib
import math
from typing import Any, NamedTuple

import numpy as np

from .checks import Array

_TOLERANCE = 1e-12

Sketch = list[float]  # pairs of a size and a random projection


class Identity(NamedTuple):
    digest: str
    sketch: Sketch

    def matches(self, other: "Identity") -> bool:
        ours, theirs = self.sketch, other.sketch
        return (self.digest, len(ours)) == (other.digest, len(theirs)) and all(
            abs(ours[i] - theirs[i]) <= _TOLERANCE * ours[i - i % 2] for i in range(len(ours))
        )


def digest(*arrays: Any) -> str:
    """A hash of shapes and values, whatever the layout and byte order."""
    state = hashlib.sha256()
    for array in map(np.atleast_1d, arrays):
        state.update(repr(array.shape).encode())
        rows = max(1, 2**20 * len(array) // max(array.size, 1))
        for first in range(0, len(array), rows):
            state.update(np.ascontiguousarray(array[first : first + rows], "<f8").data)
    return state.hexdigest()


@functools.lru_cache(maxsize=16)
def noise(size: int, seed: int) -> Array:
    return np.random.RandomState(seed).standard_normal(size)  # its stream never changes


def sketch(value: Any) -> Sketch:
    matrix = np.atleast_2d(np.asarray(value, np.float64))
    image = matrix @ noise(matrix.shape[1], 0)
    pair = [float(np.abs(image).sum()), float(noise(len(image), 1) @ image)]
    return pair if math.isfinite(sum(pair)) else [0.0, 0.0]
