"""What `verbose` prints."""

from time import perf_counter

from .._results import Result

_QUIET = 2.0  # the most seconds between lines


class Log:
    """A line whenever the count of iterations has doubled, or the run has been quiet for long."""

    def __init__(self, route: str, shape: tuple[int, int], tol: float) -> None:
        print(f"route {route!r}, n = {shape[0]}, p = {shape[1]}, tol = {tol:.2e}")
        print(f"{'iteration':>10}{'objective':>19}{'stationarity':>14}{'seconds':>10}", flush=True)
        self._next_nit, self._next_moment = 0, 0.0

    def is_due(self, nit: int) -> bool:
        return nit >= self._next_nit or perf_counter() >= self._next_moment

    def write(self, nit: int, fun: float, stationarity: float, time: float) -> None:
        print(f"{nit:10d}{fun:19.10e}{stationarity:14.2e}{time:10.3f}", flush=True)
        self._next_nit, self._next_moment = 2 * nit, perf_counter() + _QUIET

    def close(self, result: Result) -> None:
        self.write(result.nit, result.fun, result.stationarity, result.time)
        print(result.message, flush=True)
