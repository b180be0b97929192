"""CCA without an l1 penalty, which has a closed form."""

import numpy as np
import scipy.linalg

from ..._base.checks import Array
from .views import RankError, View


def _decomposed(view: View, p: int) -> tuple[Array, Array, Array]:
    """The thin singular value decomposition, without directions that rounding could have made."""
    rows = view.rows[:, : view.samples]
    axes, values, scores = scipy.linalg.svd(rows, full_matrices=False, check_finite=False)
    # Independent errors in n variables add up to this much along an axis, at most.
    stored = np.sqrt(view.rounding() ** 2 @ axes**2) * (1.0 + np.sqrt(len(rows) / view.samples))
    is_real = values > stored + 1e-14 * max(rows.shape) * values[0]
    if (rank := int(is_real.sum())) < p:
        raise RankError(view.name, rank)
    return axes[:, is_real], values[is_real], scores[is_real]


def classical_weights(views: list[View], p: int, ridges: Array) -> list[Array]:
    """Each pair has the highest ridge correlation among those uncorrelated with the earlier ones.

    In coordinates z = sqrt(s^2 + ridge) A'u, for a view A diag(s) Q, that is a pair of leading
    singular vectors, and a score is (z * share) Q with share = s / sqrt(s^2 + ridge).
    """
    axes, values, bases = zip(*map(_decomposed, views, (p, p)), strict=True)
    samples = views[0].samples
    if not ridges.any() and max(map(len, values)) >= samples - 1:
        raise ValueError(
            f"with {samples} samples, the variables of one view can match any score of the "
            "other exactly; set alpha or ridge above 0"
        )
    shares = [s / np.sqrt(s**2 + ridge) for s, ridge in zip(values, ridges, strict=True)]
    cross = shares[0][:, None] * (bases[0] @ bases[1].T) * shares[1]
    if ridges.any():
        points = [np.zeros((len(s), 0)) for s in values]
        for j in range(p):
            free = [
                scipy.linalg.qr(share[:, None] ** 2 * z)[0][:, j:]
                for share, z in zip(shares, points, strict=True)
            ]
            left, _, right = np.linalg.svd(free[0].T @ cross @ free[1], full_matrices=False)
            found = free[0] @ left[:, :1], free[1] @ right[:1].T
            points = [np.hstack(columns) for columns in zip(points, found, strict=True)]
    else:  # the singular vectors' scores are uncorrelated as they stand
        left, _, right = np.linalg.svd(cross, full_matrices=False)
        points = [left[:, :p], right[:p].T]
    return [
        a @ ((share / s)[:, None] * z / np.linalg.norm(share[:, None] * z, axis=0))
        for a, s, share, z in zip(axes, values, shares, points, strict=True)
    ]
