"""What the pairs of measurements of one benchmark say. Changes are logarithms of head / base."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

THRESHOLD = math.log(1.05)  # midway between no change and the 10% that must be caught
OBJECTIVE_THRESHOLD = math.log(1.01)  # an objective has no noise, and 1% is another minimum
MEMORY_THRESHOLD, MEMORY_NOISE = math.log(1.1), 5e6  # bytes: the heap grows by pages of 2 MB
QUIET = math.log(1.035)  # a smaller change is not measured again, since 10% never looks so small
_DOUBTFUL = math.log(1.08)  # unless the interval reaches this far
_FALSE_ALARMS = 0.05  # for a whole comparison, shared among its benchmarks
_LEAST_ROUNDS = 3  # fewer give no useful interval
_TRIMMED = 0.2  # of the pairs at each end, since an interruption strikes only one side


class Interval(NamedTuple):
    low: float
    middle: float
    high: float


def change(base: float, head: float) -> float:
    """A rise is positive, whatever the values' signs."""
    if base == head:
        return 0.0
    if base * head > 0:
        return math.copysign(math.log(head / base), head - base)
    return -math.inf if head < base else math.inf


def interval(changes: Sequence[float], trimmed: float = _TRIMMED, error: float = 0.05) -> Interval:
    """Tukey and McLaughlin's, around the trimmed mean. Untrimmed, it is Student's."""
    values, cut = np.sort(changes), int(trimmed * len(changes))
    kept = values[cut : len(values) - cut]
    if len(values) == 1 or not np.isfinite(kept).all():
        return Interval(*[float(kept[-1])] * 3)
    spread = np.clip(values, kept[0], kept[-1]).std(ddof=1) * math.sqrt(len(values)) / len(kept)
    middle, reach = float(kept.mean()), float(stdtrit(len(kept) - 1, 1 - error / 2) * spread)
    return Interval(middle - reach, middle, middle + reach)


@dataclass
class Case:
    """A benchmark with one choice of its parameters."""

    name: str
    kind: str  # asv's "time", "peakmemory" or "track"
    unit: str
    rivals: int = 1  # how many timings the comparison holds
    rounds: list[list[tuple[float, float]]] = field(default_factory=list)
    """Pairs of base and head. Each round has had processes of its own."""
    memory: tuple[int, int] = (0, 0)
    is_exact: bool = False
    note: str = ""  # why there is no measurement
    has_failed: bool = False

    def estimate(self, error: float = 0.05) -> Interval:
        """Rounds differ by more than their pairs do, through the layout of memory."""
        rounds = [interval([change(*pair) for pair in pairs]) for pairs in self.rounds]
        return rounds[0] if len(rounds) == 1 else interval([r.middle for r in rounds], 0.0, error)

    def values(self) -> tuple[float, float]:
        """The median at base, and that times the ratio: the two medians need not agree with it."""
        if self.is_exact:
            return self.rounds[0][0]
        base = float(np.median([pair[0] for pairs in self.rounds for pair in pairs]))
        return base, base * math.exp(self.estimate().middle)

    def _is_certain(self) -> bool:
        if self.is_exact or len(self.rounds) < _LEAST_ROUNDS:
            return self.is_exact
        low, _, high = self.estimate(_FALSE_ALARMS / self.rivals)
        return low > 0 or high < 0

    def is_open(self) -> bool:
        """Whether another round could tell more."""
        if self.note or self._is_certain():
            return False
        _, middle, high = self.estimate()
        if len(self.rounds) == 1:
            return abs(middle) > QUIET or high > _DOUBTFUL
        return len(self.rounds) < _LEAST_ROUNDS or abs(middle) > QUIET

    def verdict(self) -> str:
        """In capitals for a regression, and empty for no change."""
        if self.note:
            return "FAILS" if self.has_failed else "not compared"
        base, head = self.memory
        grown = change(base, head) if abs(head - base) > MEMORY_NOISE else 0.0
        if grown > MEMORY_THRESHOLD:
            return "MORE MEMORY"
        middle = self.estimate().middle
        threshold = OBJECTIVE_THRESHOLD if "objective" in self.name else THRESHOLD
        if self.kind == "peakmemory" or abs(middle) <= threshold:
            return "less memory" if grown < -MEMORY_THRESHOLD else ""
        word = (("better", "worse"), ("faster", "slower"))[self.kind == "time"][middle > 0]
        if not self._is_certain():
            return f"perhaps {word}"
        return word.upper() if middle > 0 else word

    def is_regression(self) -> bool:
        return self.verdict().isupper()
