"""The weighted l1 norm."""

from ..._base.public import public
from ...kernels.terms import l1
from .weighted import EntryWeights


@public
class L1(EntryWeights):
    """g(X) = sum_ij lam_ij |X_ij|, which sets single entries to zero.

    `lam` is a number, one weight a column (p,), one a row (n, 1), or one an entry (n, p).
    With one column, (n,) will do. A weight of zero leaves its entries unpenalised.
    """

    is_l1 = True
    _struct_class = l1.L1

    @property
    def is_uniform(self) -> bool:  # type: ignore[override]
        return isinstance(self._lam, float)
