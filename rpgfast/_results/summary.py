"""Results as a table."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base.optional import require
from .result import Result, Status

_COLUMNS = "n p method route status success fun stationarity nonzeros nit nfev time error"


def _row(result: Result) -> tuple[Any, ...]:
    if not isinstance(result, Result):
        raise TypeError(f"results must hold rpgfast.Result, not {type(result).__name__}")
    return (
        *result.x.shape,
        result.method,
        result.route,
        result.status.name,
        result.success,
        result.fun,
        result.stationarity,
        0 if result.status is Status.FAILED else np.count_nonzero(result.x),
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
