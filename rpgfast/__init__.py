"""Fast solvers for min f(X) + g(X) on manifolds, and sparse PCA built on them."""

import importlib as _importlib
import typing as _typing

from . import _legacy, datasets
from ._batches import solve_batch, solve_path, solve_stream
from ._problems import (
    L1,
    L21,
    Composite,
    Euclidean,
    GeneralizedStiefel,
    GradientCheck,
    Manifold,
    NonNegative,
    Oblique,
    Penalty,
    Problem,
    Smooth,
    Stiefel,
    adjusted_spca,
    compressed_modes,
    from_pymanopt,
    oblique_spca,
    stiefel_spca,
)
from ._results import History, Iterate, Result, Status, summary
from ._solvers import precompile, solve

__version__ = "0.1.0"

_legacy.register()

__all__ = [
    "L1",
    "L21",
    "Composite",
    "Euclidean",
    "GeneralizedStiefel",
    "GradientCheck",
    "History",
    "Iterate",
    "Manifold",
    "NonNegative",
    "Oblique",
    "Penalty",
    "Problem",
    "Result",
    "Smooth",
    "Status",
    "Stiefel",
    "adjusted_spca",
    "compressed_modes",
    "datasets",
    "from_pymanopt",
    "oblique_spca",
    "precompile",
    "solve",
    "solve_batch",
    "solve_path",
    "solve_stream",
    "stiefel_spca",
    "summary",
]


def __getattr__(name: str) -> _typing.Any:
    """The estimators and `plot` need optional packages, so they are imported on first use."""
    if name == "SparsePCA":
        return _importlib.import_module("._analysis.estimator", __name__).SparsePCA
    if name == "SparseCCA":
        return _importlib.import_module("._analysis.cca.estimator", __name__).SparseCCA
    if name == "plot":
        return _importlib.import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
