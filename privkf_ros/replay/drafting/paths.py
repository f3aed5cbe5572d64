"""A track as arrays, converted and cleaned as its sensor would do it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from privkf_ros import rotations
from privkf_ros.deployment.loader import parse_deployment
from privkf_ros.estimation.models import Matrix
from privkf_ros.sensing.cleaning import SampleCleaner
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.status import Status

MAX_SAMPLES = 20_000
# No value is made up across a gap of more than this many usual ones, or this many seconds.
_GAPS, _SHORT_GAP = 3.0, 0.25
_MIN_ATTITUDE_SHARE = 0.95  # of the samples
_PLANAR_WITHIN = 1e-6  # metres
_NO_ATTITUDE = (np.nan,) * 4


@dataclass(frozen=True, repr=False)
class Path:
    """Times are seconds, and increase. An attitude that is missing is NaN."""

    times: Matrix
    points: Matrix
    attitudes: Matrix

    def __len__(self) -> int:
        return len(self.times)

    @property
    def gap(self) -> float:
        return float(np.median(np.diff(self.times)))

    @property
    def has_attitude(self) -> bool:
        known = np.count_nonzero(np.isfinite(self.attitudes[:, 0]))
        return bool(known / len(self) > _MIN_ATTITUDE_SHARE)

    @property
    def is_planar(self) -> bool:
        """Whether its z never changes, as that of a robot on the ground."""
        return bool(np.ptp(self.points[:, 2]) < _PLANAR_WITHIN)

    def at(self, times: Matrix, values: Matrix | None = None) -> Matrix:
        """Interpolate the points, or other values that go with them."""
        columns = (self.points if values is None else values).T
        return np.column_stack([np.interp(times, self.times, column) for column in columns])

    def covers(self, times: Matrix) -> NDArray[np.bool_]:
        after = np.searchsorted(self.times, times).clip(1, len(self) - 1)
        is_near = self.times[after] - self.times[after - 1] <= max(_GAPS * self.gap, _SHORT_GAP)
        covered: NDArray[np.bool_] = is_near & (self.times[0] <= times) & (times <= self.times[-1])
        return covered

    def part(self, kept: Any) -> "Path":
        return Path(self.times[kept], self.points[kept], self.attitudes[kept])


class PathMaker:
    """Of a long track it takes every few samples, so that memory stays bounded."""

    def __init__(self, entry: dict[str, Any], top: dict[str, Any], count: int, start: int) -> None:
        deployment = parse_deployment(top | {"sensors": {"track": entry}})
        self._cleaner = SampleCleaner(deployment, deployment.sensors["track"], Status())
        self._stride = 1 + count // MAX_SAMPLES
        self._start = start
        self._seen = 0
        self._rows: list[list[float]] = []

    def add(self, sample: Sample) -> None:
        self._seen += 1
        if self._seen % self._stride or not (reading := self._cleaner.as_reference(sample)):
            return
        seconds = (reading.stamp - self._start) / NANOSECONDS
        if not self._rows or seconds > self._rows[-1][0]:
            has_turn = rotations.normalised(sample.quaternion)
            attitude = self._cleaner.converter.attitude(sample) if has_turn else None
            quaternion = attitude[0] if attitude else _NO_ATTITUDE
            self._rows.append([seconds, *reading.converted.point, *quaternion])

    def path(self) -> Path:
        rows = np.array(self._rows).reshape(-1, 8)
        return Path(rows[:, 0], rows[:, 1:4], rows[:, 4:])
