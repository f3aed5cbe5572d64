"""A track as arrays, converted and cleaned as its sensor would do it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from privkf_ros import rotations
from privkf_ros.deployment.loader import parse_deployment
from privkf_ros.deployment.settings import ALONG_BODY, RANGE
from privkf_ros.errors import PrivkfError
from privkf_ros.estimation.models import Matrix
from privkf_ros.recordings.frames import RecordedFrames
from privkf_ros.recordings.survey import Surveys, recorder_ahead
from privkf_ros.recordings.tracks import Record, Recording, Track
from privkf_ros.replay.drafting.sensors import DraftSensor
from privkf_ros.replay.feed import time_shift
from privkf_ros.replay.locating import Locator
from privkf_ros.sensing.cleaning import SampleCleaner
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.status import Status

MIN_PAIRS, MAX_SAMPLES = 8, 20_000
_PLACEHOLDER_ROOM = 20  # metres: a deployment with ranges needs one, and the fit does not use it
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
    def moving_axes(self) -> list[int]:
        axes: list[int] = np.flatnonzero(np.ptp(self.points, axis=0) >= _PLANAR_WITHIN).tolist()
        return axes

    @property
    def is_planar(self) -> bool:
        """Whether its z never changes, as that of a robot on the ground."""
        return 2 not in self.moving_axes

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


class PathReader:
    """It puts every track on the clock of the reference's stamps, as a replay does."""

    def __init__(
        self, recording: Recording, surveys: Surveys, reference: DraftSensor, top: dict[str, Any]
    ) -> None:
        self.recording, self.reference = recording, reference
        self._surveys, self._top = surveys, top
        self._offset = recorder_ahead([reference.figures])
        self._start = reference.figures.first - self._offset

    def read(self, entries: Sequence[tuple[Track, dict[str, Any]]]) -> list[Path | None]:
        """Read each track as a sensor with those keys would. None has too few usable samples."""
        frames, shift = RecordedFrames(self.recording), time_shift(self._start)
        makers = [self._maker(track, keys, frames) for track, keys in entries]
        usable = list(filter(None, makers))
        for record in self.recording.records({maker.track for maker in usable}):
            for maker in usable:
                if maker.track == record.track:
                    maker.add(record, shift, shift - self._offset)
        return [maker.path(self._start + shift) if maker else None for maker in makers]

    def _maker(
        self, track: Track, keys: dict[str, Any], frames: RecordedFrames
    ) -> "_PathMaker | None":
        top = self._top
        if track.measures == RANGE:
            keys, top = keys | {"anchor": [0, 0, 0]}, top | {"room": _PLACEHOLDER_ROOM}
        try:
            deployment = parse_deployment(top | {"sensors": {"track": keys}})
            sensor, locator = deployment.sensors["track"], None
            if sensor.input.attitude_topic or sensor.input.along == ALONG_BODY:
                locator = Locator(self.recording, self._surveys, frames, deployment, track, sensor)
        except PrivkfError:  # a name that no deployment can hold
            return None
        cleaner = SampleCleaner(deployment, sensor, Status())
        return _PathMaker(track, self._surveys[track].count, cleaner, locator)


class _PathMaker:
    """Of a long track it takes every few samples, so that memory stays bounded."""

    def __init__(
        self, track: Track, count: int, cleaner: SampleCleaner, locator: Locator | None
    ) -> None:
        self.track, self._cleaner, self._locator = track, cleaner, locator
        self._stride = 1 + count // MAX_SAMPLES
        self._seen = 0
        self._stamps: list[int] = []
        self._rows: list[list[float]] = []

    def add(self, record: Record, stamp_shift: int, receive_shift: int) -> None:
        self._seen += 1
        if self._seen % self._stride:
            return
        sample = self._locator.locate(record) if self._locator else record.sample
        stamp = None if sample.stamp is None else sample.stamp + stamp_shift
        sample = replace(sample, stamp=stamp, received=record.received + receive_shift)
        reading = self._cleaner.as_reference(sample)
        if reading and (not self._stamps or reading.stamp > self._stamps[-1]):
            has_turn = rotations.normalised(sample.quaternion)
            attitude = self._cleaner.converter.attitude(sample) if has_turn else None
            self._stamps.append(reading.stamp)
            self._rows.append(
                [*reading.converted.point, *(attitude[0] if attitude else _NO_ATTITUDE)]
            )

    def path(self, start: int) -> Path | None:
        if len(self._rows) < MIN_PAIRS:
            return None
        rows = np.array(self._rows)
        times = np.array([(stamp - start) / NANOSECONDS for stamp in self._stamps])
        return Path(times, rows[:, :3], rows[:, 3:])
