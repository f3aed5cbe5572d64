"""A simulated quadrotor: it climbs, then flies a figure of eight."""

import itertools
import math
from collections.abc import Collection, Iterator

from privkf_ros import rotations
from privkf_ros.recordings.tracks import Record, Recording, Track
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS

RATE = 50
TRACK = Track("simulated")
_GRAVITY = 9.81
_LAP_SECONDS = 12.0
_HEIGHT, _HEIGHT_SWING = 1.2, 0.3  # metres
_DIFFERENCE_STEP = 1e-3  # seconds, for velocity and acceleration


class SimulatedFlight(Recording):
    """A recording that starts at `start` nanoseconds and lasts for `seconds`."""

    name = "a simulated quadrotor"
    up = "z"

    def __init__(self, start: int, seconds: float) -> None:
        self.start = start
        self._seconds = seconds

    def records(self, tracks: Collection[Track] | None = None) -> Iterator[Record]:
        for step in itertools.takewhile(lambda k: k < self._seconds * RATE, itertools.count()):
            stamp = self.start + step * NANOSECONDS // RATE
            position, velocity, attitude = _state(step / RATE)
            yield Record(
                TRACK, stamp, Sample(stamp, stamp, position, attitude, scale=1.0), velocity
            )


def _position(t: float) -> tuple[float, float, float]:
    angle = 2 * math.pi * (t - 2 * math.tanh(t / 2)) / _LAP_SECONDS  # from a standstill
    height = math.tanh(t / 2) ** 2 * (_HEIGHT + _HEIGHT_SWING * math.sin(angle))
    return 2 * math.sin(angle), math.sin(2 * angle), height


def _state(t: float) -> tuple[tuple[float, ...], list[float], rotations.Quaternion]:
    """Give position, velocity and attitude. A quadrotor leans into its acceleration."""
    h = _DIFFERENCE_STEP
    before, now, after = _position(t - h), _position(t), _position(t + h)
    velocity = [(a - b) / (2 * h) for a, b in zip(after, before, strict=True)]
    ax, ay, az = ((a - 2 * n + b) / h**2 for a, n, b in zip(after, now, before, strict=True))
    roll = -math.asin(ay / math.hypot(ax, ay, az + _GRAVITY))
    return now, velocity, rotations.from_rpy(roll, math.atan2(ax, az + _GRAVITY), 0)
