"""Plain NumPy versions of the manifolds, proximal maps and named methods, and an audit of answers.

They follow Huang and Wei (arXiv:1909.06065) and Chen, Ma, So and Zhang (arXiv:1811.00980), and
share no code with rpgfast. `lam` is a number or anything that broadcasts to (n, p).

    report = audit(stiefel_spca(A, p, lam), result.x)
"""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_sylvester
from scipy.optimize import brentq

norm = np.linalg.norm


def sym(m):
    return (m + m.T) / 2


def soft_threshold(v, level):
    return np.sign(v) * np.maximum(np.abs(v) - level, 0.0)


def blurred_threshold(v, level, blur):
    """The soft threshold with its corners rounded, and its derivative."""
    if not blur:
        return soft_threshold(v, level), np.abs(v) > level
    above, below = np.hypot(v - level, blur), np.hypot(v + level, blur)
    return v + (above - below) / 2, 1 + ((v - level) / above - (v + level) / below) / 2


def l1(x, lam):
    return float(np.sum(lam * np.abs(x)))


class Stiefel:
    """X'X = I with the polar retraction. The transports are as the paper prints them."""

    periods = 3, 5

    @staticmethod
    def infeasibility(x):
        return float(np.abs(x.T @ x - np.eye(x.shape[1])).max())

    @staticmethod
    def project(x, v):
        return v - x @ sym(x.T @ v)

    @staticmethod
    def retract(x, eta):
        left, _, right = np.linalg.svd(x + eta, full_matrices=False)
        return left @ right

    @staticmethod
    def inverse_retract(x, y):
        return y @ solve_sylvester(x.T @ y, y.T @ x, 2 * np.eye(x.shape[1])) - x

    @classmethod
    def transport(cls, x, eta, v):
        y = cls.retract(x, eta)
        k = y.T @ (x + eta)
        omega = solve_sylvester(k, k, y.T @ v - v.T @ y)
        return y @ omega + (v - y @ (y.T @ v)) @ np.linalg.inv(k)

    @classmethod
    def inverse_transport(cls, x, eta, v):
        y = cls.retract(x, eta)
        k, yv = y.T @ (x + eta), y.T @ v
        outside = (v - y @ yv) @ k
        q = (yv @ k + k @ yv) @ y.T @ x - 2 * sym(x.T @ outside)
        return y @ solve_sylvester(x.T @ y, y.T @ x, q) + outside

    @classmethod
    def inverse_transport_adjoint(cls, x, eta, v):
        """Not tangent at R_x(eta) until it is projected."""
        y = cls.retract(x, eta)
        k, xy = y.T @ (x + eta), x.T @ y
        b = solve_sylvester(xy.T, xy, y.T @ v)
        w = x @ (b + b.T) - v
        return y @ (b @ xy @ k + k @ b @ xy) - (w - y @ (y.T @ w)) @ k

    @staticmethod
    def tangent_prox(x, gradient, lam, step, basis=None):
        """The tangent eta that minimises <gradient, eta> + |eta|^2 / (2 step) + g(x + eta).

        Damped Newton on the symmetric multiplier S, where x + eta = shrink(centre + U S), and
        the `basis` U of the normals is x unless it is given.
        """
        p, u = x.shape[1], x if basis is None else basis
        centre, level = x - step * gradient, step * np.asarray(lam)
        identity = np.eye(p * p)
        symmetrise = (identity + identity[np.arange(p * p).reshape(p, p).T.ravel()]) / 2
        floor = 2e-15 * p * (1 + np.abs(centre).max() + np.max(level))

        def primal(s, blur):
            eta, slopes = blurred_threshold(centre + u @ s, level, blur)
            return eta - x, sym(u.T @ (eta - x)), slopes

        def slope(length, s, direction, blur):
            return np.vdot(primal(s + length * direction, blur)[1], direction)

        def newton(s, blur, steps):
            _, residual, slopes = primal(s, blur)
            for _ in range(steps):
                if (size := norm(residual)) <= floor + 0.01 * blur:
                    break
                blocks = np.zeros((p, p, p, p))
                for j, kept in enumerate(slopes.T):
                    blocks[j, :, j] = u.T * kept @ u
                hessian = symmetrise @ blocks.reshape(p * p, -1) @ symmetrise - symmetrise
                damping = 1e-14 + (0.0 if blur else 1e-3 * min(size, 1.0))
                direction = np.linalg.solve(
                    hessian + identity + damping * identity, residual.ravel()
                )
                direction, length = -sym(direction.reshape(p, p)), 1.0
                _, residual, slopes = primal(s + direction, blur)
                if norm(residual) > 0.1 * size:  # the support changed, so search the line exactly
                    line = s, direction, blur
                    while slope(length, *line) < 0 and length < 1e6:
                        length *= 4
                    if slope(length, *line) > 0 > slope(0, *line):
                        length = brentq(slope, 0, length, line, 1e-300, 1e-6, disp=False)
                    _, residual, slopes = primal(s + length * direction, blur)
                s = s + length * direction
            return s

        first = sym(u.T @ (step * gradient + level * np.sign(x)))
        eta, residual, _ = primal(newton(first, 0.0, 100), 0.0)
        if norm(residual) > floor:
            # Columns that barely overlap make the dual degenerate. Follow a smooth path instead.
            s = first
            for blur in np.geomspace(np.max(level) + floor, floor, 20):
                s = newton(s, blur, 30)
            eta, residual, _ = primal(s, 0.0)
        if norm(residual) > 1e4 * floor:
            raise ArithmeticError(f"the reference prox is off tangent by {norm(residual):.1e}")
        return eta

    @classmethod
    def riemannian_prox(cls, x, gradient, lam, step, tol=0.003, rtol=0.1):
        """The paper's Algorithm 2. It goes on until a correction is also below rtol |eta|."""
        gradient, eta = cls.project(x, gradient), np.zeros_like(x)
        for _ in range(50):
            pull = cls.inverse_transport_adjoint(x, eta, gradient + eta / step)
            xi = cls.tangent_prox(cls.retract(x, eta), pull, lam, step)
            move, wanted = cls.inverse_transport(x, eta, xi), 1e-4 * norm(xi) ** 2 / step
            before = riemannian_model(cls, x, gradient, lam, step, eta)
            for alpha in 0.5 ** np.arange(30):
                after = riemannian_model(cls, x, gradient, lam, step, eta + alpha * move)
                if after < before - alpha * wanted:
                    break
            else:
                break
            eta = eta + alpha * move
            if min(norm(xi), alpha * norm(move)) < min(tol, rtol * norm(eta)):
                break
        return eta


