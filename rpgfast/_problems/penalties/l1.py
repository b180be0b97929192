"""The weighted l1 norm."""

from collections.abc import Callable
from typing import Any

from ..._base.checks import Array
from ..._base.layout import Shape
from ..._base.points import Form
from ..._base.public import public
from ...kernels.terms import l1
from .modulus import Modulus
from .term import PenaltyTerm
from .weighted import EntryWeights


@public
class L1(EntryWeights):
    r"""The l1 norm, which sets single entries to zero.

    .. math:: g(X) = \sum_{ij} \lambda_{ij} |X_{ij}|

    On complex points it takes the modulus.

    Parameters
    ----------
    lam : float or array
        A number, one weight a column (p,), one a row (n, 1), or one an entry (n, p). With one
        column, (n,) will do. A weight of zero leaves its entries unpenalised.

    Examples
    --------
    >>> import rpgfast
    >>> rpgfast.L1(1.0).prox([[3.0], [0.5]], step=1.0).ravel()
    array([2., 0.])
    """

    is_l1 = can_rescale = True
    _struct_class = l1.L1

    def bound(self, form: Form, sample: Callable[[], Array]) -> PenaltyTerm:
        return Modulus(self) if form.is_complex else self

    def rescaled(self, scales: Array, shape: Shape) -> Any:
        return L1(scales * self.entry_weights(shape))

    @property
    def is_uniform(self) -> bool:  # type: ignore[override]
        return isinstance(self._lam, float)
