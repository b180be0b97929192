"""Whether an operator is positive definite, and coordinates in which it is the identity."""

import math

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from .._base import checks
from .._base.checks import Array
from .._base.fingerprint import noise
from .maps import DenseMap, Map
from .operators import DenseSymmetric, Operator

_SINGULAR = 1e-14  # rounding hides an eigenvalue below this share of the largest
_SMALL_ORDER = 300  # up to this, forming a matrix is faster than iterating with it
_FORMED_ORDER = 2000  # and up to this it is affordable
_MOST_PRODUCTS = 30_000
_ADVICE = "If it is a covariance matrix, add a multiple of the identity"


def can_form(operator: Operator) -> bool:
    return isinstance(operator, DenseSymmetric) or operator.n <= _FORMED_ORDER


def _formed(operator: Operator) -> Array:
    if isinstance(operator, DenseSymmetric):
        return operator.matrix
    return operator.rows_product(np.eye(operator.n))


def _refusal(least: float, largest: float, name: str) -> ValueError:
    """`least` and `largest` are Rayleigh quotients."""
    if least < -1e-10 * largest:
        fault = f"it has a negative eigenvalue, {least:.3g} or lower"
    else:
        fault = f"it is singular to working precision. {_ADVICE}"
    return ValueError(f"{name} must be positive definite, but {fault}")


def _by_cholesky(matrix: Array, name: str) -> float:
    factor, failed = lapack.dpotrf(matrix)
    reciprocal = 0.0 if failed else lapack.dpocon(factor, np.abs(matrix).sum(axis=0).max())[0]
    if not reciprocal > _SINGULAR:
        values = np.linalg.eigvalsh(matrix)
        raise _refusal(values[0], values[-1], name)
    return 1.0 / float(reciprocal)


def _by_conjugate_gradients(operator: Operator, name: str, most: int) -> float | None:
    """While every curvature is positive, the residual's part along an eigenvector whose eigenvalue
    is not positive can only grow. So a random residual that vanishes shows that there is none.

    SciPy's `cg` does not tell the curvatures.
    """
    residual = noise(operator.n, 5)
    search, least, largest = residual, math.inf, 0.0
    squares = first = float(residual @ residual)
    for _ in range(most):
        image = operator.rows_product(search[None])[0]
        curvature = float(search @ image)
        quotient = curvature / float(search @ search)
        least, largest = min(least, quotient), max(largest, quotient)
        if not least > _SINGULAR * largest:
            raise _refusal(least, largest, name)
        residual = residual - squares / curvature * image
        previous, squares = squares, float(residual @ residual)
        if math.sqrt(squares / first * operator.n) < 1e-5:
            return largest / least
        search = residual + squares / previous * search
    return None


def checked_condition(operator: Operator, name: str) -> float:
    """A rough condition number. Raises unless the operator is positive definite."""
    if not isinstance(operator, DenseSymmetric) and operator.n > _SMALL_ORDER:
        most = _SMALL_ORDER if can_form(operator) else _MOST_PRODUCTS
        if condition := _by_conjugate_gradients(operator, name, most):
            return condition
    if can_form(operator):
        return _by_cholesky(_formed(operator), name)
    raise ValueError(
        f"{name} must be positive definite, but it is singular or too ill-conditioned to tell "
        f"in {_MOST_PRODUCTS:,} products. {_ADVICE}"
    )


def whitening(operator: Operator, name: str) -> tuple[Map, Array]:
    """W with W'B W = I and orthogonal columns, and the eigenvalues of B that go with those.

    Going through Cholesky's factor keeps W accurate where the variables' scales differ widely.
    """
    checks.check_memory(5 * operator.n**2, f"the eigenvectors of {name}")
    inverse = lapack.dtrtri(scipy.linalg.cholesky(_formed(operator), check_finite=False))[0]
    axes = inverse @ np.linalg.eigh(inverse.T @ inverse)[1]
    return DenseMap(axes, name), 1.0 / np.einsum("ij,ij->j", axes, axes)
