"""Tell real motion from a spike, a jump, a freeze, or a lost body at the origin."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from privkf_ros.deployment.settings import POSITION, RANGE, VELOCITY, InputSettings
from privkf_ros.errors import RejectedError
from privkf_ros.sensing.agility import Agility
from privkf_ros.sensing.watch.own_track import STAMP_ERROR, OwnTrack, Point
from privkf_ros.sensing.watch.standstill import Motion, Standstill

# Outliers are a lasting move once they have held for this many seconds and samples. A mere `spike`
# is believed sooner, as it may be a hard manoeuvre.
_LASTING = {"jump": (0.3, 6), "spike": (0.1, 3)}
# No cross-check vouches for a range, so it has to last as long as the vehicle would need to swerve
# that far, at this many m/s^2; but no longer than these seconds.
_SWERVE, _LONGEST_SWERVE = 10.0, 2.0
# After a gap the gate is wide open. A range is then doubted if it misses by this many metres more
# than an ordinary manoeuvre of this many m/s^2 explains.
_WILD, _MANOEUVRE = 2.0, 3.0
# A track that has followed a miss of this many metres may itself be astray, for these seconds.
_ASTRAY, _ASTRAY_FOR = 1.5, 1.5
# Metres. Real tracks often shift by less, as when a marker is hidden or frames queue up.
_FAR = 0.2
# If nothing has been plausible for this many seconds, the limit is at fault.
_TOO_FAST_AFTER = 1.0
_NOISE_SIGMAS = 5 * math.sqrt(2)  # of a difference between two samples
# A track that comes within this many metres of the origin may really reach it.
_AT_ORIGIN = 0.01


@dataclass
class _Run:
    """Outliers that agree with each other."""

    cause: str
    since: float
    last: Point
    offset: Sequence[float]
    is_far: bool
    seconds: float  # for which it has to last
    length: int = 1


class MotionCheck:
    """Sees every sample of one sensor, in order."""

    def __init__(
        self,
        settings: InputSettings,
        agility: Agility,
        warn: Callable[[str], None],
        expected: Point | None = None,
    ) -> None:
        """A first sample that is far from `expected` has to be borne out."""
        self._expected = expected
        self.jumps = 0  # far and lasting ones, which it has followed
        self.is_held = False  # whether the last sample may come from a source that has frozen
        self._settings, self._warn = settings, warn
        self._track = OwnTrack(agility)
        self._standstill = Standstill(warn, may_stop_dead=settings.noiseless)
        self._good: Point | None = None
        self._run: _Run | None = None
        self._is_occluded = False
        self._followed_a_miss_at = -math.inf

    @property
    def interval(self) -> float:
        """The usual seconds between new positions, for a source that repeats each; else 0."""
        return self._standstill.interval

    def check(self, point: Point, *, is_zero: bool, is_fix: bool, grid: float) -> None:
        """Refuse a sample that is not to be believed. `is_zero` is of the source's own numbers."""
        if self._good and point.seconds < self._good.seconds:  # time has started again
            self._track.forget()
            self._good = None
        if self._is_occluded and is_zero:
            raise RejectedError("occluded")
        self._is_occluded = False
        motion = Motion.MOVING
        if self._settings.measures == POSITION:
            motion = self._standstill.judge(point, grid, is_fix=is_fix)
        self.is_held = motion is Motion.HELD
        if self.is_held:  # it says nothing of where the next new sample will be
            return
        if motion is Motion.STILL:
            self._track.forget()
        if self._expected and not self._good:
            self._good = replace(self._expected, seconds=point.seconds)
        if self._good:
            self._check_motion(self._good, point, is_zero=is_zero)
        self._track.follow(point)
        self._good, self._run = point, None

    def _check_motion(self, good: Point, point: Point, *, is_zero: bool) -> None:
        offset, is_surprise = self._track.compare(point)
        is_noisy = not self._settings.noiseless
        cause: str | None = None
        if not self._can_reach(good, point):
            cause = "jump"
        elif is_noisy and (is_surprise or self._is_wild_range(good, point, offset)):
            cause = "spike"
        if is_zero and is_noisy:
            missed = min(math.hypot(*offset), math.dist(good.position, point.position))
            has_several_axes = np.count_nonzero(point.variances) > 1  # a height alone is often zero
            if cause or (missed > _AT_ORIGIN and has_several_axes):
                self._is_occluded = True
                raise RejectedError("occluded")
        run = self._run
        if run and self._continues(run, point, offset):
            run.last, run.offset = point, offset
            run.length += 1
            _, samples = _LASTING[run.cause]
            if run.length < samples or point.seconds - run.since < run.seconds:
                raise RejectedError(run.cause)
            if run.is_far:
                self.jumps += 1
            self._track.forget()
        elif cause:
            if run and cause == "jump" and point.seconds - good.seconds > _TOO_FAST_AFTER:
                self._warn(
                    f"it keeps moving faster than `max_speed` ({self._settings.max_speed:g} m/s); "
                    "raise that, or check `units` and `std`"
                )
            mistimed = self._track.speed * (point.seconds - good.seconds + STAMP_ERROR)
            is_abrupt = is_surprise or cause == "jump"
            is_far = is_abrupt and math.hypot(*offset) > _FAR + mistimed
            seconds, _ = _LASTING[cause]
            if self._settings.measures == RANGE:
                swerving = math.sqrt(2 * math.hypot(*offset) / _SWERVE)
                seconds = max(seconds, min(swerving, _LONGEST_SWERVE))
            self._run = _Run(cause, point.seconds, point, offset, is_far, seconds)
            raise RejectedError(cause)
        elif math.hypot(*offset) > _ASTRAY:
            self._followed_a_miss_at = point.seconds

    def _is_wild_range(self, good: Point, point: Point, offset: Sequence[float]) -> bool:
        if self._settings.measures != RANGE or not self._track.knows_speed:
            return False
        if abs(point.seconds - self._followed_a_miss_at) < _ASTRAY_FOR:
            return False
        explained = _MANOEUVRE * (point.seconds - good.seconds) ** 2 / 2 + _NOISE_SIGMAS * point.std
        return math.hypot(*offset) > _WILD + explained

    def _continues(self, run: _Run, point: Point, offset: Sequence[float]) -> bool:
        is_nearer_to_run = math.dist(offset, run.offset) < math.hypot(*offset)
        return is_nearer_to_run and self._can_reach(run.last, point)

    def _can_reach(self, start: Point, end: Point) -> bool:
        if self._settings.measures == VELOCITY:
            return math.hypot(*end.position) <= self._settings.max_speed + _NOISE_SIGMAS * end.std
        reach = self._settings.max_speed * max(end.seconds - start.seconds, STAMP_ERROR)
        noise = _NOISE_SIGMAS * max(start.std, end.std)
        return start.distance(end) <= reach + noise
