"""Stationarity in plain NumPy, for any manifold with a projection and any penalty with a prox."""

import numpy as np


def flat(point):
    """A point's real coordinates, whether it is real, complex or a tuple."""
    if isinstance(point, tuple):
        return np.concatenate([flat(member) for member in point])
    return np.ascontiguousarray(point).view(np.float64).ravel()


def each(function, *points):
    if isinstance(points[0], tuple):
        return tuple(each(function, *members) for members in zip(*points, strict=True))
    return function(*points)


def stiefel_tangent(x, v):
    m = x.conj().T @ v
    return v - x @ (m + m.conj().T) / 2


def oblique_tangent(x, v):
    return v - x * np.sum(x * v, axis=0)


def soft(b, level):
    size = np.abs(b)
    return b * np.maximum(size - level, 0) / np.where(size > 0, size, 1)


def row_soft(b, level):
    size = np.linalg.norm(b, axis=1, keepdims=True)
    return b * np.maximum(size - level, 0) / np.where(size > 0, size, 1)


def tangent_step(x, gradient, tangent, prox, step, rounds=3000):
    """The tangent eta that minimises <gradient, eta> + |eta|^2 / (2 step) + g(x + eta), by
    accelerated ascent on the dual. `prox(b, step)` is that of g."""
    pull = gradient - tangent(x, gradient)
    multiplier = ahead = step * pull
    for k in range(rounds):
        eta = prox(x - step * gradient + ahead, step) - x
        normal = eta - tangent(x, eta)
        if np.linalg.norm(normal) < 1e-12:
            break
        previous, multiplier = multiplier, ahead - normal
        ahead = multiplier + (k % 200) / (k % 200 + 3) * (multiplier - previous)
    return eta


def stationarity(result, x, gradient, tangent, prox):
    step = 1 / result.lipschitz
    return np.linalg.norm(tangent_step(x, gradient, tangent, prox, step)) / step