class GeneralizedStiefel(NamedTuple):
    """X'B X = I, whose normals are B X S for symmetric S."""

    b: np.ndarray

    def infeasibility(self, x):
        return float(np.abs(x.T @ self.b @ x - np.eye(x.shape[1])).max())

    def project(self, x, v):
        u = self.b @ x
        return v - u @ solve_sylvester(u.T @ u, u.T @ u, 2 * sym(u.T @ v))

    def retract(self, x, eta):
        values, vectors = np.linalg.eigh((x + eta).T @ self.b @ (x + eta))
        return (x + eta) @ (vectors / np.sqrt(values)) @ vectors.T

    def tangent_prox(self, x, gradient, lam, step):
        u = self.b @ x
        return Stiefel.tangent_prox(x, gradient, lam, step, u / norm(u, 2))


def sphere_l1(v, level):
    """The unit y that minimises level |y|_1 - <v, y>: the paper's closed form."""
    z = soft_threshold(v, level)
    if z.any():
        return z / norm(z)
    largest = np.argmax(np.abs(v) - level)
    z[largest] = np.sign(v[largest])
    return z


class Oblique:
    """Unit columns with the exponential map."""

    periods = 2, 10

    @staticmethod
    def infeasibility(x):
        return float(np.abs(np.sum(x * x, axis=0) - 1).max())

    @staticmethod
    def project(x, v):
        return v - x * np.sum(x * v, axis=0)

    @staticmethod
    def retract(x, eta):
        angle = norm(eta, axis=0)
        y = x * np.cos(angle) + eta * np.sinc(angle / np.pi)
        return y / norm(y, axis=0)

    @classmethod
    def inverse_retract(cls, x, y):
        across = cls.project(x, y)
        angle = np.arctan2(norm(across, axis=0), np.sum(x * y, axis=0))
        return across / np.sinc(angle / np.pi)

    @staticmethod
    def tangent_prox(x, gradient, lam, step):
        lam = np.broadcast_to(lam, x.shape)
        columns = ((x[:, [j]], gradient[:, [j]], lam[:, [j]]) for j in range(x.shape[1]))
        return np.hstack([Stiefel.tangent_prox(*column, step) for column in columns])

    @classmethod
    def riemannian_prox(cls, x, gradient, lam, step):
        """The paper's conditional-gradient method, column by column."""
        xi, level = step * cls.project(x, gradient), step * np.broadcast_to(lam, x.shape)
        columns = [cls._column_prox(*column) for column in zip(x.T, xi.T, level.T, strict=True)]
        return cls.inverse_retract(x, np.column_stack(columns))

    @staticmethod
    def _column_prox(x, xi, level):
        y = x
        for _ in range(50):
            cosine, along = x @ y, xi @ y
            sine = norm(y - cosine * x)
            t = np.arctan2(sine, cosine) / sine if sine > 0 else 1.0
            s = -t - along * ((1 - t * cosine) / sine**2 if sine > 1e-4 else 1 / 3)
            y = sphere_l1(-(s * x + t * xi), level)
            if max(abs(x @ y - cosine), abs(xi @ y - along)) < 1e-10:
                break
        return y


