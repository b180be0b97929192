"""Smooth terms, operators and penalties that are computed outside the kernels."""

import math

from .. import interface
from ..host import Host, call_host
from ..interface import Operator, Penalty, Smooth
from ..linalg.blocks import add, copy, dot
from ..runtime.calls import call_python, kernel
from ..runtime.structs import Matrix


class HostedSmooth(Smooth):
    host: Host
    overflows_left: int  # in a row; none at the start


@interface.evaluate.register
def evaluate(smooth: HostedSmooth, x: Matrix, gradient: Matrix) -> float:
    value = call_host(smooth.host, x, gradient)
    finite = math.isfinite(dot(gradient, gradient))
    if (value == math.inf or (value > 1e100 and not finite)) and smooth.overflows_left > 0:
        # A step that was too long. The method sees that F rose, and tries a shorter one.
        smooth.overflows_left -= 1
        add(0.0, x, 0.0, x, gradient)
        return math.inf
    if not math.isfinite(value):
        raise ValueError(
            "the smooth term returned a value that is not finite; it may return +inf outside its "
            "domain, except at the start, and must be bounded below"
        )
    if not finite:
        raise ValueError("the smooth term returned a gradient that is not finite, or is too large")
    smooth.overflows_left = 30
    smooth.magnitude = smooth.curvature * dot(x, x)
    return value


class HostedOperator(Operator):
    """A `LinearOperator`. Python is given the kernels' own layout."""

    function: int
    argument: Matrix
    result: Matrix


@interface.apply.register
def apply(operator: HostedOperator, scale: float, x: Matrix, out: Matrix) -> float:
    copy(x, operator.argument)
    call_python(operator.function)
    add(scale, operator.result, 0.0, operator.result, out)
    return dot(x, out)


class HostedPenalty(Penalty):
    value: Host
    prox: Host
    scratch: Matrix


@interface.penalty_value.register
def penalty_value(penalty: HostedPenalty, x: Matrix) -> float:
    return call_host(penalty.value, x, penalty.scratch)


@kernel
def _prox(penalty: HostedPenalty, step: float, b: Matrix, out: Matrix) -> None:
    penalty.prox.scalar = step
    call_host(penalty.prox, b, out)


@interface.shrink.register
def shrink(
    penalty: HostedPenalty, step: float, b: Matrix, x: Matrix, eta: Matrix
) -> tuple[float, float, float]:
    _prox(penalty, step, b, eta)
    value = penalty_value(penalty, eta)
    add(1.0, eta, -1.0, x, eta)
    add(1.0, x, -1.0, b, penalty.scratch)
    return value, dot(penalty.scratch, eta), dot(eta, eta)


@interface.shrink_diagonal.register
def shrink_diagonal(
    penalty: HostedPenalty, step: float, b: Matrix, blur: float, out: Matrix
) -> None:
    """A guess: 0 where the prox gives zero, and 1 elsewhere."""
    _prox(penalty, step, b, out)
    for j in range(out.shape[0]):
        for k in range(out.shape[1]):
            out[j, k] = out[j, k] != 0.0


@interface.shrink_derivative.register
def shrink_derivative(
    penalty: HostedPenalty, step: float, b: Matrix, d: Matrix, out: Matrix
) -> None:
    """By a forward difference."""
    length = 1e-8 * math.sqrt((dot(b, b) + 1e-300) / (dot(d, d) + 1e-300))
    add(1.0, b, length, d, penalty.scratch)
    _prox(penalty, step, penalty.scratch, out)
    _prox(penalty, step, b, penalty.scratch)
    add(1.0 / length, out, -1.0 / length, penalty.scratch, out)
