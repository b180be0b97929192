"""Whether the variables that a fit has selected could have been selected from noise."""

import math

import numpy as np
from scipy.special import ndtri

from .._base.checks import Array
from .standardise import Standardised

_MARGIN = 0.8  # deviations by which a variable must beat chance
_FEWEST = 5  # doubtful loadings that are worth a warning


class NoiseWarning(UserWarning):
    """What a fit has selected does not stand out from the noise."""


def share_within_noise(data: Standardised, x: Array, images: Array) -> float:
    """Of the non-zero loadings in x, whose products with C are the rows of `images`.

    A variable is judged by its correlation with the score of its component's other variables.
    If k of n are selected, it is within the noise unless it clearly beats the k / 2 largest of n
    chance correlations. A component with one variable, or with all, has made no such selection.
    """
    n, within, unit = len(x), 0, data.diagonal.max()
    # Fitting a score to noise widens the chance correlations by this (Marchenko and Pastur).
    spread = 1.0 + 1.0 / (1.0 + math.sqrt(n / data.weight))
    for column, image in zip(x.T, images, strict=True):
        if 1 < len(used := np.flatnonzero(column)) < n:
            loadings, pulls, variances = (
                column[used],
                image[used] / unit,
                data.diagonal[used] / unit,
            )
            own = loadings * variances
            others = loadings @ pulls - loadings * (2.0 * pulls - own)
            level = _MARGIN - spread * ndtri(len(used) / (4.0 * n))
            # Student's t of the correlation, cleared of its fractions.
            squares = (pulls - own) ** 2
            is_within = (data.weight - 2.0) * squares < level**2 * (others * variances - squares)
            within += int(is_within.sum())
    return within / np.count_nonzero(x) if within >= _FEWEST else 0.0
