"""The turn of some scores that gives their loadings a simple structure."""

from collections.abc import Callable

import numpy as np

from .._base.checks import Array

_STEPS, _TOL = 200, 1e-5
_SMALL = 0.25  # loadings below this share of a row's largest are pushed towards zero
_INERTIA = 0.02  # of small loadings is kept, or a row with no others would turn arbitrarily


def _climbed(rows: Array, gradient: Callable[[Array], Array]) -> Array:
    """Maximise a convex function over rotations: each step maximises its linearisation."""
    for _ in range(_STEPS):
        left, _, right = np.linalg.svd(gradient(rows) @ rows.T)
        turn = left @ right
        rows = turn @ rows
        if np.abs(turn - np.eye(len(turn))).max() < _TOL:
            break
    return rows


def simple_structure(rows: Array) -> Array:
    """Q rows for an orthogonal Q, with each row's large entries mostly positive.

    The fourth powers (quartimax) find the right basin from any start. They leave small opposite
    loadings where rows share variables, which soft thresholding then removes.
    """
    size = np.abs(rows).max()
    rows = _climbed(rows / size, lambda b: b * b * b)
    level = _SMALL * np.abs(rows).max(axis=1, keepdims=True)
    rows = _climbed(rows, lambda b: b - (1.0 - _INERTIA) * np.clip(b, -level, level))
    return np.asarray(rows * np.copysign(size, np.sum(rows * rows * rows, axis=1, keepdims=True)))
