"""Where the search for a component starts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ..._base.checks import Array

Places = NDArray[np.int64]

_BITS = 12


def ranked(values: NDArray[Any]) -> Places:
    """Places by falling value. Single precision keeps rounding from deciding between equals."""
    return np.argsort(-values.astype(np.float32), kind="stable")


def cluster_members(images: Array, variances: Array) -> Places:
    """One variable of each cluster, those with most variance first.

    A small tight cluster makes the best component, and random starts miss it. But its members
    agree in the signs of their covariances with any scores, which are the rows of `images`
    (Charikar's hash). Whitening keeps one strong factor from setting all the signs.
    """
    images = images[:_BITS]
    products = images @ images.T
    products.flat[:: len(products) + 1] += 1e-9 * products.trace() + 1e-300
    signs = lapack.dtrtri(lapack.dpotrf(products, lower=True)[0], lower=True)[0] @ images > 1e-9
    codes = (2.0 ** np.arange(len(signs) - 1) @ (signs[1:] ^ signs[0])).astype(np.intp)
    masses = np.bincount(codes, variances)
    members = np.zeros(len(masses), np.int64)
    members[codes] = np.arange(len(codes))
    found = np.flatnonzero(masses)
    return members[found[ranked(masses[found])]]
