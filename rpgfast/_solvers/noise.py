"""The noise in a smooth term that users' code computes, as in single precision.

The methods allow only for rounding in double precision. Under more noise they reject good steps,
and stall far from the accuracy that the gradient has. So a run that has stopped making progress
measures the noise, by second differences along the ray through its point, as in Moré and Wild's
ECnoise. That ray changes the rounding of every entry, and keeps each sign and each zero.
"""

import math

import numpy as np

from .._base.checks import Array
from .._base.layout import new_point, packed
from ..kernels import interface
from ..kernels.interface import RUNNING, STALLED, Method
from ..kernels.solvers import driver

_FINE, _COARSE = 1e-12, 1e-6  # relative steps that double and single precision resolve
_RESOLVED = 0.01  # a share of L that a fine step shows, unless the main term cannot see that step
_LEAST_NOISE = 1e-10  # over the gradient's scale. Curvature adds 1e-12 to a coarse difference
_SINGLE = 2.0**-23
_MARGIN = 4.0  # one difference is only a sample of the noise


def _differences(method: Method, x: Array, step: float) -> tuple[float, float, float]:
    """The sizes of the gradient's first and second difference, and the noise that f may have.

    A second difference that double precision explains is returned as 0.
    """
    g0, g1, g2 = gradients = [new_point(x.shape) for _ in range(3)]
    f2, f1, f0 = (
        interface.evaluate(method.smooth, packed(x * (1.0 - k * step)), gradients[k])
        for k in (2, 1, 0)  # x comes last, since a term may keep what it computed
    )
    method.evaluations += 3
    noise = abs(f0 - 2.0 * f1 + f2) + _SINGLE * (abs(f0) + method.smooth.magnitude)
    size, slope, first, second = (
        float(np.linalg.norm(v)) for v in (x, g0, g0 - g1, g0 - 2 * g1 + g2)
    )
    return first, second * (second > _LEAST_NOISE * (method.lipschitz * size + slope)), noise


def allow_for_noise(run: driver.Run, x: Array) -> int:
    """For an idle run, whose point is in x. Returns its status, which is usually RUNNING."""
    method, run.is_idle = run.method, False
    scale = method.lipschitz * float(np.linalg.norm(x))
    first, second, _ = _differences(method, x, _FINE)
    if first > max(_RESOLVED * _FINE * scale, 10.0 * second):
        return RUNNING
    _, second, noise = _differences(method, x, _COARSE)
    if not (second > 0.0 and noise < math.inf):
        return RUNNING
    is_news = noise > method.measured_noise
    run.gradient_noise, method.measured_noise = second, _MARGIN * noise
    if not is_news:
        return RUNNING
    # The steps that noise spoilt have made the method timid, so it starts again from its answer.
    if (status := driver.advance(run, 0, STALLED, x, x)) != STALLED:
        return status
    driver.start_again(run, x)
    return RUNNING
