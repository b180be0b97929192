"""A nonlinear map, for a `Composite` penalty."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import _data
from ..._base import checks
from ..._base.checks import Array
from ..._base.fingerprint import noise
from ..._base.points import Form, form_of
from ..._base.public import public
from ...kernels.interface import LinearMap
from ...kernels.terms import composite
from ..gradient_check import GradientCheck, compare
from ..hosts import function_host

_PROBES = 3
_VALUE, _ADJOINT = "the map's value", "the map's adjoint"


@public
class Map:
    """A smooth map c, for the penalty ``Composite(penalty, Map(value, adjoint))``.

    Parameters
    ----------
    value : callable
        ``value(X)`` returns c(X), a matrix of any one shape.
    adjoint : callable
        ``adjoint(X, Y)`` returns Dc(X)'[Y], the gradient at X of <c(X), Y>.

    Examples
    --------
    >>> import rpgfast
    >>> outer = rpgfast.Map(lambda X: X @ X.T, lambda X, Y: (Y + Y.T) @ X)
    >>> bool(outer.check_adjoint(rpgfast.Stiefel(5, 2).random_point(0)))
    True
    """

    def __init__(self, value: Callable[[Any], Any], adjoint: Callable[[Any, Any], Any]) -> None:
        for name, function in ("value", value), ("adjoint", adjoint):
            if not callable(function):
                raise TypeError(f"{name} must be callable, not {function!r}")
        self.value, self.adjoint = value, adjoint

    def __repr__(self) -> str:
        return f"Map({getattr(self.value, '__name__', type(self.value).__name__)})"

    def check_adjoint(self, x: Any, random_state: Any = 0) -> GradientCheck:
        """Compare the adjoint at x with central differences of the value.

        Parameters
        ----------
        x : point
            Where to compare.
        random_state : int, Generator or None, default=0
            Seeds the directions.

        Returns
        -------
        GradientCheck
            True if the relative error is at most 1e-5.
        """
        form, rng = form_of(x, "x"), checks.generator(random_state)
        bound = BoundMap(self, form, x := form.joined(x, "x"))
        y = rng.standard_normal(bound.image.size)
        return compare(lambda x: (float(np.vdot(bound.times(x), y)), bound.pull_back(x, y)), x, rng)


class BoundMap(_data.Map):
    """A `Map` between real matrices, with the shape and the gain that it has at one point."""

    calls_python = True

    def __init__(self, given: Map, form: Form, x: Array) -> None:
        self._given, self._form = given, form
        self.image = form_of(given.value(form.parted(x)), _VALUE)
        m, q = self.image.size
        probes = (noise(m * q, seed).reshape(m, q) for seed in range(_PROBES))
        squares = np.mean([np.sum(self.pull_back(x, y) ** 2) for y in probes])
        super().__init__((m, len(x)), math.sqrt(squares / x.shape[1]), math.inf)

    def times(self, x: Array) -> Array:
        return self.image.joined(self._given.value(self._form.parted(x)), _VALUE)

    def pull_back(self, x: Array, y: Array) -> Array:
        pulled = self._given.adjoint(self._form.parted(x), self.image.parted(y))
        return self._form.joined(pulled, _ADJOINT)

    def build(self, p: int) -> tuple[LinearMap, LinearMap]:
        form, image = self._form, self.image
        forward = function_host(self._given.value, (form,), image, _VALUE)
        backward = function_host(self._given.adjoint, (form, image), form, _ADJOINT)
        return composite.Nonlinear(host=forward), composite.Nonlinear(host=backward)

    def exact_identity(self) -> list[Any]:
        return ["nonlinear", self.image.described()]
