"""When to publish with `publish_rate`. All times are ROS time, in nanoseconds."""

import statistics
from collections import deque

from privkf_ros.stamps import NANOSECONDS

_KEPT_TICKS = 9
# A clock whose ticks are this many intervals apart costs turns.
_COARSE = 1.05


class SteadyRate:
    """Missed turns are skipped, so that a leap of the clock causes no burst."""

    def __init__(self, rate: float, max_delay: float) -> None:
        self.due_at = 0
        self._rate = rate
        self._interval = round(NANOSECONDS / rate)
        self._max_delay = round(max_delay * NANOSECONDS)
        self._clock = self._published = 0
        self._ticks: deque[int] = deque(maxlen=_KEPT_TICKS)

    def is_due(self, clock: int) -> bool:
        if 0 < self._clock < clock:
            self._ticks.append(clock - self._clock)
        self._clock = clock
        if clock < self.due_at - self._interval - self._max_delay:  # time has started again
            self.due_at = self._published = 0
        if clock < self.due_at:
            return False
        self.due_at = (clock // self._interval + 1) * self._interval
        return True

    def is_new(self, stamp: int) -> bool:
        """Tell whether a stamp is later than all that were published, and note it if so."""
        is_new = stamp > self._published
        self._published = max(stamp, self._published)
        return is_new

    def coarse_clock(self) -> list[str]:
        """Simulated time moves only with each message on /clock."""
        if len(self._ticks) < _KEPT_TICKS:
            return []
        tick = statistics.median(self._ticks)
        if tick < _COARSE * self._interval:
            return []
        return [
            f"publish_rate is {self._rate:g} Hz, but /clock allows only {NANOSECONDS / tick:.1f} "
            "Hz; publish /clock faster, or play more slowly"
        ]
