"""A small plaintext filter that tells a sensor where to expect its next sample."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from privkf_ros.sensing.agility import Agility, updated

# Of a squared, normalised miss. A sound sample exceeds it once in a hundred million.
_GATE = 40.0
_WARM_UP, _REMEMBERED = 8, 32  # samples
# Stamps of a burst lie closer together than its samples did, so each may be this many seconds off.
STAMP_ERROR = 0.02
_UNKNOWN_SPEED = 10.0  # m/s: the standard deviation at the start


@dataclass(frozen=True, repr=False)
class Point:
    """A position in metres. The variance is 0 on an axis that is not observed."""

    seconds: float
    position: Sequence[float]
    variances: Sequence[float]

    @property
    def std(self) -> float:
        """The length of its typical error."""
        return float(sum(self.variances) ** 0.5)

    def distance(self, other: "Point") -> float:
        """Along the axes that both observe."""
        axes = zip(self.position, other.position, self.variances, other.variances, strict=True)
        return math.hypot(*(ours - theirs for ours, theirs, *known in axes if all(known)))


@dataclass
class _Axis:
    seconds: float
    position: float
    velocity: float
    covariance: tuple[float, float, float]


class OwnTrack:
    """Constant velocity on each axis. The gate widens for a sensor that is noisier than stated."""

    def __init__(self, agility: Agility) -> None:
        self._agility = agility
        self._axes: dict[int, _Axis] = {}
        self._misses: deque[list[float]] = deque(maxlen=_REMEMBERED)

    @property
    def speed(self) -> float:
        return math.hypot(*(axis.velocity for axis in self._axes.values()))

    @property
    def knows_speed(self) -> bool:
        """Whether it has had two samples, and they have told it much."""
        variances = [axis.covariance[2] for axis in self._axes.values()]
        return bool(variances) and max(variances) < (_UNKNOWN_SPEED / 2) ** 2

    def compare(self, point: Point) -> tuple[list[float], bool]:
        """Give the way from the expected position to the point, and whether that is too far."""
        offset, misses = [0.0] * 3, [0.0] * 3
        for index, axis in self._axes.items():
            if variance := point.variances[index]:
                dt = point.seconds - axis.seconds
                offset[index] = point.position[index] - axis.position - axis.velocity * dt
                unexplained = max(abs(offset[index]) - abs(axis.velocity) * STAMP_ERROR, 0)
                expected = self._agility.predict(axis.covariance, dt)[0] + variance
                misses[index] = unexplained**2 / expected
        self._misses.append(misses)
        if sum(misses) < _GATE or len(self._misses) <= _WARM_UP:
            return offset, False
        # A sound axis has an upper quartile of about 1, and a few outliers do not move it.
        upper_quartile = len(self._misses) * 3 // 4 - 1
        usual = (sorted(axis)[upper_quartile] for axis in zip(*self._misses, strict=True))
        relative_miss = sum(miss / max(scale, 1) for miss, scale in zip(misses, usual, strict=True))
        return offset, relative_miss > _GATE

    def follow(self, point: Point) -> None:
        measured = zip(point.position, point.variances, strict=True)
        for index, (value, variance) in enumerate(measured):
            if not variance:
                continue
            if (axis := self._axes.get(index)) is None:
                self._axes[index] = _Axis(point.seconds, value, 0, (variance, 0, _UNKNOWN_SPEED**2))
                continue
            dt = point.seconds - axis.seconds
            predicted = self._agility.predict(axis.covariance, dt)
            expected = axis.position + axis.velocity * dt
            weighted = (value - expected) / (predicted[0] + variance)
            axis.seconds, axis.covariance = point.seconds, updated(predicted, variance)
            axis.position = expected + predicted[0] * weighted
            axis.velocity += predicted[1] * weighted

    def forget(self) -> None:
        self._axes.clear()
