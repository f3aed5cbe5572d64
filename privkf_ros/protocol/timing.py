"""Cut time into periods, and pick the samples that a sensor sends. Stamps are nanoseconds."""

import statistics
from collections import deque

from privkf_ros.errors import RejectedError


def period_end(stamp: int, period: int) -> int:
    """Give the first stamp of the next period.

    Periods start a sixteenth early, so that round stamps, which are common, do not straddle them.
    """
    lead = period // 16
    return ((stamp + lead) // period + 1) * period - lead


class Thinner:
    """Passes the first sample of each period, and all of a source that is no faster than that.

    It looks only at the previous stamp, so sensors with equal stamps pick the same samples.
    """

    def __init__(self, period: int, max_delay: int) -> None:
        self._period, self._max_delay = period, max_delay
        # A source at the filter's own rate would else lose samples to jitter across a boundary.
        self._slow = period * 9 // 10
        self._previous: int | None = None
        self._gaps: deque[int] = deque(maxlen=5)

    def passes(self, stamp: int) -> bool:
        previous = self._previous
        if previous is not None and previous - self._max_delay <= stamp <= previous:
            raise RejectedError("out_of_order")
        self._previous = stamp
        if previous is None or stamp < previous:  # time has started again
            return True
        self._gaps.append(stamp - previous)
        return stamp >= period_end(previous, self._period) or stamp - previous >= self._slow

    def next_due(self, stamp: int) -> int:
        """Guess the stamp of the next sample that will pass."""
        gap = statistics.median_low(self._gaps) if self._gaps else 0
        return stamp + gap if gap >= self._slow else period_end(stamp, self._period)
