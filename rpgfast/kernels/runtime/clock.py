"""How long loops notice `max_time`, cancellation and Ctrl-C."""

from .calls import call_python, inline
from .structs import Struct

PERIOD = 1e8  # multiplications between looks at the time: some milliseconds


class Clock(Struct):
    """Loops report their work, and now and then that calls Python, which may raise.

    While a run begins or an answer is finished there is nothing to fall back on. The clock is then
    `patient`: Python soon sets `expired` instead, and loops must end with what they have.
    """

    function: int  # the `id` of a Python callable, or 0
    work: float
    gradient_work: float
    patient: bool
    expired: bool


@inline
def is_late(clock: Clock, work: float) -> bool:
    """Count `work` multiplications. True if the loop must end."""
    clock.work += work
    if clock.work >= PERIOD and clock.function:
        clock.work = 0.0
        call_python(clock.function)
    return clock.expired


@inline
def count_gradient(clock: Clock) -> None:
    is_late(clock, clock.gradient_work)
