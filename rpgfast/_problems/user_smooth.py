"""A smooth term that a user writes, in Python or with `numba.njit`."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import is_jitted

from .._base import checks
from .._base.checks import Array
from .._base.fingerprint import Sketch, sketch
from .._base.layout import Shape, attach, new_host, new_point
from .._base.public import public
from ..kernels.host import NATIVE_SIGNATURE
from ..kernels.runtime.calls import link, native_address
from ..kernels.terms import hosted
from ..kernels.terms.probe import probe
from .manifolds.space import Space
from .smooth import Constants, SmoothTerm

_LANCZOS_STEPS = 6


@functools.cache
def _compile_native(function: Any) -> Any:
    """Wrap a user's jitted function in the signature that the kernels call."""

    def call(x: Array, out: Array) -> float:
        value, gradient = function(x.copy())
        if gradient.size != out.size or gradient.shape[0] != out.shape[0]:
            raise ValueError("the smooth term's gradient must have the shape of x")
        for index, entry in enumerate(gradient.flat):
            out.flat[index] = entry
        return value  # type: ignore[no-any-return]

    try:
        return numba.njit(NATIVE_SIGNATURE, nogil=True)(call)
    except numba.TypingError as error:
        raise TypeError(
            "a compiled value_and_grad must take a C-ordered float64 array of shape (n, p) and "
            f"return (float, real array): {error}"
        ) from error


def _split(returned: Any, shape: tuple[int, ...]) -> tuple[float, Any]:
    """A user's value and gradient, with their types and shapes checked."""
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise TypeError(
            f"value_and_grad must return (value, gradient), not {type(returned).__name__}"
        )
    value, gradient = returned
    if not isinstance(value, float):
        array = checks.real_array(value, "the smooth term's value")
        if array.size != 1:
            raise ValueError(f"the smooth term's value must be a number, not shape {array.shape}")
        value = float(array.item())
    if not (
        type(gradient) is np.ndarray and gradient.shape == shape and gradient.dtype.kind == "f"
    ):
        gradient = checks.point(gradient, shape, "the smooth term's gradient")
    return value, gradient


@functools.lru_cache(maxsize=8)
def _probe_direction(shape: Shape) -> Array:
    direction = np.random.default_rng(0).standard_normal(shape[::-1])
    return np.asarray(direction / np.linalg.norm(direction))


@public
class GradientCheck(NamedTuple):
    """The outcome of `Smooth.check_gradient`. It is true if the gradient is right."""

    ok: bool
    error: float
    """The worst mismatch over some random directions, relative to the gradient's size."""

    def __bool__(self) -> bool:
        return self.ok


@public
class Smooth(SmoothTerm):
    """A smooth term of your own.

    `value_and_grad(X)` takes an (n, p) array and returns f(X) and its Euclidean gradient. If it is
    compiled with `numba.njit`, a solve never returns to Python. `lipschitz` is an optional
    Lipschitz constant of the gradient; `method="auto"` does not depend on it.
    """

    is_code = is_measured = True

    def __init__(
        self, value_and_grad: Callable[[Array], tuple[Any, Any]], lipschitz: float | None = None
    ) -> None:
        if not callable(value_and_grad):
            raise TypeError(f"value_and_grad must be callable, not {value_and_grad!r}")
        self.value_and_grad = value_and_grad
        self.lipschitz = (
            None if lipschitz is None else checks.number(lipschitz, "lipschitz", 0.0, strict=True)
        )

    def check_gradient(self, x: Any, random_state: Any = 0) -> GradientCheck:
        """Compare the gradient at x with central differences of the value."""
        x = checks.real_array(x, "x")
        x = checks.point(x, (*x.shape, 1) if x.ndim == 1 else x.shape, "x")
        rng = checks.generator(random_state)

        def at(point: Array) -> tuple[float, Array]:
            value, gradient = _split(self.value_and_grad(point.copy()), x.shape)
            value = checks.number(value, "the smooth term's value")
            return value, checks.point(gradient, x.shape, "the smooth term's gradient")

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

    @property
    def pool_key(self) -> Any:
        return "user"

    @property
    def calls_python(self) -> bool:
        return not is_jitted(self.value_and_grad)

    def exact_identity(self) -> list[Any]:
        return ["smooth", self.lipschitz is None]

    def sketched_identity(self) -> Sketch:
        return sketch(self.lipschitz or 0.0)

    def responses(self, x: Array) -> list[Any]:
        return list(_split(self.value_and_grad(x.copy()), x.shape))

    def build_struct(self, shape: Shape) -> hosted.HostedSmooth:
        return hosted.HostedSmooth(host=new_host(shape))

    def load_struct(self, struct: hosted.HostedSmooth) -> None:
        host, function = struct.host, self.value_and_grad
        struct.overflows_left = 0
        host.native = is_jitted(function)
        if host.native:
            host.function = native_address(_compile_native(function))
            return
        argument, result = host.first, host.result

        def call() -> None:
            host.scalar, result[...] = _split(function(argument.copy()), result.shape)

        attach(host, call)

    def unload_struct(self, struct: hosted.HostedSmooth) -> None:
        vars(struct.host).pop("callback", None)

    def measure_constants(
        self, struct: Any, space: Space, x: Array, size: float = 0.0
    ) -> Constants:
        n, p = shape = space.shape
        work, tridiagonal = new_point(shape, 6), np.zeros((_LANCZOS_STEPS, _LANCZOS_STEPS))
        work[:p, :n] = _probe_direction(shape)
        link(probe, struct)
        steps, slope, invariant = probe(
            struct,
            x,
            space.is_rotatable,
            space.is_flat,
            work,
            tridiagonal,
        )
        lowest, highest = np.linalg.eigvalsh(tridiagonal[:steps, :steps])[[0, -1]].tolist()
        size = max(size, math.sqrt(np.vdot(x, x)))
        measured = max(highest, -lowest)
        if not space.is_flat or measured == 0.0:
            measured = max(measured, slope / (size or 1.0))
        struct.curvature = 1.05 * max(highest, 0.0)
        # A constant that is far off would let a point that is not stationary pass for one.
        given = self.lipschitz or 0.0
        reference = given if 0.5 * measured <= given <= 1e4 * measured else 1.05 * measured
        return Constants(
            reference,
            given or reference,
            0.8,
            max(measured * size, slope),
            1e-9,
            0.0,
            invariant,
            not given,
        )
