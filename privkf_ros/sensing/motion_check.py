"""Tell real motion from a frozen or jumping track."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from privkf_ros.errors import RejectedError
from privkf_ros.stamps import NANOSECONDS

# A position that repeats for longer than this many seconds is a vehicle that stands still.
FROZEN_FOR = 0.5
# A jump is a lasting move once it has held for this many seconds and samples.
JUMP_SECONDS, JUMP_SAMPLES = 0.3, 6
# If nothing has been plausible for this many seconds, the limit is at fault.
_TOO_FAST_AFTER = 1.0
# Stamps of a burst lie closer together than its samples did.
_MIN_ELAPSED = 0.02
_NOISE_SIGMAS = 5 * math.sqrt(2)  # of a difference between two samples


@dataclass(frozen=True, repr=False)
class _Point:
    seconds: float
    position: Sequence[float]
    std: float


class MotionCheck:
    """Sees every sample of one sensor, in order."""

    def __init__(self, max_speed: float, warn: Callable[[str], None]) -> None:
        self._max_speed, self._warn = max_speed, warn
        self._last: _Point | None = None
        self._good: _Point | None = None
        self._frozen_since = 0.0
        self._jumping_since: float | None = None
        self._run_since, self._run_length = 0.0, 0  # of jumped samples that agree with each other

    def check(self, stamp: int, position: Sequence[float], std: float) -> None:
        """Refuse a sample that is not to be believed. `std` is the length of its typical error."""
        point = _Point(stamp / NANOSECONDS, position, std)
        last, self._last = self._last, point
        if last is None or self._good is None or point.seconds < last.seconds:
            self._frozen_since = point.seconds
        else:
            if position != last.position:
                self._frozen_since = point.seconds
            elif point.seconds - self._frozen_since <= FROZEN_FOR:
                raise RejectedError("repeated_position")
            else:
                self._warn("its position repeats bit for bit: taken as standing still")
            self._check_speed(self._good, last, point)
        self._good, self._jumping_since = point, None

    def _check_speed(self, good: _Point, last: _Point, point: _Point) -> None:
        nearer = math.dist(last.position, point.position) < math.dist(good.position, point.position)
        if self._jumping_since is not None and nearer and self._can_reach(last, point):
            self._run_length += 1
            if self._run_length >= JUMP_SAMPLES and point.seconds - self._run_since >= JUMP_SECONDS:
                return
        elif self._can_reach(good, point):
            return
        else:
            self._run_since, self._run_length = point.seconds, 1
            if self._jumping_since is None:
                self._jumping_since = point.seconds
            elif point.seconds - self._jumping_since > _TOO_FAST_AFTER:
                self._warn(
                    f"it keeps moving faster than `max_speed` ({self._max_speed:g} m/s); raise "
                    "that, or check `units` and `std`"
                )
        raise RejectedError("jump")

    def _can_reach(self, start: _Point, end: _Point) -> bool:
        reach = self._max_speed * max(end.seconds - start.seconds, _MIN_ELAPSED)
        noise = _NOISE_SIGMAS * max(start.std, end.std)
        return math.dist(start.position, end.position) <= reach + noise
