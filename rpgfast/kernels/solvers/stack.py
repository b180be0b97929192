"""Small sparse PCA problems, one after another in one call, by the steps that `solve` takes.

Whatever is out of the ordinary is left to Python, which mends it or names the fault.
"""

import math

from ..interface import RUNNING
from ..linalg.principal import (
    LARGEST,
    SMALLEST,
    centre,
    column_squares,
    find_axes,
    lay_out,
    symmetrise,
    tall_gram,
)
from ..manifolds.normals import MatrixNormals
from ..runtime.calls import kernel
from ..runtime.clock import is_late
from ..runtime.simd import block
from ..runtime.structs import Matrix, Struct, Vector
from ..terms.adjusted import AdjustedDeviation
from ..terms.covariance_fit import CovarianceFit
from ..terms.spectra import adjusted_constants, fit_constants, numerical_rank, weakest_share
from .auto.state import QuasiNewton
from .driver import Run, proceed
from .setup import Traits, configure, default_tol

TRACE, FIT, ADJUSTED = range(3)
# The columns of a table of outcomes.
REALS = "fun", "stationarity", "tol", "lipschitz"
COUNTS = "status", "nit", "nfev", "restarts", "inner_iterations"
_SLICE = 16  # iterations between reports to the clock


class Chunk(Struct):
    data: Matrix  # the problems' matrices, each below the last
    lams: Vector
    center: bool
    # The operator: A for wide data, or else C. The other is empty.
    factor: Matrix
    square: Matrix
    samples: Matrix  # for tall data, a copy and its transpose
    transposed: Matrix
    scratch: Matrix  # of `find_axes`, as are the next three
    rows: Matrix
    values: Vector
    axes: Matrix
    diagonal: Vector  # of C
    model: int
    fit: CovarianceFit  # the smooth term, if that is the model
    adjusted: AdjustedDeviation
    weights: Matrix  # of the penalty
    unit_slope: float  # its slope for lam = 1
    accuracy: float
    least_pull: float
    resolution: float
    tol: float  # negative for the default
    start: Matrix  # the user's, or `axes`
    work: float  # multiplications in an iteration
    run: Run
    method: QuasiNewton
    soft: MatrixNormals
    x: Matrix  # the answers, each below the last
    outcomes: Matrix


@kernel
def _load_operator(chunk: Chunk, a: Matrix) -> bool:
    is_wide, is_tall = len(chunk.factor) > 0, len(chunk.samples) > 0
    copy = chunk.factor if is_wide else chunk.samples if is_tall else chunk.square
    if not SMALLEST < lay_out(a, copy) < LARGEST:
        return False
    if chunk.center:
        centre(copy)
    if is_tall:
        tall_gram(copy, chunk.transposed, chunk.square)
    elif not (is_wide or symmetrise(copy)):
        return False
    for i in range(len(chunk.square)):
        chunk.diagonal[i] = chunk.square[i, i]
        if chunk.diagonal[i] < 0.0:
            return False
    return True


@kernel
def _load_term(chunk: Chunk) -> tuple[float, float]:
    """Returns the reference constant, and the weakest component's share of it."""
    values = chunk.values
    if chunk.model == TRACE:
        return 2.0 * values[0], weakest_share(values)
    if chunk.model == FIT:
        chunk.fit.norm = values[0]
        for j in range(len(values)):
            chunk.fit.variances[j] = values[j]
        return fit_constants(values)
    term = chunk.adjusted
    term.norm, weakest = adjusted_constants(values, term.importance)
    term.rank = numerical_rank(values)
    return term.norm, weakest


@kernel
def _set_up(chunk: Chunk, traits: Traits, index: int) -> bool:
    a, method = block(chunk.data, index, len(chunk.data) // len(chunk.lams)), chunk.method
    if not _load_operator(chunk, a):
        return False
    if not find_axes(
        chunk.factor, chunk.square, chunk.scratch, chunk.rows, chunk.values, chunk.axes
    ):
        return False
    lipschitz, weakest = _load_term(chunk)
    slope, scale = chunk.lams[index] * chunk.unit_slope, lipschitz * math.sqrt(len(chunk.values))
    if not max(SMALLEST, chunk.least_pull * slope) < lipschitz < LARGEST:
        return False
    for j in range(len(chunk.weights)):
        for k in range(chunk.weights.shape[1]):
            chunk.weights[j, k] = chunk.lams[index]
    tol = default_tol(scale, chunk.resolution * scale, weakest, slope, chunk.accuracy)
    method.lipschitz, method.tol = lipschitz, tol if chunk.tol < 0.0 else chunk.tol
    is_wanted = configure(method, chunk.soft, traits, weakest, slope) and chunk.model == TRACE
    if is_wanted and len(chunk.factor):
        column_squares(chunk.factor, chunk.diagonal)
    method.variances = chunk.diagonal[: len(chunk.diagonal) * is_wanted]
    return True


@kernel
def solve_chunk(chunk: Chunk, traits: Traits) -> None:
    """A problem that is left to Python keeps its row of `outcomes` as it was."""
    run, method = chunk.run, chunk.method
    for index in range(len(chunk.lams)):
        if not _set_up(chunk, traits, index):
            continue
        x, row = block(chunk.x, index, len(chunk.start)), chunk.outcomes[index]
        status, run.nit = RUNNING, -1
        while status == RUNNING:
            status = proceed(run, _SLICE, RUNNING, chunk.start, x)
            is_late(method.clock, _SLICE * chunk.work)
        row[0], row[1] = run.answer.fun, run.answer.stationarity
        row[2], row[3], row[4], row[5] = method.tol, method.lipschitz, status, run.nit
        row[6], row[7], row[8] = method.evaluations, method.restarts, method.prox.iterations
