"""What a route supplies. Each file of `routes/` defines one."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._base.checks import Array
from .._problems import Geometry, Problem
from .._results import Result
from ..kernels.interface import Penalty, Report, Smooth
from .scales import Scales
from .settings import Settings


class Parts(NamedTuple):
    """The structs that a method is built around."""

    geometry: Geometry
    smooth: Smooth
    penalty: Penalty
    memory: int  # L-BFGS pairs


class Route(NamedTuple):
    name: str
    # Allocates a `Method` with a `prox` field, which then serves any problem with this one's key.
    build: Callable[[Problem, Parts], Any]
    configure: Callable[[Any, Problem, Settings, Scales], None]  # sets its constants for one run
    needs: str = ""  # `can_solve` in words
    can_solve: Callable[[Problem], bool] = lambda problem: True
    is_preferred: Callable[[Problem], bool] = lambda problem: True  # to the routes after it
    takes_constraints: bool = False  # its trials may lie where the penalty is infinite
    new_report: Callable[[Any, Geometry], Report] | None = None  # unless that is the usual one
    run_legs: Callable[[Any, Array], Result] | None = None  # on a `Relay`, if it takes several
