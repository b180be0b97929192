"""A problem: minimise f(X) + g(X) over a manifold."""

from typing import Any

from .._base import checks
from .._base.checks import Array
from .._base.layout import check_workspace, new_point, packed
from .._base.public import public
from ..kernels import interface
from .manifolds.space import Space
from .manifolds.stiefel import Stiefel
from .manifolds.user import Manifold, as_space
from .no_smooth import Zero
from .penalties.term import is_penalty
from .penalties.user import Penalty, as_term
from .smooth import SmoothTerm


@public
class Problem:
    """Minimise `smooth(X) + penalty(X)` over `X` on `manifold`.

    `manifold` is `Stiefel`, `Oblique`, `Euclidean` or your own; `smooth` is a `Smooth` or None;
    `penalty` is None, `L1`, `L21`, `NonNegative`, `Composite` or your own. `x0` becomes the default
    start. Without it, that is zero on `Euclidean` and a random point elsewhere. A problem never
    changes, so threads may share it.
    """

    def __init__(
        self, manifold: Manifold, smooth: SmoothTerm | None, penalty: Any = None, x0: Any = None
    ) -> None:
        smooth = Zero() if smooth is None else smooth
        if not isinstance(smooth, SmoothTerm):
            raise TypeError(
                f"smooth must be a rpgfast.Smooth(value_and_grad) or None, not {smooth!r}"
            )
        self._manifold, self._space, self._smooth = manifold, as_space(manifold), smooth
        smooth.check_shape(shape := self._space.shape)
        check_workspace(shape)
        self._start = None if x0 is None else self._space.checked_point(x0, "x0")
        self._set_penalty(penalty)

    def _set_penalty(self, penalty: Penalty | None) -> None:
        self._penalty, self.term = penalty, as_term(penalty)
        self.term.check_shape(shape := self._space.shape)
        self.slope = self.term.typical_slope(shape)
        keys = self._space.pool_key, self._smooth.pool_key, self.term.pool_key
        self.pool_key = keys if all(keys) else None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._set_penalty(self._penalty)

    @property
    def manifold(self) -> Manifold:
        return self._manifold

    @property
    def smooth(self) -> SmoothTerm:
        return self._smooth

    @property
    def penalty(self) -> Penalty | None:
        return self._penalty

    @property
    def shape(self) -> tuple[int, int]:
        """(n, p), the shape of a solution."""
        return self._space.shape

    @property
    def x0(self) -> Array | None:
        """A copy of the default start, if the problem has a fixed one."""
        return None if self._start is None else self._start.copy()

    def __repr__(self) -> str:
        return f"Problem({self._space!r}, {type(self._smooth).__name__}, {self._penalty!r})"

    def with_lam(self, lam: Any) -> "Problem":
        """This problem with other weights, or another penalty. Data and start are shared."""
        if not is_penalty(lam):
            lam = self.term.with_weights(lam)
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        other._set_penalty(lam)
        return other

    def objective(self, x: Any) -> float:
        """f(x) + g(x). x need not be on the manifold."""
        return self.evaluated(checks.point(x, self.shape, "x"))[0]

    # The rest is for the layers above, and is not public.

    def evaluated(self, x: Array) -> tuple[float, Array]:
        """f(x) + g(x), and the gradient of f as p rows."""
        point, gradient = packed(x), new_point(self.shape)
        smooth = self._smooth.build_struct(self.shape)
        self._smooth.load_struct(smooth)
        value = interface.evaluate(smooth, point, gradient)
        value += interface.penalty_value(self.term.new_struct(self.shape), point)
        return value, gradient[:, : len(x)]

    @property
    def can_restrict(self) -> bool:
        return self._space.is_stiefel and self.term.is_l1 and self._smooth.can_restrict

    def restricted(self, rows: Any) -> "Problem":
        """The problem in these rows of X, with the others zero."""
        weights = self.term.entry_weights(self.shape)
        penalty = self.term.with_weights(weights[rows]) if len(weights) > 1 else self._penalty
        manifold = Stiefel(len(rows), self.shape[1])
        return Problem(manifold, self._smooth.restricted(rows), penalty)

    @property
    def space(self) -> Space:
        """The manifold as the solver sees it, as `term` is the penalty."""
        return self._space

    @property
    def calls_python(self) -> bool:
        return self._space.calls_python or self._smooth.calls_python or self.term.calls_python

    def default_start(self, seed: int) -> Array:
        return self._space.default_start(seed) if self._start is None else self._start

    @property
    def is_orthant(self) -> bool:
        """Whether the feasible set is the non-negative part of free or unit columns."""
        return self.term.is_orthant and self._space.build_orthant() is not None

    def allowed(self, x: Array) -> Array:
        """x, moved to where the penalty is finite if the manifold does not stand in the way."""
        return self.term.nearest_allowed(x) if self._space.is_flat else x

    def without_data(self) -> dict[str, Any]:
        """All but the smooth term's `shared_data`, in a form that pickles."""
        return {**vars(self), "_smooth": self._smooth.with_shared_data(None)}

    @classmethod
    def with_data(cls, state: dict[str, Any], data: Any) -> "Problem":
        """The inverse of `without_data`."""
        problem, rest = cls.__new__(cls), state["_smooth"]
        smooth = data if rest is None else rest.with_shared_data(data)
        problem.__setstate__({**state, "_smooth": smooth})
        return problem
