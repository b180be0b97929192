"""Small sparse PCA problems of one shape, solved a chunk at a time without Python."""

import math
import threading
from typing import Any

import numpy as np

from .._base.checks import Array
from .._base.layout import DEFAULT_MEMORY, new_point
from .._data.dense import aligned_empty, axes_scratch, fits_kernels
from .._problems import Problem, adjusted_spca, oblique_spca, stiefel_spca
from ..kernels.runtime.simd import padded
from ..kernels.solvers import stack
from ..kernels.solvers.setup import Traits
from .routes import choose, proximal
from .run import iteration_work, prepare_run
from .scales import measure_scales
from .settings import Settings
from .starts import calls_python, first_start
from .timer import Timer
from .workspace import Workspace, acquire, release

MODELS = {stiefel_spca: stack.TRACE, oblique_spca: stack.FIT, adjusted_spca: stack.ADJUSTED}


class Stacked:
    """`sample` is one problem of the kind, with lam = 1. It settles all but the numbers."""

    route = proximal.ROUTE

    def __init__(
        self, builder: Any, sample: Problem, settings: Settings, center: bool, covariance: bool
    ) -> None:
        self.model, self.sample, self.settings = MODELS[builder], sample, settings
        self.center, self.covariance = center, covariance
        self.start = first_start(sample, settings)
        self.scales = measure_scales(sample, None, self.start)
        self.idle: list[tuple[Workspace, stack.Chunk, Traits]] = []

    def _operator_fields(self, m: int, n: int) -> dict[str, Array]:
        copy = aligned_empty(m, padded(n))
        if m < n or self.covariance:
            return {"square" if self.covariance else "factor": copy}
        square = aligned_empty(n, padded(n))
        return {"square": square, "samples": copy, "transposed": np.empty((n, m))}

    def _new_chunk(self, m: int, n: int) -> tuple[Workspace, stack.Chunk, Traits]:
        sample, settings = self.sample, self.settings
        p, term = sample.shape[1], sample.term
        workspace = acquire(sample, self.route, settings.options.get("memory", DEFAULT_MEMORY))
        method, smooth = workspace.method, workspace.smooth
        fields, axes = self._operator_fields(m, n), np.empty((n, p))
        soft, traits = proximal.traits(method, sample, settings, self.scales)
        chunk = stack.Chunk(
            **fields,
            center=self.center,
            scratch=axes_scratch(min(m, n), p),
            rows=new_point((n, p)),
            values=np.empty(p),
            axes=axes,
            diagonal=np.empty(n),
            model=self.model,
            fit=smooth,
            adjusted=smooth,
            weights=workspace.penalty.weights,  # type: ignore[attr-defined]
            unit_slope=sample.slope,
            accuracy=term.accuracy,
            least_pull=term.least_pull,
            resolution=self.scales.constants.resolution,
            tol=-1.0 if settings.tol is None else settings.tol,
            start=axes if settings.x0 is None else self.start,
            work=iteration_work(sample),
            run=workspace.run,
            method=method,
            soft=soft,
        )
        smooth.operator.matrix = fields.get("factor", fields.get("square"))  # type: ignore[attr-defined]
        method.variances = chunk.diagonal  # the kernel re-points it, so the next run must set it
        if proximal.may_rotate(method, self.scales):
            proximal.add_rotator(method, sample.shape)
        prepare_run(workspace, sample, settings)
        return workspace, chunk, traits

    def solve(self, data: Array, lams: Array, x: Array, cancel: threading.Event) -> Array:
        """Write the answers to `x`, and return a table of `stack.REALS` and `stack.COUNTS`.

        A problem whose row is NaN was not solved. Several threads may call this at once.
        """
        count, m, n = data.shape
        try:
            _, chunk, traits = held = self.idle.pop()
        except IndexError:
            _, chunk, traits = held = self._new_chunk(m, n)
        chunk.data = np.require(data, np.float64, ["C", "A", "E"]).reshape(-1, n)
        chunk.lams, chunk.x = lams, x.reshape(count * n, -1)
        chunk.outcomes = outcomes = np.full((count, len(stack.REALS + stack.COUNTS)), math.nan)
        Timer(chunk.method.clock, 0.0, math.inf, cancel)
        stack.solve_chunk(chunk, traits)
        self.idle.append(held)
        return outcomes

    def close(self) -> None:
        while self.idle:
            release(self.idle.pop()[0], self.sample)


def stacked(
    builder: Any, shape: tuple[int, int], p: int, settings: Settings, center: bool, covariance: bool
) -> Stacked | None:
    """None where `solve` would take any step that the kernel lacks."""
    m, n = shape
    is_plain = settings.n_starts == 1 and settings.max_time == math.inf and not settings.history
    if not (is_plain and p < n and fits_kernels(m, n, p, covariance)):
        return None
    data = np.eye(m, n) * np.arange(n, 0, -1)
    sample = builder(data, p, 1.0, center=center, covariance=covariance)
    if calls_python(sample, settings) or choose(sample, settings) is not Stacked.route:
        return None
    if sample.smooth.shared_data.in_single_precision(p) is not None:
        return None
    return Stacked(builder, sample, settings, center, covariance)
