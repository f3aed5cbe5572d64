"""What a run of checks says about how far one source is from those that it was compared with."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

# A source may be off by this many standard deviations of a difference, or this many metres, on each
# axis. Real sensors are.
_BIAS_SPREADS, _BIAS_METRES = 5.0, 0.02
# A witness is taken to use no more than this share of that. Each bit more delays a verdict.
_WITNESS_SHARE = 0.8
# Of the squared, normalised offset beyond that.
ALARM = 25.0
_BISECTIONS = 30

Direction = tuple[float, ...]  # a row of H
Axis = tuple[Direction, int]  # and a lane


class Offset(NamedTuple):
    """One axis of one check."""

    axis: Axis
    value: float
    variance: float
    spread: float


@dataclass(frozen=True, repr=False, eq=False)
class Check:
    """first - second."""

    round: int
    sources: tuple[str, str]
    offsets: Sequence[Offset]

    def partner(self, source: str) -> str:
        first, second = self.sources
        return second if source == first else first


class _Band(NamedTuple):
    low: float
    high: float
    weight: float

    def beyond(self, offset: float) -> float:
        return offset - min(max(offset, self.low), self.high)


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
    def excesses(self) -> dict[Axis, float]:
        """For each axis, the squared, normalised part of the offset that no sound sensor has."""
        return {
            axis: (abs(total) - allowed) ** 2 / weight
            for axis, (weight, total, allowed) in self._sums.items()
            if abs(total) > allowed
        }

    @property
    def excess(self) -> float:
        return sum(self.excesses.values())

    def band(self, axis: Axis) -> list[_Band]:
        """Give the offsets on this axis that the allowance makes as good as the best one."""
        if axis not in self._sums:
            return []
        weight, total, allowed = self._sums[axis]
        allowed *= _WITNESS_SHARE
        return [_Band((total - allowed) / weight, (total + allowed) / weight, weight)]


def unexplained(suspect: str, checks: Iterable[Check], axes: Iterable[Axis]) -> float:
    """Give the excess that is left if one source is off by whatever fits best, and no other is.

    Each pair keeps an allowance, so a witness's own small bias cannot tip the scales.
    """
    pairs: dict[tuple[str, str], Fit] = {}
    for check in checks:
        first = suspect if suspect in check.sources else min(check.sources)
        pairs.setdefault((first, check.partner(first)), Fit(first)).add(check)
    left = 0.0
    for axis in axes:
        own = [b for fit in pairs.values() if fit.source == suspect for b in fit.band(axis)]
        others = [b for fit in pairs.values() if fit.source != suspect for b in fit.band(axis)]
        left += _misfit(others, 0) + (_misfit(own, _best_offset(own)) if own else 0)
    return left


def _misfit(bands: list[_Band], offset: float) -> float:
    return sum(band.weight * band.beyond(offset) ** 2 for band in bands)


def _best_offset(bands: list[_Band]) -> float:
    low, high = min(band.low for band in bands), max(band.high for band in bands)
    for _ in range(_BISECTIONS):  # the misfit is convex
        middle = (low + high) / 2
        is_past = sum(band.weight * band.beyond(middle) for band in bands) > 0
        low, high = (low, middle) if is_past else (middle, high)
    return high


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
