"""How much longer than usual a sample took to reach its sensor. All times are nanoseconds."""

import math

from privkf_ros.stamps import NANOSECONDS

# The usual delay is the least of late. It follows a lasting rise at this share of the time passed.
_RISE = 0.02
_MOST_EXCESS = NANOSECONDS // 2  # so that a step of a clock is soon forgotten


class SampleDelay:
    """The stamps' clock may differ from ours by any amount."""

    def __init__(self) -> None:
        self.excess = 0.0  # of the last sample
        self._usual, self._received = math.inf, 0

    def note(self, stamp: int, received: int) -> None:
        delay, elapsed = received - stamp, max(received - self._received, 0)
        risen = max(self._usual + _RISE * elapsed, delay - _MOST_EXCESS)
        self._usual, self._received = min(risen, delay), received
        self.excess = delay - self._usual
