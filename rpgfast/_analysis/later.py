"""Further components of the adjusted model, one at a time.

A joint solve couples every pair of components, and takes minutes from about fifty. Here each one
maximises its adjusted deviation less its penalty, orthogonal to those before it, by the power
method. Its steps are rough, and Newton's method makes the last one feasible with exact zeros.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from .._base.checks import Array
from .._data import Operator
from .._solvers import Settings
from ..kernels.prox.complement import Complement, shrink_roughly
from ..kernels.runtime.simd import aligned_zeros, padded
from ..kernels.runtime.threads import single_threaded_blas
from .weights import eased, relative, spared

_GAIN = 1e-3  # of the deviation, below which the power method stops if there is no `tol`
_NEWTON_STEPS, _HALVINGS = 100, 40
_SINGLE_ORDER, _SINGLE_DAMPING = 64, 1e-5  # from these, single precision pays and is enough
_EXACT = 1e-14  # cosine with the earlier components
_MOST_PENALTY = 0.8  # as a share of the start's deviation; at 1, zero would be as good
_NOISE = 1e-13  # of the largest variance


def _shrunk(v: Array, lam: Array) -> Array:
    return np.asarray(v - np.minimum(np.maximum(v, -lam), lam))


def _newton_step(q: Array, is_active: Any, damping: float, residual: Array) -> Array:
    """Solve with Q Q' + damping I, for the active columns Q of q.

    That is also (1 + damping) I - Z Z' for the other columns Z, and Woodbury's identity is cheaper
    if those are fewer than the rows. Late components have few zeros.
    """
    by_zeros = np.count_nonzero(~is_active) < len(q)
    part = q.T[is_active != by_zeros]
    if not len(part):
        return residual / (by_zeros + damping)
    if len(q) >= _SINGLE_ORDER and damping >= _SINGLE_DAMPING:
        part, residual = part.astype(np.float32), residual.astype(np.float32)
    syrk, posv = blas.get_blas_funcs("syrk", [part]), lapack.get_lapack_funcs("posv", [part])
    matrix = syrk(-1.0 if by_zeros else 1.0, part.T, trans=by_zeros, lower=True)
    matrix.T.flat[:: len(matrix) + 1] += by_zeros + damping
    step = posv(matrix, part @ residual if by_zeros else residual, lower=True, overwrite_a=True)[1]
    return np.asarray((residual + step @ part) / (1.0 + damping) if by_zeros else step, np.float64)


def orthogonal_shrink(g: Array, lam: Array, q: Array, theta: Array, tol: float) -> Array:
    """The z with q z = 0 that minimises |z - g|^2 / 2 + sum lam |z|, for orthonormal rows q.

    It is shrink(g - theta q) for the multipliers that make that shortest. Semismooth Newton finds
    them, in place, from those given.
    """
    z = _shrunk(v := g - theta @ q, lam)
    for _ in range(_NEWTON_STEPS):
        residual, size = q @ z, z @ z
        if residual @ residual <= tol**2 * size:
            break
        damping = 0.01 * math.sqrt(residual @ residual / size) + 1e-13
        step = _newton_step(q, z != 0, damping, residual)
        move = step @ q
        for _ in range(_HALVINGS):
            z = _shrunk(v - move, lam)
            if z @ z <= size * (1.0 + 1e-14) - 0.1 * (step @ residual):
                break
            step, move = step / 2.0, move / 2.0
        theta += step
        v -= move
    return z


class LaterComponents:
    """Orthonormal `rows`, and the covariance that a regression on their scores leaves."""

    def __init__(
        self, operator: Operator, first: Array, largest_variance: float, settings: Settings
    ) -> None:
        self._operator, self._noise, n = operator, _NOISE * largest_variance, operator.n
        self.iterations, self.converged, self._limit = 0, True, settings.max_iter
        # A step gains about the square of its length.
        self._gain = _GAIN if settings.tol is None else max(settings.tol**2, _EXACT)
        self._count, self._explained = 0, np.empty((0, n))
        self._others = Complement(
            basis=np.empty((n, 0)), room=np.ones(n), u=np.zeros(n), argument=np.zeros(n)
        )
        self._reserve(len(first))
        for row in first:
            self._append(row)

    @property
    def rows(self) -> Array:
        return np.asarray(self._others.basis[:, : self._count].T)

    def _reserve(self, p: int) -> None:
        if p > len(self._explained):
            rows, self._others.basis = self.rows, aligned_zeros(self._operator.n, padded(p))
            self.rows[:], self._others.theta = rows, aligned_zeros(1, padded(p))
            self._explained = np.pad(self._explained[: len(rows)], ((0, p - len(rows)), (0, 0)))

    def _gradient(self, x: Array) -> tuple[Array, float]:
        """Of x's adjusted deviation, and that deviation. Both are zero if it is only rounding."""
        explained = self._explained[: self._count]
        image = self._operator.rows_product(x[None])[0] - explained @ x @ explained
        if (variance := float(image @ x)) <= self._noise:
            return np.zeros_like(x), 0.0
        return image / math.sqrt(variance), math.sqrt(variance)

    def _append(self, x: Array) -> None:
        others, j = self._others, self._count
        self._explained[j], others.basis[:, j] = self._gradient(x)[0], x
        self._count, others.width, others.room = j + 1, padded(j + 1), others.room - x * x

    def _orthogonal(self, x: Array) -> Array:
        for _ in range(2):
            x = x - self.rows @ x @ self.rows
        return np.asarray(x / np.linalg.norm(x))

    def _exactly(self, gradient: Array, lam: Array, tol: float) -> Array:
        theta = self._others.theta[0, : self._count]
        return orthogonal_shrink(gradient, lam, self.rows, theta, tol)

    def _climb(self, x: Array, lam: Array, spread: float = 1.0, is_last: bool = False) -> Array:
        """From x, which is nearly feasible, to a point near a maximum. Unless it `is_last` that is
        as rough, and else it is feasible or zero."""
        gradient, deviation = self._gradient(x)
        if not deviation:
            return x * (not is_last)
        most = _MOST_PENALTY * deviation / spread
        lam = lam * (most / max(float(lam @ np.abs(x)), most))
        self._others.u, value = lam * np.sign(x), -math.inf
        for _ in range(self._limit):
            self.iterations += 1
            shrink_roughly(self._others, gradient, lam, _GAIN)
            z = _shrunk(self._others.argument, lam)
            z = z if self._gain >= _GAIN else self._exactly(gradient, lam, self._gain)
            before, value = value, float(np.linalg.norm(z))
            if value - before <= self._gain * deviation or not value:
                break
            gradient = self._gradient(z / value)[0]
        else:
            self.converged = False
        if is_last:
            z = self._exactly(gradient, lam, _EXACT)
            z *= np.abs(self.rows @ z).max() < 100.0 * _EXACT * np.linalg.norm(z)
        return np.asarray(z / (np.linalg.norm(z) or 1.0))

    # NumPy and SciPy may each bring a BLAS, whose waiting threads would slow the other tenfold.
    @single_threaded_blas()
    def extend(
        self, variances: Array, axes: Array, alpha: float, refit: bool, spread: float = 1.0
    ) -> None:
        """As many components as there are principal `axes`. Each starts from the axis, among the
        first as many as there will be, that has most variance left."""
        self._reserve(len(variances))
        left = variances - np.sum((self._explained[: self._count] @ axes) ** 2, axis=0)
        room = 1.0 - np.sum((self.rows @ axes) ** 2, axis=0)
        for j in range(self._count, len(variances)):
            best = np.where(room > 0.1 / (j + 1), left, -np.inf)[: j + 1].argmax()
            self._add(self._orthogonal(axes[:, best]), alpha, refit, spread)
            left, room = left - (self._explained[j] @ axes) ** 2, room - (self.rows[j] @ axes) ** 2

    def _add(self, start: Array, alpha: float, refit: bool, spread: float) -> None:
        x = dense = self._climb(start, np.zeros(len(start)))
        deviation = self._gradient(x)[1]
        lam = alpha * deviation * np.abs(x).max()
        x = self._climb(x, lam * eased(alpha, relative(x)), spread)
        x = self._climb(x, lam * spared(x), is_last=True) if x.any() else x
        if refit and (refitted := self._climb(x, (x == 0.0) * 1e6 * deviation, is_last=True)).any():
            x = refitted
        self._append(x if x.any() else self._orthogonal(dense if dense.any() else start))
