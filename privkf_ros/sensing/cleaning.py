"""All that a sensor does to a sample before encryption. The aggregator cannot check a value."""

import math
import re
from dataclasses import dataclass, replace

from privkf_ros.deployment.settings import (
    ALONG_FRAME,
    POSITION,
    RANGE,
    VELOCITY,
    Deployment,
    SensorSettings,
)
from privkf_ros.errors import RejectedError
from privkf_ros.sensing.agility import Agility
from privkf_ros.sensing.conversion.positions import Converted, Converter
from privkf_ros.sensing.conversion.ranges import RangeConverter
from privkf_ros.sensing.conversion.velocities import VelocityConverter
from privkf_ros.sensing.grid import GridWatch
from privkf_ros.sensing.sample import Sample
from privkf_ros.sensing.stamping import Stamper, Thinner
from privkf_ros.sensing.watch.motion_check import MotionCheck
from privkf_ros.sensing.watch.own_track import Point
from privkf_ros.sensing.watch.stuck import StuckValue
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.status import Status

# A room in millimetres. Metres are mostly below this, and UTM coordinates above it.
LOOKS_LIKE_MILLIMETRES = (200, 100_000)
_UNITS_CHECKED_FOR = 100  # samples, from the start
_ADVICE = {
    "bad_covariance": "its covariance is missing, zero, negative or NaN, so samples are skipped; "
    "set `fallback_std`, or a number for `std`",
    "no_attitude": "`mount` needs each sample's attitude, so those without one are skipped",
    "no_transform": "TF has no recent transform for its frame, so samples are skipped",
    "occluded": "it reports (0, 0, 0), as a driver does that has lost its body; those samples are "
    "skipped",
    "no_datum": "it gives latitude and longitude, so the deployment needs `datum: [latitude, "
    "longitude, height]`; privkf init drafts one",
    "no_fix": "its receiver has no fix, so samples are skipped",
    "not_turned": "its velocity is along the vehicle's axes, and neither the message nor TF gives "
    "the attitude, so samples are skipped; use an Odometry topic, or set `attitude_topic`; or, "
    "if it is east, north and up, set `along: frame`",
    "attitude_missing": "its `attitude_topic` gives no attitude for that time, so samples are "
    "skipped",
}
# One such sample is chance, or a start: advice comes once this many are skipped in a row.
_PATIENCE = {"occluded": 2, "no_transform": 50, "no_fix": 10, "attitude_missing": 25}
# Ranges of this many times the usual one, so many times in a row, are noisier than R says.
_FAR_RANGE, _FAR_FOR = 2.0, 20
# The first range is expected near the usual one: the room's radius is this many of its deviations.
_SIGMAS_IN_RADIUS = 5
_FURTHEST_ASIDE = 2.0  # metres; from further off, a wild range would look tame
# The drivers of these give east, north and up, under a frame_id that is fixed to the vehicle.
_GNSS_NAME = re.compile(r"gps|gnss|navsat|ublox|fix|velocity_local", re.IGNORECASE)


@dataclass(frozen=True, repr=False)
class Reading:
    """A sample that has passed every check."""

    stamp: int
    converted: Converted
    is_due: bool  # whether it is the one to send in its period
    jumps: int  # how often the track has moved abruptly, and for good
    is_on_grid: bool
    is_held: bool  # it repeats the last position, and its source may have frozen
    noise_factor: float = 1.0  # its true variance, as a multiple of R; only a range's is not 1


