"""A claimed gradient against central differences."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.checks import Array
from .._base.public import public


@public
class GradientCheck(NamedTuple):
    """The outcome of `Smooth.check_gradient` or `Map.check_adjoint`, which is true if all is well.

    Attributes
    ----------
    ok : bool
        Whether `error` is at most 1e-5.
    error : float
        The worst mismatch over some random directions, relative to the gradient's size.

    Examples
    --------
    >>> import rpgfast
    >>> wrong = rpgfast.Smooth(lambda x: ((x**2).sum(), x))
    >>> wrong.check_gradient([[1.0], [2.0]]).ok
    False
    """

    ok: bool
    error: float

    def __bool__(self) -> bool:
        return self.ok


def compare(
    at: Callable[[Array], tuple[float, Array]], x: Array, rng: np.random.Generator
) -> GradientCheck:
    """`at` returns a value and its gradient."""
    gradient, size, worst = at(x)[1], float(np.linalg.norm(x)) or 1.0, 0.0
    for _ in range(5):
        direction = rng.standard_normal(x.shape) * size / math.sqrt(x.size)
        claimed, errors = np.vdot(gradient, direction), []
        for length in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7):
            (above, near), (below, _) = at(x + length * direction), at(x - length * direction)
            slope = (above - below) / (2 * length)
            scale = max(abs(slope), np.linalg.norm(near) * size / math.sqrt(x.size))
            errors.append(abs(slope - claimed) / scale if scale else float(claimed != 0))
        worst = max(worst, float(min(errors)))
    return GradientCheck(worst <= 1e-5, worst)