def riemannian_model(manifold, x, gradient, lam, step, eta):
    """The paper's l_x(eta)."""
    return np.vdot(gradient, eta) + norm(eta) ** 2 / (2 * step) + l1(manifold.retract(x, eta), lam)


class Problem(NamedTuple):
    """f(X) + lam |X|_1 on `Stiefel` or `Oblique`. `smooth` gives f and its Euclidean gradient."""

    manifold: Any
    smooth: Callable
    lam: Any
    lipschitz: float

    def objective(self, x):
        return float(self.smooth(x)[0]) + l1(x, self.lam)


def stiefel_spca(a, p, lam):
    def smooth(x):
        scores = a @ x
        return -np.vdot(scores, scores), a.T @ (-2 * scores)

    return Problem(Stiefel, smooth, lam, 2 * norm(a, 2) ** 2)


def relative_lam(a, p, alpha):
    """The lam for `stiefel_spca` that zeroes loadings below about `alpha` of the largest."""
    _, values, axes = np.linalg.svd(a, full_matrices=False)
    return 2 * alpha * float(np.mean(values[:p] ** 2 * np.abs(axes[:p]).max(axis=1)))


def oblique_spca(a, p, lam):
    variances = np.append(np.linalg.svd(a, compute_uv=False), np.zeros(p))[:p] ** 2

    def smooth(x):
        scores = a @ x
        misfit = scores.T @ scores - np.diag(variances)
        return np.vdot(misfit, misfit), a.T @ (4 * scores @ misfit)

    return Problem(Oblique, smooth, lam, 8 * variances[0] ** 2)


def adjusted_spca(a, p, lam):
    """For scores of full rank."""

    def smooth(x):
        q, r = np.linalg.qr(a @ x)
        return -np.abs(r.diagonal()).sum(), -a.T @ (q * np.abs(r.diagonal())) @ np.linalg.inv(r).T

    return Problem(Stiefel, smooth, lam, norm(a, 2))


def compressed_modes(h, p, lam):
    """`h` is a dense array."""
    return Problem(Stiefel, lambda x: (np.vdot(x, h @ x), 2 * h @ x), lam, 2 * norm(h, 2))


MODELS = {"stiefel": stiefel_spca, "oblique": oblique_spca}


class Audit(NamedTuple):
    fun: float
    stationarity: float  # L |eta|, for the tangent proximal step of length 1 / L
    infeasibility: float  # the largest violation of a constraint
    dust: int  # entries below 1e-8 that are not zero, though that step makes them so


def audit(problem: Problem, x) -> Audit:
    """Measure a claimed solution from scratch."""
    manifold, smooth, lam, lipschitz = problem
    eta = manifold.tangent_prox(x, smooth(x)[1], lam, 1 / lipschitz)
    dust = np.count_nonzero((x + eta == 0) & (x != 0) & (np.abs(x) < 1e-8))
    return Audit(problem.objective(x), lipschitz * norm(eta), manifold.infeasibility(x), dust)


class Step(NamedTuple):
    """The state after an iteration. Each method below yields these without end."""

    x: np.ndarray
    residual: float  # L |eta| for the step just taken
    restarts: int = 0
    backtracks: int = 0  # so far


def _direction(problem, prox, x, lipschitz):
    return prox(x, problem.smooth(x)[1], problem.lam, 1 / lipschitz)


