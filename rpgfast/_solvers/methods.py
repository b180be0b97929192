"""The one place that turns a method's name into its struct."""

from collections.abc import Callable
from typing import Any

from .._base.layout import new_point
from .._problems import Geometry, Problem
from ..kernels import interface
from . import auto, constrained, modes, named, whitened
from .options import Options
from .scales import Scales


def build(
    name: str,
    problem: Problem,
    geometry: Geometry,
    smooth: interface.Smooth,
    penalty: interface.Penalty,
    memory: int,
) -> Any:
    """Allocate a method's state: a `Method` with a `prox` field."""
    method: interface.Method
    problem.term.guard_struct(penalty, name, problem.space.is_flat)
    if constrained.is_needed(name, problem):
        method = constrained.build(problem, geometry, smooth, penalty, memory)
    elif whitened.is_needed(name, problem):
        method = whitened.build(problem, memory)
    elif name == modes.NAME:
        method = modes.build(problem, geometry, penalty)
    elif name == "auto":
        method = auto.build(problem, geometry, smooth, penalty, memory)
    else:
        method = named.build(name, geometry, penalty)
    method.manifold, method.smooth, method.penalty = geometry.manifold, smooth, penalty
    method.clock = geometry.clock
    method.best = new_point(geometry.shape)
    return method


def own_report(name: str, problem: Problem) -> Callable[[Any, Geometry], interface.Report] | None:
    """What builds the method's report, unless that is the usual one."""
    if constrained.is_needed(name, problem):
        return constrained.new_report
    return modes.new_report if name == modes.NAME else None


def configure(name: str, method: Any, problem: Problem, options: Options, scales: Scales) -> None:
    """Set its constants for one run."""
    if constrained.is_needed(name, problem):
        constrained.configure(method, problem, scales)
    elif whitened.is_needed(name, problem):
        whitened.configure(method, scales)
    elif name == modes.NAME:
        modes.configure(method, problem)
    elif name == "auto":
        auto.configure(method, problem, options, scales)
    else:
        named.configure(name, method, problem, options, scales)
