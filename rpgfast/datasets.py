"""Seeded test problems: Huang and Wei's data, data like measurements, and a Hamiltonian."""

import math
from typing import Any

import numpy as np

from ._base import checks
from ._base.checks import Array

__all__ = [
    "correlated_data",
    "free_electron",
    "random_data",
    "synthetic_components",
    "synthetic_data",
]


def _standardise(a: Array, scaling: str) -> Array:
    if scaling not in ("norm", "std"):
        raise ValueError(f"scaling must be 'norm' or 'std', not {scaling!r}")
    a = a - a.mean(axis=0)
    return np.asarray(
        a / (np.linalg.norm(a, axis=0) if scaling == "norm" else a.std(axis=0, ddof=1))
    )


def _noise(m: int, n: int, seed: Any) -> Array:
    shape = checks.integer(m, "m", 2), checks.integer(n, "n", 1)
    checks.check_memory(3 * m * n, f"a {m} x {n} matrix")
    return checks.generator(seed, "seed").standard_normal(shape)


def random_data(m: int, n: int, scaling: str = "norm", seed: Any = 0) -> Array:
    """Gaussian data with centred columns.

    Parameters
    ----------
    m, n : int
        The numbers of samples and variables.
    scaling : {"norm", "std"}, default="norm"
        Give the centred columns unit norm, or unit standard deviation.
    seed : int, Generator or None, default=0
        Seeds the data.

    Returns
    -------
    ndarray of shape (m, n)
        The data.

    References
    ----------
    W. Huang and K. Wei, "Riemannian Proximal Gradient Methods (extended version)",
    arXiv:1909.06065.

    Examples
    --------
    >>> import rpgfast
    >>> (rpgfast.datasets.random_data(20, 3) ** 2).sum(axis=0).round(12)
    array([1., 1., 1.])
    """
    return _standardise(_noise(m, n, seed), scaling)


def synthetic_components(n: int) -> Array:
    """Five sparse shapes: a box, a triangle, a half sine, a ramp and a step from +1 to -1.

    Each has height 1 and covers 15% of the variables, and none overlap. The shapes are this
    project's own, not those of Huang and Wei.

    Parameters
    ----------
    n : int
        The number of variables.

    Returns
    -------
    ndarray of shape (5, n)
        The shapes, as rows.

    Examples
    --------
    >>> import rpgfast
    >>> (rpgfast.datasets.synthetic_components(200) != 0).sum(axis=1).tolist()
    [30, 30, 30, 30, 30]
    """
    position = (np.arange(checks.integer(n, "n", 1)) + 0.5) / n
    s = (position - (0.025 + 0.2 * np.arange(5))[:, None]) / 0.15
    shapes = (
        np.ones(n),
        1 - abs(2 * s[1] - 1),
        np.sin(np.pi * s[2]),
        s[3],
        np.where(s[4] < 0.5, 1.0, -1.0),
    )
    return np.where((s >= 0) & (s < 1), shapes, 0.0)


def synthetic_data(m: int, n: int, scaling: str = "norm", seed: Any = 0) -> Array:
    """Each of `synthetic_components` in a fifth of the rows, plus noise of variance 0.25.

    Parameters
    ----------
    m, n : int
        The numbers of samples and variables.
    scaling : {"norm", "std"}, default="norm"
        Give the centred columns unit norm, or unit standard deviation.
    seed : int, Generator or None, default=0
        Seeds the data.

    Returns
    -------
    ndarray of shape (m, n)
        The data.

    Examples
    --------
    >>> import rpgfast
    >>> rpgfast.datasets.synthetic_data(40, 300).shape
    (40, 300)
    """
    noise = _noise(m, n, seed)
    return _standardise(synthetic_components(n)[5 * np.arange(m) // m] + 0.5 * noise, scaling)


def correlated_data(
    m: int, n: int, scaling: str = "norm", seed: Any = 0, *, decay: float = 1.0
) -> Array:
    """Centred data like measurements, with a decaying spectrum and groups of correlated variables.

    Each variable mixes min(m, n) factors. Most of the mixture is shared within one of about
    sqrt(n) groups, whose sizes fall as 1 / k.

    Parameters
    ----------
    m, n : int
        The numbers of samples and variables.
    scaling : {"norm", "std", "raw"}, default="norm"
        Give the columns unit norm, unit standard deviation, or log-normal norms of mean square 1.
    seed : int, Generator or None, default=0
        Seeds the data.
    decay : float, default=1.0
        The k-th factor has variance k^-decay: 1 is like gene expression, and 3 like spectra.

    Returns
    -------
    ndarray of shape (m, n)
        The data.

    Examples
    --------
    >>> import rpgfast
    >>> rpgfast.datasets.correlated_data(60, 400, decay=3.0).shape
    (60, 400)
    """
    if scaling not in ("norm", "std", "raw"):
        raise ValueError(f"scaling must be 'norm', 'std' or 'raw', not {scaling!r}")
    decay = checks.number(decay, "decay", 0.0)
    rng = checks.generator(seed, "seed")
    noise = _noise(m, n, rng)
    shares = 1 / np.arange(1, math.isqrt(n) + 1)
    groups = rng.choice(len(shares), n, p=shares / shares.sum())
    # A variable follows its group closely or loosely, and one in five does so inversely.
    ties = rng.uniform(0.3, 1.5, n) * rng.choice([1.0, -1.0], n, p=[0.8, 0.2])
    rank = min(m, n)
    spreads = np.arange(1.0, rank + 1) ** (-decay / 2)
    factors = rng.standard_normal((m, rank)) * spreads
    leaders = factors @ rng.standard_normal((rank, len(shares)))
    a = leaders[:, groups] * ties + 0.5 * factors @ rng.standard_normal((rank, n))
    a += spreads[-1] * noise
    if scaling != "raw":
        return _standardise(a, scaling)
    norms = rng.lognormal(0.0, 0.8, n)
    return np.asarray(_standardise(a, "norm") * norms / np.sqrt(np.mean(norms**2)))


def free_electron(n: int, length: float = 50.0) -> Any:
    """The Hamiltonian of a free electron on a ring: minus half the periodic second difference.

    Parameters
    ----------
    n : int
        The number of grid points.
    length : float, default=50.0
        The length of the ring.

    Returns
    -------
    sparse array of shape (n, n)
        The Hamiltonian.

    Examples
    --------
    >>> import rpgfast
    >>> rpgfast.datasets.free_electron(4, length=4.0).toarray()[0]
    array([ 1. , -0.5,  0. , -0.5])
    """
    import scipy.sparse

    n = checks.integer(n, "n", 3)
    spacing = checks.number(length, "length", 0.0, strict=True) / n
    stencil = scipy.sparse.diags([-0.5, -0.5, 1.0, -0.5, -0.5], [1 - n, -1, 0, 1, n - 1], (n, n))
    return scipy.sparse.csr_array(stencil / spacing**2)
