"""Fast solvers for min f(X) + g(X) on manifolds, and sparse PCA built on them."""

import importlib as _importlib
import typing as _typing

from . import _legacy, datasets
from ._base.optional import require as _require
from ._batches import solve_batch, solve_path, solve_stack, solve_stream
from ._problems import (
    L1,
    L21,
    MCP,
    SCAD,
    ComplexStiefel,
    Composite,
    Euclidean,
    GeneralizedStiefel,
    GradientCheck,
    Grassmann,
    Group,
    Manifold,
    Map,
    NonNegative,
    Oblique,
    Penalty,
    Problem,
    Product,
    Smooth,
    Stiefel,
    adjusted_spca,
    compressed_modes,
    from_pymanopt,
    oblique_spca,
    stiefel_spca,
)
from ._results import History, Iterate, Result, StackResult, Status, summary
from ._solvers import precompile, solve

__version__ = "0.2.0"

_legacy.register()

__all__ = [
    "L1",
    "L21",
    "MCP",
    "SCAD",
    "ComplexStiefel",
    "Composite",
    "Euclidean",
    "GeneralizedStiefel",
    "GradientCheck",
    "Grassmann",
    "Group",
    "History",
    "Iterate",
    "Manifold",
    "Map",
    "NonNegative",
    "Oblique",
    "Penalty",
    "Problem",
    "Product",
    "Result",
    "Smooth",
    "StackResult",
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
    "solve_stack",
    "solve_stream",
    "stiefel_spca",
    "summary",
]

# These need optional packages, so they are imported on first use.
_LAZY = {
    "SparseCCA": "._analysis.cca.estimator",
    "SparseCCACV": "._analysis.cca.tuned",
    "SparsePCA": "._analysis.estimator",
    "SparsePCACV": "._analysis.tuned",
    "plot": ".plot",
    "stability": "._analysis.stability",
}


def __getattr__(name: str) -> _typing.Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name != "plot":
        _require("sklearn", "sklearn", f"rpgfast.{name}")
    module = _importlib.import_module(_LAZY[name], __name__)
    return globals().setdefault(name, module if name == "plot" else getattr(module, name))


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
