"""What a run of checks says about how far one source is from those that it was compared with."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# Two sources may differ by this many standard deviations of the coarser one, or by this many
# metres. Real sensors do.
_BIAS_SPREADS, _BIAS_METRES = 5.0, 0.02
# That holds in any plane of two axes, so that a fault's heading does not matter.
_AXES_TOGETHER = 2
# An alarm takes an offset of so many of its own standard deviations beyond the allowance. Long runs
# are fewer, so chance has fewer tries: each doubling of a run takes a little off.
_BEYOND_ALLOWANCE, _LESS_FOR_EACH_DOUBLING, _LEAST_BEYOND_ALLOWANCE = 5.0, 0.4, 3.0
_BEYOND_ZERO = 6.0
# The standard deviation of a sound source's bias, as a share of its allowance.
_USUAL_BIAS = 0.35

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


class Extent(NamedTuple):
    """An offset along its two worst axes, in units of the allowance."""

    size: float
    error: float  # the standard deviation of `size`
    axes: list[Axis]
    checks: int

    @property
    def excess(self) -> float:
        """By how many of its standard deviations it exceeds the allowance."""
        return (self.size - 1) / self.error

    @property
    def alarm(self) -> float:
        """From 1 on, no sound source has such an offset."""
        less = _LESS_FOR_EACH_DOUBLING * math.log2(self.checks)
        needed = max(_BEYOND_ALLOWANCE - less, _LEAST_BEYOND_ALLOWANCE)
        return min(self.excess / needed, self.size / self.error / _BEYOND_ZERO)


_NO_EXTENT = Extent(0.0, math.inf, [], 1)


class Fit:
    """The constant offset of a source that fits its checks best."""

    def __init__(self, source: str, checks: Iterable[Check] = ()) -> None:
        self.source = source
        self._checks = 0
        self._sums: dict[Axis, list[float]] = {}  # of weights, values and allowances
        for check in checks:
            self.add(check)

    def add(self, check: Check) -> None:
        self._checks += 1
        sign = 1 if check.sources[0] == self.source else -1
        for axis, value, variance, spread in check.offsets:
            sums = self._sums.setdefault(axis, [0.0, 0.0, 0.0])
            sums[0] += 1 / variance
            sums[1] += sign * value / variance
            sums[2] += _allowance(spread) / variance

    @property
    def offset(self) -> dict[Axis, float]:
        return {axis: total / weight for axis, (weight, total, _) in self._sums.items()}

    @property
    def distance(self) -> float:
        return math.hypot(*self.offset.values())

    @property
    def extent(self) -> Extent:
        """Give that of one axis or of two, whichever is more alarming. Axes differ in noise."""
        extents = [
            Extent(abs(total) / allowed, math.sqrt(weight) / allowed, [axis], self._checks)
            for axis, (weight, total, allowed) in self._sums.items()
        ]
        worst = sorted(extents, key=lambda each: each.size / each.error)[-_AXES_TOGETHER:]
        size = math.hypot(*(each.size for each in worst))
        if not size:
            return worst[0] if worst else _NO_EXTENT
        error = math.hypot(*(each.size * each.error for each in worst)) / size
        axes = [axis for each in worst for axis in each.axes]
        together = Extent(size, error, axes, self._checks)
        return max([together, *extents], key=lambda each: each.alarm)


def _allowance(spread: float) -> float:
    return max(_BIAS_SPREADS * spread, _BIAS_METRES)


def explained_by_each(checks: Collection[Check], axes: Iterable[Axis]) -> dict[str, float]:
    """Give how much of the checks' squared misfit goes away if one source may be off by anything.

    Every source keeps a bias of the usual size, so a witness's own cannot tip the scales.
    """
    sources = list({source: None for check in checks for source in check.sources})
    places = {source: place for place, source in enumerate(sources)}
    explained = np.zeros(len(sources))
    for axis in axes:
        # The normal equations for each source's bias.
        normal, evidence = np.zeros((len(sources),) * 2), np.zeros(len(sources))
        usual = np.full(len(sources), math.inf)
        for check in checks:
            pair = [places[source] for source in check.sources]
            for each in (offset for offset in check.offsets if offset.axis == axis):
                normal[np.ix_(pair, pair)] += np.array([[1, -1], [-1, 1]]) / each.variance
                evidence[pair] += np.array([1, -1]) * each.value / each.variance
                usual[pair] = np.minimum(usual[pair], (_USUAL_BIAS * _allowance(each.spread)) ** 2)
        seen = np.flatnonzero(np.isfinite(usual))
        normal, evidence, usual = normal[np.ix_(seen, seen)], evidence[seen], usual[seen]
        with np.errstate(all="ignore"):
            covariance = np.linalg.pinv(normal + np.diag(1 / usual), hermitian=True)
            scores = (covariance @ evidence) ** 2 / (usual - covariance.diagonal())
        explained[seen] += np.nan_to_num(scores)
    return dict(zip(sources, explained.tolist(), strict=True))


def runs(source: str, checks: Sequence[Check]) -> Iterator[Extent]:
    """Give the extent of the last 1, 2, 4... checks. The newest come first.

    A gross fault shows in one check, and a slow one only in many.
    """
    fit = Fit(source)
    for count, check in enumerate(checks, 1):
        fit.add(check)
        if count.bit_count() == 1 or count == len(checks):
            yield fit.extent


def worst_run(source: str, checks: Sequence[Check]) -> tuple[Extent, Sequence[Check]]:
    """Give the most alarming of the `runs`."""
    extent = max(runs(source, checks), key=lambda each: each.alarm, default=_NO_EXTENT)
    return extent, checks[: extent.checks]
