"""The modules that earlier releases named in their pickles, and where their classes live now."""

import importlib
import sys
import types
from typing import Any

_MOVED = {
    "_estimator": {"SparsePCA": ""},
    "_result": dict.fromkeys(["Result", "Status", "History", "Iterate"], ""),
    "_problem": {"Problem": ""},
    "_manifolds": {
        **dict.fromkeys(["Stiefel", "Oblique", "Euclidean"], ""),
        "UserSpace": "._problems.manifolds.user",
    },
    "_penalties": {"L1": "", "L21": "", "UserPenalty": "._problems.penalties.user"},
    "_smooth": {"Smooth": "", "GradientCheck": "", "Constants": "._problems.smooth"},
    "_models": {
        "TraceTerm": "._problems.models.trace",
        "FitTerm": "._problems.models.covariance_fit",
    },
    "_operators": dict.fromkeys(
        ["DenseFactor", "DenseSymmetric", "SparseFactor", "SparseSymmetric", "Implicit"], "._data"
    ),
}


class _FormerModule(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        home = _MOVED[self.__name__.partition(".")[2]].get(name)
        if home is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"rpgfast{home}"), name)


def register() -> None:
    for name in _MOVED:
        sys.modules[f"rpgfast.{name}"] = _FormerModule(f"rpgfast.{name}")
