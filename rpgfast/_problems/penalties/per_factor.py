"""A penalty for each factor of a product."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._base.checks import Array
from ..._base.fingerprint import Sketch
from ..._base.layout import Shape, new_point
from ..._base.points import Form, SideBySide
from ...kernels import interface
from ...kernels.terms import per_factor
from ..factors import chain, links, new_windows
from .term import Concavity, PenaltyTerm, Split


def _joined(each: Sequence[interface.Penalty], form: Form) -> interface.Penalty:
    entrywise, columnwise = all(own.entrywise for own in each), all(own.columnwise for own in each)
    structs = [
        per_factor.PerFactor(
            entrywise=entrywise,
            columnwise=columnwise,
            own=own,
            window=window,
            jacobian=new_point(factor.size, own.entrywise and not entrywise),
        )
        for own, window, factor in zip(each, new_windows(form), form.factors, strict=True)
    ]
    return chain(structs, interface.Penalty())


class PerFactor(PenaltyTerm):
    """The sum of `terms`, each of which is bound to its factor of `form`."""

    def __init__(self, terms: list[PenaltyTerm], form: SideBySide) -> None:
        self.factors, self._form = tuple(terms), form
        self.has_prox = all(term.has_prox for term in terms)
        self.accuracy = min(term.accuracy for term in terms)
        self.least_pull = max(term.least_pull for term in terms)
        self.is_code = any(term.is_code for term in terms)
        self.is_concave = any(term.is_concave for term in terms)

    def __repr__(self) -> str:
        return repr(tuple(self.factors))

    def _sized(self) -> Iterator[tuple[PenaltyTerm, Shape]]:
        return zip(self.factors, (factor.size for factor in self._form.factors), strict=True)

    def _blocks(self, x: Array) -> Iterator[tuple[PenaltyTerm, Array]]:
        return zip(self.factors, self._form.blocks(x), strict=True)

    @property
    def is_constraint(self) -> bool:  # type: ignore[override]
        return any(term.is_constraint for term in self.factors)

    @property
    def is_zero(self) -> bool:
        return all(term.is_zero for term in self.factors)

    @property
    def pool_key(self) -> Any:
        keys = tuple(term.pool_key for term in self.factors)
        return keys if all(keys) else None

    @property
    def calls_python(self) -> bool:
        return any(term.calls_python for term in self.factors)

    @property
    def cost(self) -> float:
        return max(term.cost for term in self.factors)

    @property
    def gain(self) -> float:
        return max(term.gain for term in self.factors)

    def exact_identity(self) -> list[Any]:
        return [term.exact_identity() for term in self.factors]

    def sketched_identity(self) -> Sketch:
        return [number for term in self.factors for number in term.sketched_identity()]

    def responses(self, x: Array) -> list[Any]:
        return [value for term, block in self._blocks(x) for value in term.responses(block)]

    def check_shape(self, shape: Shape) -> None:
        for term, size in self._sized():
            term.check_shape(size)

    def check_method(self, method: str, is_flat: bool) -> None:
        for term in self.factors:
            term.check_method(method, is_flat)

    def guard_struct(self, struct: Any, *conditions: Any) -> None:
        for term, link in zip(self.factors, links(struct), strict=True):
            term.guard_struct(link.own, *conditions)

    def nearest_allowed(self, x: Array) -> Array:
        return self._form.of_blocks(term.nearest_allowed(block) for term, block in self._blocks(x))

    def build_struct(self, shape: Shape) -> interface.Penalty:
        return _joined([term.build_struct(size) for term, size in self._sized()], self._form)

    def split(self, struct: Any, shape: Shape) -> Split:
        if self.has_prox:
            return super().split(struct, shape)
        pairs = zip(self._sized(), links(struct), strict=True)
        each = [(term.split(link.own, size), size[1]) for (term, size), link in pairs]
        image = SideBySide.of([Form((split.rows, split.columns or p)) for split, p in each])

        def chained(maps: Sequence[interface.LinearMap]) -> interface.LinearMap:
            sides = zip(maps, new_windows(self._form), new_windows(image), strict=True)
            structs = [per_factor.EachMap(own=own, window=x, image=y) for own, x, y in sides]
            return chain(structs, interface.LinearMap())

        inner, forward, backward, *_ = zip(*(split for split, _ in each), strict=True)
        rows, columns = image.size
        return Split(_joined(inner, image), chained(forward), chained(backward), rows, 0, columns)

    def load_struct(self, struct: Any, shape: Shape) -> None:
        for (term, size), link in zip(self._sized(), links(struct), strict=True):
            term.load_struct(link.own, size)

    def typical_slope(self, shape: Shape) -> float:
        """As among the weights of one penalty, huge ones set no scale."""
        slopes = [term.typical_slope(size) for term, size in self._sized()]
        least = min((slope for slope in slopes if slope > 0.0), default=0.0)
        return math.hypot(*(min(slope, 1e3 * least) for slope in slopes))

    def concavity(self, shape: Shape) -> Concavity:
        weights, columns = zip(*(term.concavity(size) for term, size in self._sized()), strict=True)
        return Concavity(self._form.of_blocks(weights), np.vstack(columns))