class SampleCleaner:
    """Cleans one sensor's samples, and counts what it skips."""

    def __init__(self, deployment: Deployment, settings: SensorSettings, status: Status) -> None:
        self.status = status
        self.frame = ""  # that its readings are in; empty if it is not named
        self._target_frame = deployment.frame
        source, room = settings.input, deployment.model.room
        self.agility = Agility.of(deployment)
        self._usual_range = math.inf
        expected = None
        self._aside = min(room.radius / 2, _FURTHEST_ASIDE) if room else 0.0
        self.converter = Converter(settings)
        if source.measures == VELOCITY:
            self.converter = VelocityConverter(settings, deployment.child_frame)
            self.agility = self.agility.of_velocity
        elif room and source.measures == RANGE:
            self.converter = RangeConverter(settings, room)
            self._usual_range = room.usual_range(source.anchor)
            distance = math.hypot(self._usual_range, self._aside)
            variance = (room.radius / _SIGMAS_IN_RADIUS) ** 2
            expected = Point(0, (distance, 0, 0), (variance, 0, 0))
        max_delay = round(deployment.max_delay * NANOSECONDS)
        self.stamper = Stamper(settings.input, max_delay, status.warn)
        self._settings = settings
        self._motion = MotionCheck(source, self.agility, status.warn, expected)
        self._stuck = StuckValue(status.warn, is_noiseless=source.noiseless)
        self._grid = GridWatch()
        self._skipped_in_a_row = self._far_in_a_row = 0
        self._thinner = Thinner(deployment.period)

    @property
    def next_due(self) -> int:
        interval = round(self._motion.interval * NANOSECONDS)
        return self._thinner.next_due(max(self.stamper.usual_gap, interval))

    def clean(self, sample: Sample) -> Reading | None:
        """Give the cleaned sample, or None if it is skipped."""
        self.status.counts["samples"] += 1
        self.frame = self._frame_of(sample)
        try:
            converted = self.converter.convert(sample)
            self._advise(sample, converted)
            stamp = self.stamper.stamp(sample)
            self._watch(sample, Point(stamp / NANOSECONDS, converted.point, converted.variances))
        except RejectedError as error:
            self.status.drop(error.cause)
            self._skipped_in_a_row += 1
            if error.cause in _ADVICE and self._skipped_in_a_row >= _PATIENCE.get(error.cause, 1):
                self.status.warn(_ADVICE[error.cause])
            return None
        self._skipped_in_a_row = 0
        measures = self._settings.input.measures
        # A mark of either kind would tell the aggregator something of the ranges. Degrees lie on a
        # grid that does not show in metres.
        jumps = 0 if measures == RANGE else self._motion.jumps
        is_on_grid = measures == RANGE or sample.is_geodetic or self._grid.is_rounded
        is_due = self._thinner.passes(stamp)
        factor = (converted.point[0] / self._usual_range) ** 2 if measures == RANGE else 1.0
        return Reading(stamp, converted, is_due, jumps, is_on_grid, self._motion.is_held, factor)

    def as_reference(self, sample: Sample) -> Reading | None:
        """Clean a sample to score or fit against. It has to be measured, on all its axes."""
        reading = self.clean(sample)
        if reading is None or reading.is_held:
            return None
        return reading if len(reading.converted.values) == len(self._settings.axes) else None

    def _frame_of(self, sample: Sample) -> str:
        source = self._settings.input
        if source.has_transform or source.along == ALONG_FRAME:
            return ""
        if sample.placement and not source.attitude_topic:
            return self._target_frame
        return sample.frame or ""

    def _watch(self, sample: Sample, point: Point) -> None:
        measures = self._settings.input.measures
        if measures != RANGE and not sample.is_geodetic:
            self._grid.add(sample.values, self.converter.scale(sample))
        if measures != POSITION:
            self._stuck.check(tuple(sample.values))
        is_zero = measures == POSITION and not any(sample.values)
        if measures == RANGE:  # seen from a little aside, a close pass is no sharp turn
            point = replace(point, position=(math.hypot(point.position[0], self._aside), 0, 0))
        self._motion.check(point, is_zero=is_zero, is_fix=sample.is_geodetic, grid=self._grid.step)
        if measures == RANGE and self._motion.jumps:
            self.status.warn(
                "its range jumped, and was followed, as no cross-check can tell whether it is right"
            )
        is_far = point.position[0] > _FAR_RANGE * self._usual_range
        self._far_in_a_row = self._far_in_a_row + 1 if is_far else 0
        if self._far_in_a_row == _FAR_FOR:
            self.status.warn(
                "its ranges reach far beyond the anchors; raise `room`, or check `units`"
            )

    def _advise(self, sample: Sample, converted: Converted) -> None:
        if converted.used_fallback:
            self.status.counts["fallback_std"] += 1
            self.status.warn(
                "its covariance is missing, zero, negative or NaN: `fallback_std` is used"
            )
        low, high = LOOKS_LIKE_MILLIMETRES
        source = self._settings.input
        if sample.is_z_down and not (source.has_up or source.has_transform):
            self.status.warn("its z points down; set `up: -z`, or `up: z` to keep PX4's axes")
        is_turned_by_tf = (
            source.measures == VELOCITY and sample.placement and sample.quaternion is None
        )
        if (
            is_turned_by_tf
            and not source.along
            and _GNSS_NAME.search(f"{source.topic} {sample.frame}")
        ):
            self.status.warn(
                "its twist is taken along the axes of its frame_id, but a receiver's is usually "
                "east, north and up; set `along: frame`, or `along: body`"
            )
        lacks_units = source.scale is None and sample.scale is None and not sample.is_geodetic
        is_early = self.status.counts["samples"] <= _UNITS_CHECKED_FOR
        if lacks_units and is_early and low < max(map(abs, sample.values)) < high:
            self.status.warn(
                "its values look like millimetres; if so set `units: mm`, else set `units: m`"
            )
