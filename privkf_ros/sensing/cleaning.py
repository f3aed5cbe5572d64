"""All that a sensor does to a sample before encryption. The aggregator cannot check a value."""

from collections import Counter
from dataclasses import dataclass

from privkf_ros.deployment.settings import Deployment, SensorSettings
from privkf_ros.errors import RejectedError
from privkf_ros.sensing.agility import Agility
from privkf_ros.sensing.conversion import Converted, Converter
from privkf_ros.sensing.grid import GridWatch
from privkf_ros.sensing.sample import Sample
from privkf_ros.sensing.stamping import Stamper, Thinner
from privkf_ros.sensing.watch.motion_check import MotionCheck
from privkf_ros.sensing.watch.own_track import Point
from privkf_ros.stamps import NANOSECONDS

# A room in millimetres. Metres are mostly below this, and UTM coordinates above it.
LOOKS_LIKE_MILLIMETRES = (200, 100_000)
_ADVICE = {
    "bad_covariance": "its covariance is missing, zero, negative or NaN, so samples are skipped; "
    "set `fallback_std`, or a number for `std`",
    "no_attitude": "`mount` needs each sample's attitude, so those without one are skipped",
    "no_transform": "TF has no recent transform for its frame, so samples are skipped",
    "occluded": "it reports (0, 0, 0), as a driver does that has lost its body; those samples are "
    "skipped",
}
# One such sample is chance, or a start: advice comes once this many are skipped in a row.
_PATIENCE = {"occluded": 2, "no_transform": 50}


@dataclass(frozen=True, repr=False)
class Reading:
    """A sample that has passed every check."""

    stamp: int
    converted: Converted
    is_due: bool  # whether it is the one to send in its period
    jumps: int  # how often the track has moved abruptly, and for good
    is_on_grid: bool


class SampleCleaner:
    """Cleans one sensor's samples, and counts what it skips."""

    def __init__(self, deployment: Deployment, settings: SensorSettings) -> None:
        self.dropped: Counter[str] = Counter()
        self.counts: Counter[str] = Counter()
        self.warnings: list[str] = []
        self.frame = ""  # that its readings are in; empty if it is not named
        self._target_frame = deployment.frame
        self.converter = Converter(settings)
        max_delay = round(deployment.max_delay * NANOSECONDS)
        self.stamper = Stamper(settings.input, max_delay, self._warn)
        self._settings = settings
        self._motion = MotionCheck(settings.input, Agility.of(deployment), self._warn)
        self._grid = GridWatch()
        self._skipped_in_a_row = 0
        self._thinner = Thinner(deployment.period)

    @property
    def next_due(self) -> int:
        return self._thinner.next_due(self.stamper.usual_gap)

    def clean(self, sample: Sample) -> Reading | None:
        """Give the cleaned sample, or None if it is skipped."""
        self.counts["samples"] += 1
        if not self._settings.input.has_transform:
            self.frame = self._target_frame if sample.placement else sample.frame or ""
        try:
            converted = self.converter.position(sample)
            self._advise(sample, converted)
            stamp = self.stamper.stamp(sample)
            self._grid.add(sample.position, self.converter.scale(sample))
            point = Point(stamp / NANOSECONDS, converted.position, converted.variances)
            self._motion.check(point, is_zero=not any(sample.position), grid=self._grid.step)
        except RejectedError as error:
            self.dropped[error.cause] += 1
            self._skipped_in_a_row += 1
            if error.cause in _ADVICE and self._skipped_in_a_row >= _PATIENCE.get(error.cause, 1):
                self._warn(_ADVICE[error.cause])
            return None
        self._skipped_in_a_row = 0
        return Reading(
            stamp, converted, self._thinner.passes(stamp), self._motion.jumps, self._grid.step > 0
        )

    def _advise(self, sample: Sample, converted: Converted) -> None:
        if converted.used_fallback:
            self.counts["fallback_std"] += 1
            self._warn("its covariance is missing, zero, negative or NaN: `fallback_std` is used")
        low, high = LOOKS_LIKE_MILLIMETRES
        unstated = self._settings.input.scale is None and sample.scale is None
        if (
            unstated
            and self.counts["samples"] <= 100
            and low < max(map(abs, sample.position)) < high
        ):
            self._warn(
                "its values look like millimetres; if so set `units: mm`, else set `units: m`"
            )

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
