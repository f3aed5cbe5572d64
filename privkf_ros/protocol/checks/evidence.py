"""What a run of checks says about how far one source is from those that it was compared with."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

# A source may be off by this many standard deviations of a difference, or this many metres, on each
# axis. Real sensors are.
_BIAS_SPREADS, _BIAS_METRES = 5.0, 0.02
# Of the squared, normalised offset beyond that.
ALARM = 25.0

Direction = tuple[float, ...]  # a row of H
Axis = tuple[Direction, int]  # and a lane


class Offset(NamedTuple):
    """One axis of one check."""

    axis: Axis
    value: float
    variance: float
    spread: float


@dataclass(frozen=True, repr=False)
class Check:
    """first - second."""

    round: int
    sources: tuple[str, str]
    offsets: Sequence[Offset]

    def partner(self, source: str) -> str:
        return self.sources[self.sources[0] == source]


class Fit:
    """The constant offset of a source that fits its checks best."""

    def __init__(self, source: str, checks: Iterable[Check] = ()) -> None:
        self.source = source
        self._sums: dict[Axis, list[float]] = {}  # of weights, values and allowances
        for check in checks:
            self.add(check)

    def add(self, check: Check) -> None:
        sign = 1 if check.sources[0] == self.source else -1
        for axis, value, variance, spread in check.offsets:
            sums = self._sums.setdefault(axis, [0.0, 0.0, 0.0])
            sums[0] += 1 / variance
            sums[1] += sign * value / variance
            sums[2] += max(_BIAS_SPREADS * spread, _BIAS_METRES) / variance

    @property
    def offset(self) -> dict[Axis, float]:
        return {axis: total / weight for axis, (weight, total, _) in self._sums.items()}

    @property
    def distance(self) -> float:
        return math.hypot(*self.offset.values())

    @property
    def explained(self) -> float:
        """Twice the log-likelihood that this offset gains over none."""
        return sum(total * total / weight for weight, total, _ in self._sums.values())

    @property
    def excess(self) -> float:
        """The same for the part of the offset that no sound sensor has."""
        return sum(
            (abs(total) - allowed) ** 2 / weight
            for weight, total, allowed in self._sums.values()
            if abs(total) > allowed
        )


def worst_run(source: str, checks: Sequence[Check]) -> tuple[float, Sequence[Check]]:
    """Give the greatest excess of the last 1, 2, 4... checks, and those. The newest come first.

    A gross fault shows in one check, and a slow one only in many.
    """
    fit, worst, length = Fit(source), 0.0, 0
    for count, check in enumerate(checks, 1):
        fit.add(check)
        if (count.bit_count() == 1 or count == len(checks)) and (excess := fit.excess) > worst:
            worst, length = excess, count
    return worst, checks[:length]
