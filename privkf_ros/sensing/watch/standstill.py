"""Tell a vehicle that stands still from a driver that repeats its last pose."""

import enum
import math
import statistics
from collections import deque
from collections.abc import Callable

from privkf_ros.errors import RejectedError
from privkf_ros.sensing.watch.own_track import Point
from privkf_ros.sensing.watch.speed_history import SpeedHistory

# A position that repeats for longer than this many seconds is more than a missed frame.
REPEATS_FOR = 0.5
# Some drivers publish each fix again until the next comes, which may take up to this many seconds.
_SLOWEST_FIX = 2.5
_LATE_FIX = 1.5  # times the usual interval
_KEPT_INTERVALS = 5
# A source with gaps of this many seconds can miss a whole stop.
_SLOW = 0.4
_NOISY = 0.1  # metres; with larger errors, the last steps cannot show a stop
# A vehicle can stop dead from this many m/s, and brake by this many m/s^2 before that.
_CRAWL, _BRAKING = 0.2, 5.0
_NOISE_LENGTHS = 3.0  # a path that is longer than this many typical errors is motion
_COARSE = 5e-4  # metres: on a finer grid, a moving vehicle does not repeat itself
_GRID_STEPS = 2  # a moving vehicle may cover this many before its position changes
_FLICKER = 2.0  # steps; one on each axis is less
_MIN_DURATION = 1e-9  # seconds; it keeps a speed finite
_MIN_POINTS, _MAX_POINTS = 3, 1024  # kept of the path


class Motion(enum.Enum):
    """What a sample says of the vehicle."""

    MOVING = enum.auto()
    STILL = enum.auto()
    HELD = enum.auto()  # it may have stopped, or the source may have frozen


class Standstill:
    """Sees every sample. Only the repeats of a vehicle that may have come to rest are passed on."""

    def __init__(self, warn: Callable[[str], None], *, may_stop_dead: bool) -> None:
        self._warn, self._may_stop_dead = warn, may_stop_dead
        self._path: deque[Point] = deque(maxlen=_MAX_POINTS)  # each position, when first seen
        self._intervals: deque[float] = deque(maxlen=_KEPT_INTERVALS)  # 0 if it was not repeated
        self._history = SpeedHistory()
        self._is_repeated = False
        self._passed_at = -math.inf

    @property
    def interval(self) -> float:
        """The usual seconds between new positions, for a source that repeats each; else 0."""
        return statistics.median_low(self._intervals) if self._intervals else 0.0

    def judge(self, point: Point, grid: float, *, is_fix: bool) -> Motion:
        """Refuse a repeat that says nothing new."""
        path = self._path
        if path and point.seconds < path[-1].seconds:
            path.clear()
        if not path or point.position != path[-1].position:
            self._note_new(point)
            return Motion.MOVING
        self._is_repeated = True
        interval = _SLOWEST_FIX / _LATE_FIX if is_fix and not self._intervals else self.interval
        if point.seconds - path[-1].seconds <= max(REPEATS_FOR, _LATE_FIX * interval):
            # Skipping these would show the aggregator each step of the grid, and so the speed.
            if self._is_within_a_step(point, grid):
                return Motion.MOVING
            raise RejectedError("repeated_position")
        motion = self._at_rest(grid, is_fix=is_fix)
        is_on_grid = grid >= _COARSE and not is_fix
        if point.seconds - self._passed_at < self.interval and not is_on_grid:
            raise RejectedError("repeated_position")
        self._passed_at = point.seconds
        return motion

    def _note_new(self, point: Point) -> None:
        path = self._path
        if path:
            interval = point.seconds - path[-1].seconds
            self._intervals.append(interval if self._is_repeated and interval < _SLOWEST_FIX else 0)
        self._is_repeated, self._passed_at = False, point.seconds
        self._history.add(point)
        path.append(point)
        while len(path) > _MIN_POINTS and point.seconds - path[1].seconds > REPEATS_FOR:
            path.popleft()

    def _at_rest(self, grid: float, *, is_fix: bool) -> Motion:
        path = self._path
        is_slow = len(path) > 1 and path[-1].seconds - path[-2].seconds >= _SLOW
        # A satellite receiver holds its fix as soon as it takes the vehicle to stand.
        can_miss_a_stop = is_fix or is_slow
        if not self._may_stop_dead:
            ends_abruptly = self._was_moving(grid)
            if ends_abruptly and not can_miss_a_stop:
                self._warn(
                    "its position froze in mid-motion, so it is left out until it moves again; "
                    "for a simulator that stops dead, set `noiseless: true`"
                )
                raise RejectedError("frozen")
            is_unclear = can_miss_a_stop or path[-1].std > _NOISY
            if ends_abruptly or (is_unclear and self._history.was_moving()):
                self._warn(
                    "it holds its position after motion, so it may have frozen; it is fused only "
                    "while no other sensor can stand in, and the covariance is then widened"
                )
                return Motion.HELD
        self._warn("its position repeats bit for bit: taken as standing still")
        return Motion.STILL

    def _is_within_a_step(self, point: Point, grid: float) -> bool:
        """Tell whether the vehicle may simply not have reached the grid's next line."""
        first, last = self._path[0], self._path[-1]
        if self._may_stop_dead or grid < _COARSE:
            return False
        duration = max(last.seconds - first.seconds, _MIN_DURATION)
        speed = _beyond_flicker(first, last, grid) / duration
        return speed * (point.seconds - last.seconds) <= _GRID_STEPS * grid

    def _was_moving(self, grid: float) -> bool:
        """Noise alone covers no ground, and a smooth stop ends with short steps."""
        *earlier, last = self._path
        covered = max((_beyond_flicker(each, last, grid) for each in earlier), default=0)
        ends_abruptly = any(_is_too_fast_to_stop(each, last) for each in earlier[-2:])
        return covered > _NOISE_LENGTHS * last.std and ends_abruptly


def _beyond_flicker(start: Point, end: Point, grid: float) -> float:
    """Give the way between two points. At rest, jitter can still cross a line on each axis."""
    flicker = _FLICKER * grid if grid >= _COARSE else 0.0
    return max(start.distance(end) - flicker, 0.0)


def _is_too_fast_to_stop(start: Point, end: Point) -> bool:
    dt = end.seconds - start.seconds
    return dt > 0 and start.distance(end) > dt * (_CRAWL + _BRAKING * dt / 2)
