"""From what a user gives as a penalty to the term for a manifold's points."""

from collections.abc import Callable
from typing import Any

from ..._base.checks import Array
from ..._base.points import Form, SideBySide
from .per_factor import PerFactor
from .term import PenaltyTerm, is_penalty
from .user import as_term


def bind(penalty: Any, form: Form, sample: Callable[[], Array]) -> PenaltyTerm:
    """`sample()` is a typical point, as a real matrix. Few penalties ask for it."""
    if not isinstance(form, SideBySide):
        return as_term(penalty).bound(form, sample)
    count = len(form.factors)
    if not isinstance(penalty, tuple | list) or is_penalty(penalty):
        if (term := as_term(penalty)).takes_tuples:
            return term.bound(form, sample)
        penalty = (penalty,) * count
    if len(penalty) != count:
        raise ValueError(f"penalty must have {count} entries, one a factor, not {len(penalty)}")

    def for_factor(index: int) -> PenaltyTerm:
        return bind(penalty[index], form.factors[index], lambda: [*form.blocks(sample())][index])

    return PerFactor([for_factor(index) for index in range(count)], form)


def reweighted(penalty: Any, lam: Any) -> Any:
    """`penalty` with other weights, or `lam` itself if that is a penalty.

    For a tuple of penalties, `lam` is a tuple too, or applies to each that is not None.
    """
    if is_penalty(lam):
        return lam
    is_tuple = isinstance(lam, tuple | list)
    if not isinstance(penalty, tuple | list):
        return lam if is_tuple and any(map(is_penalty, lam)) else as_term(penalty).with_weights(lam)
    if not is_tuple:
        return tuple(None if own is None else reweighted(own, lam) for own in penalty)
    if len(lam) != len(penalty):
        raise ValueError(f"lam must have {len(penalty)} entries, one a factor, not {len(lam)}")
    pairs = zip(penalty, lam, strict=True)
    return tuple(None if new is None else reweighted(own, new) for own, new in pairs)