def _backtrack(problem, x, eta, decrease, limit):
    """R_x(alpha eta) for the first alpha = 1, 1/2, ... that lowers F by alpha decrease, and the
    number of halvings. That number is `limit` on failure."""
    value = problem.objective(x)
    for halvings in range(limit):
        trial = problem.manifold.retract(x, eta / 2**halvings)
        if problem.objective(trial) <= value - decrease / 2**halvings + 1e-15 * abs(value):
            return trial, halvings
    return x, limit


def rpg(problem, x, lipschitz) -> Iterator[Step]:
    while True:
        eta = _direction(problem, problem.manifold.riemannian_prox, x, lipschitz)
        x = problem.manifold.retract(x, eta)
        yield Step(x, lipschitz * norm(eta))


def manpg(problem, x, lipschitz, adapt=1.0) -> Iterator[Step]:
    constant, backtracks = lipschitz, 0
    while True:
        eta = _direction(problem, problem.manifold.tangent_prox, x, constant)
        x, halvings = _backtrack(problem, x, eta, constant * norm(eta) ** 2 / 2, 40)
        backtracks += halvings
        yield Step(x, constant * norm(eta), 0, backtracks)
        constant = min(constant * adapt, lipschitz) if halvings else constant / adapt


def manpg_ada(problem, x, lipschitz, adapt=1.01) -> Iterator[Step]:
    return manpg(problem, x, lipschitz, adapt)


def _next_t(t):
    return (1 + np.sqrt(1 + 4 * t * t)) / 2


def _arpg_step(problem, x, y, t, lipschitz):
    manifold, new_t = problem.manifold, _next_t(t)
    eta = _direction(problem, manifold.riemannian_prox, y, lipschitz)
    push = ((new_t + t - 1) * eta - (t - 1) * manifold.inverse_retract(y, x)) / new_t
    return manifold.retract(y, eta), manifold.retract(y, push), new_t, lipschitz * norm(eta)


def varpg(problem, x, lipschitz) -> Iterator[Step]:
    y, t = x, 1.0
    while True:
        x, y, t, residual = _arpg_step(problem, x, y, t, lipschitz)
        yield Step(x, residual)


def parpg(problem, x, lipschitz, lower_lipschitz=None) -> Iterator[Step]:
    """Decrease is scaled by the constant. At least every third restart raises that, but not past
    `lipschitz`."""
    manifold = problem.manifold
    constant = lower_lipschitz or lipschitz * (0.8 if manifold is Stiefel else 0.125)
    (shortest, longest), period, check_at = manifold.periods, 5, 5
    y, z, t, restarts, backtracks, raised_at = x, x, 1.0, 0, 0, 0
    for k in count():
        if k == check_at:
            while True:
                eta = _direction(problem, manifold.riemannian_prox, z, constant)
                trial, halvings = _backtrack(problem, z, eta, 1e-4 * constant * norm(eta) ** 2, 3)
                backtracks += halvings
                if halvings < 3:
                    break
                constant *= 1.1
            if problem.objective(trial) < problem.objective(x):
                x, y, t, restarts = trial, trial, 1.0, restarts + 1
                if period != longest or restarts == raised_at + 3:
                    constant, raised_at = max(constant, min(1.1 * constant, lipschitz)), restarts
                period = max(period - 1, shortest)
            else:
                period = min(period + 1, longest)
            z, check_at = x, check_at + period
        x, y, t, residual = _arpg_step(problem, x, y, t, constant)
        yield Step(x, residual, restarts, backtracks)


def amanpg(problem, x, lipschitz, period=5) -> Iterator[Step]:
    manifold = problem.manifold
    y, z, t, restarts, backtracks = x, x, 1.0, 0, 0
    for k in count():
        if k > 0 and k % period == 0:
            eta = _direction(problem, manifold.tangent_prox, z, lipschitz)
            trial, halvings = _backtrack(problem, z, eta, 1e-4 * lipschitz * norm(eta) ** 2, 40)
            backtracks += halvings
            if problem.objective(trial) < problem.objective(x):
                x, y, t, restarts = trial, trial, 1.0, restarts + 1
            z = x
        eta = _direction(problem, manifold.tangent_prox, y, lipschitz)
        new_x, new_t = manifold.retract(y, eta), _next_t(t)
        y = manifold.retract(new_x, (1 - t) / new_t * manifold.inverse_retract(new_x, x))
        x, t = new_x, new_t
        yield Step(x, lipschitz * norm(eta), restarts, backtracks)


METHODS = {
    "rpg": rpg,
    "varpg": varpg,
    "parpg": parpg,
    "manpg": manpg,
    "manpg-ada": manpg_ada,
    "amanpg": amanpg,
}
