"""Tell a vehicle that stands still from a driver that repeats its last pose."""

import math
from collections import deque
from collections.abc import Callable

from privkf_ros.errors import RejectedError
from privkf_ros.sensing.watch.own_track import Point

# A position that repeats for longer than this many seconds is more than a missed frame.
REPEATS_FOR = 0.5
# A vehicle can stop dead from this many m/s, and brake by this many m/s^2 before that.
_CRAWL, _BRAKING = 0.2, 5.0
_NOISE_LENGTHS = 3.0  # a path that is longer than this many typical errors is motion
_COARSE = 5e-4  # metres: on a finer grid, a moving vehicle does not repeat itself
_GRID_STEPS = 2  # a moving vehicle may cover this many before its position changes
_MIN_DURATION = 1e-9  # seconds; it keeps a speed finite
_MIN_POINTS, _MAX_POINTS = 3, 1024  # kept of the path


class Standstill:
    """Sees every sample. Only the repeats of a vehicle that has come to rest are believed."""

    def __init__(self, warn: Callable[[str], None], *, may_stop_dead: bool) -> None:
        self._warn, self._may_stop_dead = warn, may_stop_dead
        self._path: deque[Point] = deque(
            maxlen=_MAX_POINTS
        )  # each position, when it was first seen

    def is_still(self, point: Point, grid: float) -> bool:
        """Refuse a repeat, unless the vehicle stands."""
        path = self._path
        if path and point.seconds < path[-1].seconds:
            path.clear()
        if not path or point.position != path[-1].position:
            path.append(point)
            while len(path) > _MIN_POINTS and point.seconds - path[1].seconds > REPEATS_FOR:
                path.popleft()
            return False
        if point.seconds - path[-1].seconds <= REPEATS_FOR:
            # Skipping these would show the aggregator each step of the grid, and so the speed.
            if self._is_within_a_step(point, grid):
                return False
            raise RejectedError("repeated_position")
        if not self._may_stop_dead and self._was_moving():
            self._warn(
                "its position froze in mid-motion, so it is left out until it moves again; for a "
                "simulator that stops dead, set `noiseless: true`"
            )
            raise RejectedError("frozen")
        self._warn("its position repeats bit for bit: taken as standing still")
        return True

    def _is_within_a_step(self, point: Point, grid: float) -> bool:
        """Tell whether the vehicle may simply not have reached the grid's next line."""
        first, last = self._path[0], self._path[-1]
        if self._may_stop_dead or grid < _COARSE or first is last:
            return False
        duration = max(last.seconds - first.seconds, _MIN_DURATION)
        speed = math.dist(first.position, last.position) / duration
        return speed * (point.seconds - last.seconds) <= _GRID_STEPS * grid

    def _was_moving(self) -> bool:
        """Noise alone covers no ground, and a smooth stop ends with short steps."""
        *earlier, last = self._path
        covered = max((math.dist(each.position, last.position) for each in earlier), default=0)
        ends_abruptly = any(_is_too_fast_to_stop(each, last) for each in earlier[-2:])
        return covered > _NOISE_LENGTHS * last.std and ends_abruptly


def _is_too_fast_to_stop(start: Point, end: Point) -> bool:
    dt = end.seconds - start.seconds
    return dt > 0 and math.dist(start.position, end.position) > dt * (_CRAWL + _BRAKING * dt / 2)
