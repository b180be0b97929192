"""Problems written for Pymanopt, which is never imported here: its user already has."""

import contextlib
import inspect
import math
import pickle
import pkgutil
import sys
from typing import Any

from .._base import checks
from .._base.checks import Array
from .manifolds.built_in import BuiltIn
from .manifolds.euclidean import Euclidean
from .manifolds.oblique import Oblique
from .manifolds.stiefel import Stiefel
from .penalties.user import Penalty
from .problem import Problem
from .user_smooth import Smooth

_MANIFOLDS = {"Sphere": Oblique, "Stiefel": Stiefel, "Oblique": Oblique, "Euclidean": Euclidean}


def _given(problem: Any) -> dict[str, Any]:
    """The decorated functions that a Pymanopt problem was made from, by their keywords."""
    # Its properties make up any gradient that was not given, and keep it in the same place.
    names = "cost", "euclidean_gradient", "riemannian_gradient"
    found = {name: inspect.unwrap(getattr(problem, f"_{name}")) for name in names}
    kind = type(found["cost"])
    return {name: function for name, function in found.items() if isinstance(function, kind)}


def _portable(decorated: Any) -> Any:
    """A decorated function's name, if its module holds it; else the function and its back end."""
    function = decorated._original_function
    module, name = function.__module__, getattr(function, "__name__", "")
    if getattr(sys.modules.get(module), name, None) is decorated:
        return f"{module}:{name}"
    return function, decorated._backend


def _rebuilt(manifold: Any, functions: dict[str, Any], layout: tuple[int, ...]) -> "_Cost":
    pymanopt = sys.modules["pymanopt"]  # which the manifold's pickle has imported
    for name, found in functions.items():
        functions[name] = (
            pkgutil.resolve_name(found)
            if isinstance(found, str)
            else pymanopt.autodiff.Function(function=found[0], manifold=manifold, backend=found[1])
        )
    return _Cost(pymanopt.Problem(manifold, **functions), layout)


def _loaded(state: bytes) -> "_Cost":
    cost = _Cost.__new__(_Cost)
    vars(cost).update(pickle.loads(state))
    return cost


class _Cost:
    """A Pymanopt problem's value and gradient, on points reshaped to `layout`."""

    def __init__(self, problem: Any, layout: tuple[int, ...]) -> None:
        self._cost, self._layout = problem.cost, layout
        self._manifold, self._functions = problem.manifold, _given(problem)
        # A proximal step sees only the gradient's tangent part, so either kind serves.
        self._gradient = problem.riemannian_gradient
        if "riemannian_gradient" not in self._functions:
            with contextlib.suppress(NotImplementedError):
                self._gradient = problem.euclidean_gradient

    def __reduce__(self) -> tuple[Any, ...]:
        """Pymanopt wraps each function in a local one, which `pickle` cannot take."""
        try:
            import cloudpickle
        except ImportError:
            functions = {name: _portable(found) for name, found in self._functions.items()}
            return _rebuilt, (self._manifold, functions, self._layout)
        return _loaded, (cloudpickle.dumps(vars(self)),)

    def __call__(self, x: Array) -> tuple[Any, Array]:
        point = x.reshape(self._layout)
        value = self._cost(point.copy())
        try:
            gradient = self._gradient(point)
        except NotImplementedError as error:
            raise TypeError(
                "the Pymanopt problem has no gradient: give it a euclidean_gradient, or decorate "
                f"its cost with an autodiff back end ({error})"
            ) from error
        return value, checks.point(gradient, self._layout, "problem's gradient").reshape(x.shape)


def _counterpart(manifold: Any) -> tuple[BuiltIn, tuple[int, ...]]:
    """Our manifold for one of Pymanopt's, and the shape of its points there."""
    name, supported = type(manifold).__name__, "Sphere, Stiefel, Oblique and Euclidean"
    # A subclass may be another set, or have another metric.
    if name not in _MANIFOLDS or type(manifold) is not getattr(
        sys.modules["pymanopt"].manifolds, name
    ):
        raise TypeError(f"from_pymanopt takes Pymanopt's own {supported} manifolds, not {name}")
    layout = manifold.zero_vector(None).shape
    if name == "Stiefel" and len(layout) > 2:
        raise TypeError(f"from_pymanopt takes one Stiefel manifold, not a product: k={layout[0]}")
    is_matrix = len(layout) == 2 and name != "Sphere"
    return _MANIFOLDS[name](*(layout if is_matrix else (math.prod(layout), 1))), layout


def from_pymanopt(problem: Any, penalty: Penalty | None = None) -> Problem:
    """A `pymanopt.Problem` with `penalty` added, for `solve`.

    Its manifold is Pymanopt's `Sphere`, `Stiefel`, `Oblique` or `Euclidean`, and its cost may use
    any autodiff back end. A vector, a tensor or a point of a sphere becomes one column, in C order.
    """
    pymanopt = sys.modules.get("pymanopt")
    if pymanopt is None or not isinstance(problem, pymanopt.Problem):
        raise TypeError(f"problem must be a pymanopt.Problem, not {type(problem).__name__}")
    manifold, layout = _counterpart(problem.manifold)
    # Pymanopt starts at random, so its users' costs are often stationary or undefined at zero.
    start = manifold.random_point(0) if manifold.is_flat else None
    result = Problem(manifold, Smooth(_Cost(problem, layout)), penalty, start)
    if manifold.shape[0] != layout[0] and not result.term.build_struct(manifold.shape).entrywise:
        raise ValueError(
            f"points of shape {layout} become one column, which would change the meaning of "
            f"penalty={penalty!r}; use an entrywise penalty such as L1"
        )
    return result
