"""The Riemannian proximal step on any manifold with transports (Huang and Wei, Algorithm 2).

Descends on  l(eta) = <grad f(X), eta> + |eta|^2 / (2 t) + g(R_X(eta))  from eta = 0.
"""

import math

from .. import interface
from ..interface import (
    EPSILON,
    Manifold,
    Prox,
    inverse_transport,
    inverse_transport_adjoint,
    penalty_value,
    project,
    proximal_step,
    reset_prox,
    retract,
)
from ..linalg.blocks import add, copy, dot
from ..runtime.structs import Matrix
from .dual import TangentProx


class RiemannianProx(Prox):
    manifold: Manifold
    inner: TangentProx
    tol: float  # ends at a correction below tol and below rtol |eta|
    rtol: float
    outer_tol: float  # or below t times this, where the outer method cannot tell the difference
    max_iter: int
    sigma: float
    tangent: Matrix  # the Riemannian gradient
    y: Matrix
    pull: Matrix
    direction: Matrix
    trial: Matrix


@interface.reset_prox.register
def reset(prox: RiemannianProx) -> None:
    prox.iterations = 0
    reset_prox(prox.inner)


@interface.proximal_step.register
def riemannian_step(
    prox: RiemannianProx, x: Matrix, gradient: Matrix, step: float, eta: Matrix
) -> float:
    manifold, penalty = prox.manifold, prox.inner.penalty
    y, direction, trial = prox.y, prox.direction, prox.trial
    project(manifold, x, gradient, prox.tangent)
    add(0.0, x, 0.0, x, eta)
    model, length = penalty_value(penalty, x), 0.0
    noise = 16 * EPSILON * (abs(model) + math.sqrt(dot(gradient, gradient)))
    for count in range(prox.max_iter):
        prox.iterations += 1
        if count == 0:  # the transports are the identity
            size = proximal_step(prox.inner, x, prox.tangent, step, direction)
        else:
            add(1.0, prox.tangent, 1.0 / step, eta, trial)
            if not inverse_transport_adjoint(manifold, x, eta, y, trial, prox.pull):
                break
            size = proximal_step(prox.inner, y, prox.pull, step, trial)
            if not inverse_transport(manifold, x, eta, y, trial, direction):
                break
        alpha = 1.0
        while alpha > 1e-9:
            add(1.0, eta, alpha, direction, trial)
            if retract(manifold, x, trial, y):
                squares = dot(trial, trial)
                value = dot(prox.tangent, trial) + 0.5 * squares / step + penalty_value(penalty, y)
                if value < model - prox.sigma * alpha * size**2 / step + noise:
                    model, length = value, math.sqrt(squares)
                    break
            alpha *= 0.5
        if not alpha > 1e-9:
            break
        copy(trial, eta)
        enough = max(min(prox.tol, prox.rtol * length), step * prox.outer_tol)
        if min(size, alpha * math.sqrt(dot(direction, direction))) < enough:
            break
    return length
