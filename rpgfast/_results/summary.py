"""Results as a table."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base.optional import require
from .._base.points import arrays_in
from .result import Result, Status

_COLUMNS = "n p method route status success fun stationarity nonzeros nit nfev time error"


def _row(result: Result) -> tuple[Any, ...]:
    if not isinstance(result, Result):
        raise TypeError(f"results must hold rpgfast.Result, not {type(result).__name__}")
    arrays = arrays_in(result.x)
    return (
        max(len(x) for x in arrays),
        sum(x.shape[1] for x in arrays),
        result.method,
        result.route,
        result.status.name,
        result.success,
        result.fun,
        result.stationarity,
        0 if result.status is Status.FAILED else sum(map(np.count_nonzero, arrays)),
        result.nit,
        result.nfev,
        result.time,
        result.error,
    )


def summary(results: Iterable[Result]) -> Any:
    """A pandas `DataFrame` with one row for each result. It keeps no solution, so it can take a
    stream."""
    pandas = require("pandas", "pandas", "summary")
    rows = map(_row, [results] if isinstance(results, Result) else results)
    return pandas.DataFrame(list(rows), columns=_COLUMNS.split()).rename_axis("problem")
