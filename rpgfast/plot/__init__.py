"""Plots. Each draws on `ax`, or on a new figure, and returns the axes.

Each names as many variables as fit on its axes, so make the figure at the size that it is printed.
"""

from .._base import optional as _optional

_optional.require("matplotlib", "plot", "rpgfast.plot")

from ._curves import convergence, path, scree, tuning  # noqa: E402
from ._samples import biplot, scores  # noqa: E402
from ._variables import loadings, stability  # noqa: E402

__all__ = ["biplot", "convergence", "loadings", "path", "scores", "scree", "stability", "tuning"]
