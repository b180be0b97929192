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
    """Tabulate results. No solution is kept, so they may come from a stream.

    Parameters
    ----------
    results : iterable of Result
        As from `solve_batch`, `solve_stream` or `solve_path`.

    Returns
    -------
    pandas.DataFrame
        One row for each result, with the columns n, p, method, route, status, success, fun,
        stationarity, nonzeros, nit, nfev, time and error.

    Examples
    --------
    >>> import rpgfast
    >>> A = rpgfast.datasets.random_data(20, 64)
    >>> path = rpgfast.solve_path(rpgfast.stiefel_spca(A, 2, 1.0), [0.1, 1.0])
    >>> rpgfast.summary(path)["status"].tolist()
    ['CONVERGED', 'CONVERGED']
    """
    pandas = require("pandas", "pandas", "summary")
    rows = map(_row, [results] if isinstance(results, Result) else results)
    return pandas.DataFrame(list(rows), columns=_COLUMNS.split()).rename_axis("problem")
