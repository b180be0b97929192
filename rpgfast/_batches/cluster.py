"""The courier for a Dask cluster."""

from collections.abc import Iterable
from concurrent.futures import Future
from typing import Any

from ..kernels.runtime.threads import usable_cores
from .chunks import Chunk, Lacking, Recent, Solved, solve_chunk
from .couriers import Courier, Unsendable


def solve_on_dask(chunk: Chunk, tokens: tuple[str, ...], *scattered: Any) -> Solved | Lacking:
    """Runs on a worker."""
    from distributed import get_worker

    chunk.data.update(zip(map(bytes.fromhex, tokens), scattered, strict=True))
    reply = solve_chunk(chunk)
    return reply._replace(worker=get_worker().address) if isinstance(reply, Lacking) else reply


class DaskCourier(Courier):
    """Shared data is scattered once, and Dask copies it to each worker that reports its lack.

    Other chunks do not name it as a dependency. Dask would run them only where the data already is,
    which leaves out new workers and those whose idle copy its memory manager has dropped.
    """

    def __init__(self, executor: Any, workers: int | None) -> None:
        self.client, self.options = executor._client, executor._kwargs
        if self.client.status == "closed":
            raise ValueError("executor is a Dask client that has been closed")
        super().__init__(executor, workers)
        self.scattered = Recent()
        # Asking for one worker would override the user's own choice of workers.
        self.may_choose = not (self.options.get("workers") or self.options.get("resources"))

    def _count_workers(self) -> int:
        return max(int(sum(self.client.nthreads().values())), usable_cores())

    def connection(self) -> object:
        if self.client.status in ("closing", "closed"):
            raise ConnectionError(
                "the Dask client closed during the batch, as it does after losing its scheduler. "
                "With a checkpoint, the same call on a new client resumes from the finished results"
            )
        stream = self.client.scheduler_comm
        return None if stream is None or stream.closed() else stream

    def _scatter(self, token: bytes, data: Any, floats: float, worker: str | None) -> Any:
        """The data's future, or None if the cluster cannot take it at present."""
        future = self.scattered.get(token)
        if future is None or future.status != "finished":  # lost with the workers that had it
            try:
                (future,) = self.client.scatter(
                    [data],
                    workers=[worker] if self.may_choose else self.options.get("workers"),
                    broadcast=not self.may_choose,
                    hash=False,
                )
            except TypeError as error:
                raise Unsendable from (error.__cause__ or error)
            except Exception:  # a worker or the scheduler has just gone
                return None
            self.scattered.add(token, future, floats)
        return future

    def submit(self, chunk: Chunk, shared: dict[bytes, Any], lacking: Lacking) -> Any:
        futures, place = {}, {}
        for token in lacking.tokens:
            future = self._scatter(token, shared[token], chunk.shared[token], lacking.worker)
            if future is None:
                chunk.data[token] = shared[token]
            else:
                futures[token.hex()] = future
        if futures and self.may_choose:
            place = {"workers": [lacking.worker], "allow_other_workers": True}
        return self.executor.submit(
            solve_on_dask, chunk, tuple(futures), *futures.values(), **place
        )

    def close(self, unfinished: Iterable[Future[Any]]) -> None:
        if self.client.status == "running":  # cancelling waits for the scheduler's answer
            super().close(unfinished)
        self.scattered = Recent()
