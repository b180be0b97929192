"""What tells one problem from another. Checkpoints store it, so it must never change."""

import hashlib

import numpy as np

from .._base.checks import Array
from .._base.fingerprint import Identity, Sketch, noise, sketch
from .._problems import Problem
from .._solvers import Settings, first_start


def _near(problem: Problem, start: Array) -> Array:
    """A point close to the start. The start itself is often special, such as zero."""
    step = 0.01 * (np.abs(start).max() or 1.0) * noise(start.size, 2).reshape(start.shape)
    return problem.space.moved(start, step)


def _of_code(problem: Problem, x: Array) -> Sketch:
    """Code is known by what it returns, which covers the data in its closures and globals."""
    values = [x, *problem.smooth.responses(x), *problem.term.responses(x)]
    return [number for value in values for number in sketch(value)]


def identify(problem: Problem, settings: Settings) -> Identity:
    start = first_start(problem, settings)
    problem = problem.plain
    parts = problem.space, problem.term, problem.smooth
    facts = [fact for part in parts for fact in part.exact_identity()]
    numbers = [number for part in parts for number in part.sketched_identity()]
    # Singular vectors follow from the data, and rounding can move them far.
    if not problem.smooth.implies_start(start):
        numbers += sketch(start)
    if any(part.is_code for part in parts):
        try:
            with np.errstate(all="ignore"):
                numbers += _of_code(problem, _near(problem, start))
        except Exception:  # the start may be at the edge of the function's domain
            numbers += _of_code(problem, start)
    return Identity(hashlib.sha256(repr(facts).encode()).hexdigest(), numbers)
