"""Ask for fewer reports while a party has no time for them all, and for more once it has."""

import math
from dataclasses import dataclass

from privkf_ros.protocol.links.greeting import MAX_PACE
from privkf_ros.protocol.links.load import BUSY

# Each look at the load covers this many seconds, and this many steps at the present pace.
_LOOK_SECONDS, _LOOK_STEPS = 0.25, 3
# A busy party is overloaded once it skips more than this share of the steps.
_TOO_MANY_SKIPPED = 0.1
_MOST_SLOWDOWN = 1.5  # in one look
_MOSTLY_IDLE = 0.5  # of its time
# The rate comes back by as much as the spare time has room for. There are only three sizes, so
# that the aggregator cannot read the query's working time from them.
_SPEED_UP_IF_IDLE, _SPEED_UP_IF_NOT_BUSY, _SPEED_UP_IF_BUSY = 2.0, 1.15, 1.05


@dataclass(frozen=True)
class _Totals:
    at: float
    worked: float
    answered: int
    skipped: int


class Pace:
    """The sensors are to keep `factor` periods between their reports.

    Only time spent keeps it above 1. Skipped steps alone prove nothing: sensors that are out of
    step cause them too, and more so when they are slowed.
    """

    def __init__(self, rate: float) -> None:
        self.factor = 1.0
        self._rate = rate
        self._last = _Totals(-math.inf, 0.0, 0, 0)
        self._was_overloaded = False

    def adjust(self, worked: float, answered: int, skipped: int, now: float) -> None:
        """Take the party's totals: its seconds of work, and what became of the steps."""
        last = self._last
        elapsed = now - last.at
        if elapsed < max(_LOOK_SECONDS, _LOOK_STEPS * self.factor / self._rate):
            return
        self._last = _Totals(now, worked, answered, skipped)
        self._look(
            (worked - last.worked) / elapsed, answered - last.answered, skipped - last.skipped
        )

    def _look(self, load: float, answered: int, skipped: int) -> None:
        steps = answered + skipped
        is_overloaded = load > BUSY and skipped > _TOO_MANY_SKIPPED * steps
        if not is_overloaded:
            self.factor = max(self.factor / _speed_up(load), 1.0)
        elif self._was_overloaded:  # one look may have seen no more than a stall
            # Half of the way, by ratio, as the sensors take a while to follow.
            slowdown = min(math.sqrt(steps / max(answered, 1)), _MOST_SLOWDOWN)
            self.factor = min(self.factor * slowdown, MAX_PACE)
        self._was_overloaded = is_overloaded


def _speed_up(load: float) -> float:
    if load < _MOSTLY_IDLE:
        return _SPEED_UP_IF_IDLE
    return _SPEED_UP_IF_BUSY if load > BUSY else _SPEED_UP_IF_NOT_BUSY
