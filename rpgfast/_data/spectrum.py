"""The leading eigenpairs of an operator: the default start and the reference constant."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from .._base.checks import Array
from .dense import dense_leading
from .operators import DenseSymmetric, Operator

# Up to these orders a matrix is formed and given to LAPACK; beyond them, Lanczos is faster.
_DENSE_ORDER, _IMPLICIT_ORDER = 1500, 200


def _top_of_dense(matrix: Array, count: int) -> tuple[Array, Array]:
    n = len(matrix)
    values, vectors, found, _, failed = lapack.dsyevr(matrix, range="I", il=n - count + 1, iu=n)
    if failed or found != count:  # LAPACK can miss members of a tight cluster
        values, vectors = np.linalg.eigh(matrix)
        values, vectors = values[-count:], vectors[:, -count:]
    return values[:count][::-1], vectors[:, ::-1]


def _lanczos(
    product: Any, n: int, count: int, which: str, tol: float, seed: int = 0
) -> tuple[Array, Array]:
    from scipy.sparse.linalg import LinearOperator, eigsh

    start = np.random.default_rng(seed).standard_normal(n)
    # ARPACK's test for convergence is absolute for tiny eigenvalues, hence the scale.
    scale = float(np.abs(product(start[None])).max())
    if scale == 0.0:
        return np.zeros(count), np.zeros((n, count))
    matrix = LinearOperator((n, n), lambda v: product(v.reshape(1, n))[0] / scale, dtype=float)
    values, vectors = eigsh(
        matrix, count, which=which, v0=start, tol=tol, ncv=min(n, 2 * count + 30)
    )
    return scale * values, vectors


def _top_by_lanczos(operator: Operator, count: int) -> tuple[Array, Array]:
    """Lanczos may return a repeated eigenvalue too few times, so the remainder is checked."""
    values, vectors = _lanczos(operator.rows_product, operator.n, count, "LA", 1e-8)

    def remainder(rows: Array) -> Array:
        found: Array = (rows @ vectors * (values - lowest)) @ vectors.T
        return np.asarray(operator.rows_product(rows) - found + shift * rows)

    for seed in range(1, count):
        lowest, shift = min(values.min(), 0.0), values.max()
        arguments = remainder, operator.n, 1, "LA"
        if _lanczos(*arguments, 1e-3, seed)[0][0] - shift <= values.min() + 1e-8 * shift:
            break
        value, vector = _lanczos(*arguments, 1e-9, seed)
        weakest = values.argmin()
        values[weakest], vectors[:, weakest] = value[0] - shift, vector[:, 0]
    order = np.argsort(-values)
    return values[order], vectors[:, order]


def _in_blocks(product: Any, order: int) -> Array:
    """The matrix of a product, a few rows at a time to bound the memory in between."""
    identity = np.eye(order)
    return np.vstack([product(identity[first : first + 8]) for first in range(0, order, 8)])


def as_matrix(operator: Operator) -> Array:
    """C as an array, for a small order."""
    return _in_blocks(operator.rows_product, operator.n)


def _as_dense(operator: Operator, count: int) -> Array | None:
    if isinstance(operator, DenseSymmetric) and operator.n <= max(_DENSE_ORDER, 5 * count):
        return operator.matrix
    if operator.n <= max(_IMPLICIT_ORDER, 5 * count):
        return as_matrix(operator)
    return None


def _top(operator: Operator, count: int) -> tuple[Array, Array]:
    """Eigenvalues and unit eigenvectors; fewer than `count` if there are fewer samples."""
    a = operator.factor()
    dense = isinstance(a, np.ndarray)
    limit = max(_DENSE_ORDER if dense else _IMPLICIT_ORDER, 5 * count)
    if a is not None and a.shape[0] < operator.n and a.shape[0] <= limit:
        small = a @ a.T if dense else _in_blocks(lambda rows: (a @ (a.T @ rows.T)).T, a.shape[0])
        values, left = _top_of_dense(small, min(count, len(small)))
        return values, a.T @ (left / np.sqrt(np.maximum(values, 1e-16 * values[0] + 1e-300)))
    matrix = _as_dense(operator, count)
    return _top_by_lanczos(operator, count) if matrix is None else _top_of_dense(matrix, count)


def _orthonormal(values: Array, vectors: Array, p: int) -> tuple[Array, Array]:
    if len(values) < p or not np.abs(vectors.T @ vectors - np.eye(p)).max() < 1e-13:
        # Rank below p: QR completes the basis.
        missing = p - len(values)
        values = np.pad(values, (0, missing))
        vectors = np.linalg.qr(np.pad(vectors, ((0, 0), (0, missing))))[0]
    columns = np.ascontiguousarray(vectors.T)
    signs = np.sign(columns[np.arange(p), np.abs(columns).argmax(axis=1)])
    return np.maximum(values, 0.0), np.ascontiguousarray((columns * signs[:, None]).T)


def leading(operator: Operator, p: int) -> tuple[Array, Array]:
    """The p largest eigenvalues, and orthonormal eigenvectors with positive largest entries."""
    if p not in operator.spectra:
        operator.spectra[p] = dense_leading(operator, p) or _orthonormal(*_top(operator, p), p)
    return operator.spectra[p]


def extremes(operator: Operator) -> tuple[float, float]:
    """The largest eigenvalue, or a bound on it, and the largest magnitude of any."""
    matrix = _as_dense(operator, 1)
    if matrix is None:
        norm = abs(float(_lanczos(operator.rows_product, operator.n, 1, "LM", 1e-3)[0][0]))
        return norm, norm
    values = np.linalg.eigvalsh(matrix)
    return float(values[-1]), float(max(values[-1], -values[0]))
