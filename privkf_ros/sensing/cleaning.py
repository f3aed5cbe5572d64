"""All that a sensor does to a sample before encryption. The aggregator cannot check a value."""

from collections import Counter
from dataclasses import dataclass

from privkf_ros.deployment.settings import Deployment, SensorSettings
from privkf_ros.errors import RejectedError
from privkf_ros.sensing.conversion import Converted, Converter
from privkf_ros.sensing.motion_check import MotionCheck
from privkf_ros.sensing.sample import Sample
from privkf_ros.sensing.stamping import Stamper, Thinner
from privkf_ros.stamps import NANOSECONDS

# A room in millimetres. Metres are mostly below this, and UTM coordinates above it.
LOOKS_LIKE_MILLIMETRES = (200, 100_000)


@dataclass(frozen=True, repr=False)
class Reading:
    """A sample that has passed every check."""

    stamp: int
    converted: Converted
    is_due: bool  # whether it is the one to send in its period


class SampleCleaner:
    """Cleans one sensor's samples, and counts what it skips."""

    def __init__(self, deployment: Deployment, settings: SensorSettings) -> None:
        self.dropped: Counter[str] = Counter()
        self.counts: Counter[str] = Counter()
        self.warnings: list[str] = []
        self.converter = Converter(settings)
        max_delay = round(deployment.max_delay * NANOSECONDS)
        self.stamper = Stamper(settings.input, max_delay, self._warn)
        self._settings = settings
        self._motion = MotionCheck(settings.input.max_speed, self._warn)
        self._thinner = Thinner(deployment.period)

    @property
    def next_due(self) -> int:
        return self._thinner.next_due(self.stamper.usual_gap)

    def clean(self, sample: Sample) -> Reading | None:
        """Give the cleaned sample, or None if it is skipped."""
        self.counts["samples"] += 1
        try:
            converted = self.converter.position(sample)
            self._advise(sample, converted)
            stamp = self.stamper.stamp(sample)
            self._motion.check(stamp, converted.position, converted.std)
        except RejectedError as error:
            self.dropped[error.cause] += 1
            if error.cause == "bad_covariance":
                self._warn(
                    "its covariance is missing, zero, negative or NaN, so samples are skipped; "
                    "set `fallback_std`, or a number for `std`"
                )
            return None
        return Reading(stamp, converted, self._thinner.passes(stamp))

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
