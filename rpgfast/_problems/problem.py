"""A problem: minimise f(X) + g(X) over a manifold."""

from typing import Any, cast

from .._base.checks import Array
from .._base.layout import check_workspace, new_point, packed
from .._base.public import public
from ..kernels import interface
from .manifolds.quotient import check_penalty, check_smooth
from .manifolds.space import Space
from .manifolds.stiefel import Stiefel
from .manifolds.user import as_space
from .no_smooth import Zero
from .penalties.binding import bind, reweighted
from .relieved import Relieved
from .smooth import SmoothTerm


@public
class Problem:
    """Minimise ``smooth(X) + penalty(X)`` over X on a manifold.

    A problem never changes, so threads may share it.

    Parameters
    ----------
    manifold : manifold
        A built-in one, such as `Stiefel` or a `Product`, or your own `Manifold`.
    smooth : Smooth or None
        The smooth term f.
    penalty : penalty, optional
        A built-in one, such as `L1`, or your own `Penalty`. On a `Product`, a tuple with one for
        each factor.
    x0 : point, optional
        The default start. Without it, that is zero on `Euclidean` and a random point elsewhere.

    Examples
    --------
    >>> import rpgfast
    >>> b = [[4.0], [5.0], [0.5]]
    >>> distance = rpgfast.Smooth(lambda x: (0.5 * ((x - b) ** 2).sum(), x - b))
    >>> problem = rpgfast.Problem(rpgfast.Oblique(3), distance, rpgfast.L1(1.0))
    >>> rpgfast.solve(problem).x.ravel().round(3)
    array([0.6, 0.8, 0. ])
    """

    _is_translated = False

    def __init__(
        self, manifold: Any, smooth: SmoothTerm | None, penalty: Any = None, x0: Any = None
    ) -> None:
        smooth = Zero() if smooth is None else smooth
        if not isinstance(smooth, SmoothTerm):
            raise TypeError(
                f"smooth must be a rpgfast.Smooth(value_and_grad) or None, not {smooth!r}"
            )
        self._manifold, self._space, self._smooth = manifold, as_space(manifold), smooth
        smooth.check_shape(shape := self._space.shape)
        check_workspace(shape)
        self._start = None if x0 is None else self._space.accepted(x0, "x0")
        self._set_penalty(penalty)
        if self._space.is_quotient:
            check_smooth(smooth.on(self._space.form), self._space, self._sample())

    def _sample(self) -> Array:
        """A typical point. A start of zero says nothing about scales."""
        is_typical = self._start is not None and self._start.any()
        return cast(Array, self._start) if is_typical else self._space.random_point(0)

    def _set_penalty(self, penalty: Any) -> None:
        self._penalty = tuple(penalty) if type(penalty) is list else penalty
        self.term = bind(penalty, self._space.form, self._sample)
        self.term.check_shape(shape := self._space.shape)
        if self._space.is_quotient:
            check_penalty(self.term, self._space)
        self.slope = self.term.typical_slope(shape)
        self._set_key()

    def _set_key(self) -> None:
        keys = self._space.pool_key, self._smooth.pool_key, self.term.pool_key
        self.pool_key = keys if all(keys) else None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._set_penalty(self._penalty)

    @property
    def manifold(self) -> Any:
        """The manifold."""
        return self._manifold

    @property
    def smooth(self) -> SmoothTerm:
        """The smooth term f."""
        return self._smooth

    @property
    def penalty(self) -> Any:
        """The penalty g."""
        return self._penalty

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a solution: (n, p), or on a `Product` a tuple of shapes."""
        space = self._space
        return space.shape if self._is_translated else cast("tuple[int, int]", space.form.shape)

    @property
    def x0(self) -> Any:
        """A copy of the default start, if the problem has a fixed one."""
        return None if self._start is None else self._space.form.parted(self._start)

    def __repr__(self) -> str:
        return f"Problem({self._space!r}, {type(self._smooth).__name__}, {self._penalty!r})"

    def with_lam(self, lam: Any) -> "Problem":
        """This problem with other weights, or another penalty.

        Parameters
        ----------
        lam : float, array or penalty
            Weights for its built-in penalty, or a new penalty. On a `Product` it may be a tuple.

        Returns
        -------
        Problem
            A problem that shares the data and the start with this one.
        """
        other = self._copy()
        other._set_penalty(reweighted(self._penalty, lam))
        return other

    def _copy(self) -> "Problem":
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other

    def objective(self, x: Any) -> float:
        """The objective at x.

        Parameters
        ----------
        x : point
            It need not be on the manifold.

        Returns
        -------
        float
            The sum f(x) + g(x).
        """
        return self.plain.evaluated(self._space.form.joined(x, "x"))[0]

    # The rest is for the layers above, and is not public.

    @property
    def plain(self) -> "Problem":
        """This problem as routes see it: on real matrices, and with a convex penalty."""
        form = self._space.form
        if self._is_translated or (form.is_plain and not self.term.is_concave):
            return self
        other = self._copy()
        other._is_translated, other._smooth = True, self._smooth.on(form)
        if self.term.is_concave:
            other._smooth = Relieved(other._smooth, self.term.concavity(form.size))
        other._set_key()
        return other

    def evaluated(self, x: Array) -> tuple[float, Array]:
        """For a `plain` problem: f(x) + g(x), and the gradient of f as p rows."""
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
