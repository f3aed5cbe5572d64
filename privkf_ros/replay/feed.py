"""Turn a scenario into what each sensor receives, and tell the scorer the truth on the way."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from privkf_ros.deployment.settings import POSITION, SensorSettings
from privkf_ros.recordings.tracks import Record, Track
from privkf_ros.replay.locating import Locator
from privkf_ros.replay.scenario import Scenario
from privkf_ros.replay.scoring import Scorer
from privkf_ros.replay.sensor_timeline import SensorTimeline
from privkf_ros.sensing.cleaning import SampleCleaner
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import EPOCH_GAP, NANOSECONDS
from privkf_ros.status import Status

# Seconds. A recording that starts outside this range is moved, as ROS stamps end at 2^31 s.
_EARLIEST_START, _LATEST_START = 60, 2_100_000_000
_MOVED_START = 1000


@dataclass(frozen=True, repr=False)
class Frame:
    """The samples that arrive at one moment."""

    seconds: float  # since the first frame
    samples: list[tuple[str, Sample]]
    step_stamp: int | None  # the stamp of one that its sensor will send on


def replay_topic(sensor: str) -> str:
    """Name the topic on which a sensor gets its replayed samples."""
    return f"privkf/replay/{sensor}"


def time_shift(first: int) -> int:
    """Give what to add to a recording's times so that ROS stamps, never zero, can hold them."""
    if _EARLIEST_START * NANOSECONDS <= first < _LATEST_START * NANOSECONDS:
        return 0
    return (_MOVED_START - first // NANOSECONDS) * NANOSECONDS


class Feed:
    """The same frames for a live and for an offline replay."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        deployment = self.deployment = scenario.deployment
        self._receive_offset, self._off_epoch = _choose_epoch(scenario)
        first = min(scenario.surveys[track].first for track in scenario.tracks)
        self.shift = time_shift(first - self._receive_offset)
        self.scorer = Scorer(
            deployment, scenario.truth.settings.axes if scenario.truth else range(3)
        )
        self.notes = {
            name: "its stamps are on another epoch than other sensors': the receive time is used"
            for name, track in scenario.inputs.items()
            if track in self._off_epoch
        }
        # Copies of the sensors' own cleaning: they show what each will send.
        self.cleaners = {
            name: SampleCleaner(deployment, each, Status())
            for name, each in deployment.sensors.items()
        }
        truth, source = scenario.truth, scenario.simulated_from
        self._truth_cleaner = SampleCleaner(deployment, truth.settings, Status()) if truth else None
        self.source_cleaner = (
            SampleCleaner(deployment, source.settings, Status()) if source else None
        )
        self.timeline = SensorTimeline(deployment, scenario.duration)
        self.locators = {
            name: _locator(scenario, track, deployment.sensors[name])
            for name, track in scenario.inputs.items()
        }
        self._truth_locator = _locator(scenario, truth.track, truth.settings) if truth else None
        self._source_locator = _locator(scenario, source.track, source.settings) if source else None
        # The sensors whose samples a plain pose cannot hold.
        self.beyond_poses = {
            name
            for name, track in scenario.inputs.items()
            if track.measures != POSITION
            or scenario.surveys[track].is_geodetic
            or scenario.surveys[track].is_z_down
        }
        self._random = np.random.default_rng(scenario.seed)

    @property
    def truth_frame(self) -> str:
        """The frame that the truth is in by its name or by TF; empty if it names none."""
        return self._truth_cleaner.frame if self._truth_cleaner else ""

    def frames(self) -> Iterator[Frame]:
        scenario = self._scenario
        start = None
        for record in scenario.recording.records(scenario.tracks):
            if start is None:
                start = record.received
            seconds = (record.received - start) / NANOSECONDS
            if scenario.seconds is not None and seconds >= scenario.seconds:
                return
            if scenario.truth and record.track == scenario.truth.track:
                self._note_truth(self._sample(record, self._truth_locator), record)
            samples = [
                (name, self._sample(record, self.locators[name]))
                for name, t in scenario.inputs.items()
                if t == record.track
            ]
            if scenario.simulated_from and record.track == scenario.simulated_from.track:
                samples = self._simulate(self._sample(record, self._source_locator), seconds)
            if samples:
                yield Frame(seconds, samples, self._note_readings(samples, seconds))

    def _sample(self, record: Record, locator: Locator | None) -> Sample:
        """Give it in the replay's time, and with its frame looked up."""
        received = record.received - self._receive_offset + self.shift
        stamp = record.sample.stamp
        if stamp is not None:
            stamp = received if record.track in self._off_epoch else stamp + self.shift
        sample = locator.locate(record) if locator else record.sample
        return replace(sample, stamp=stamp, received=received)

    def _note_truth(self, sample: Sample, record: Record) -> None:
        if self._truth_cleaner and (reading := self._truth_cleaner.as_reference(sample)):
            velocity = record.velocity
            if velocity is not None:
                velocity = self._truth_cleaner.converter.velocity(sample, velocity)
            self.scorer.add_truth(reading.stamp, reading.converted.point, velocity)

    def _simulate(self, sample: Sample, seconds: float) -> list[tuple[str, Sample]]:
        if self.source_cleaner is None or not (reading := self.source_cleaner.as_reference(sample)):
            return []
        sensors = self._scenario.deployment.sensors
        stds = [[max(sensor.std or [0])] for sensor in sensors.values()]
        positions = reading.converted.point + self._random.normal(0, stds, (len(stds), 3))
        if fault := self._scenario.fault:
            index = list(sensors).index(fault.sensor)
            positions[index] = fault.spoil(seconds, positions[index])
        attitude = self.source_cleaner.converter.attitude(sample)
        quaternion = attitude[0] if attitude else None
        return [
            (name, Sample(reading.stamp, sample.received, position, quaternion, scale=1.0))
            for name, position in zip(sensors, positions.tolist(), strict=True)
        ]

    def _note_readings(self, samples: list[tuple[str, Sample]], seconds: float) -> int | None:
        step_stamp = None
        for name, sample in samples:
            reading = self.cleaners[name].clean(sample)
            self.timeline.add(name, seconds, is_skipped=reading is None)
            if reading and reading.is_due:
                self.scorer.add_reading(name, reading)
                step_stamp = reading.stamp
        return step_stamp


def _locator(scenario: Scenario, track: Track, sensor: SensorSettings) -> Locator:
    recorded = scenario.recording, scenario.surveys, scenario.frames
    return Locator(*recorded, scenario.deployment, track, sensor, scenario.body)


def _choose_epoch(scenario: Scenario) -> tuple[int, set[Track]]:
    """Give the offset that puts receive times on the stamps' epoch, and the tracks that are off."""
    by_receive_time = {
        track
        for name, track in scenario.inputs.items()
        if scenario.deployment.sensors[name].input.receive_stamps
    }
    offsets = {
        track: offset
        for track in scenario.tracks
        if (offset := scenario.surveys[track].offset) is not None and track not in by_receive_time
    }

    def rank(offset: int) -> tuple[bool, int, int]:
        alike = [other for other in offsets.values() if abs(offset - other) < EPOCH_GAP]
        return abs(offset) < EPOCH_GAP, len(alike), -abs(offset)

    best = max(offsets.values(), key=rank, default=0)
    off_epoch = {track for track, offset in offsets.items() if abs(offset - best) >= EPOCH_GAP}
    return (best if abs(best) > NANOSECONDS else 0), off_epoch
