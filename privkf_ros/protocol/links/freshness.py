"""Notice messages that have waited in a queue, although the two ends' clocks do not agree.

Each greeting gives the sender's clock, and echoes the receiver's as the sender last heard it, moved
on by the time since. On a link that keeps order, what follows a greeting was sent after that echo.
"""

import math
import secrets

# An echo that is further ahead than drift explains is of an earlier run's clock.
_DRIFT = 1.0
_OTHER_CLOCK = 600.0  # seconds: no delay explains such a step
# A clock starts at a random time of up to 2^32 s, in ticks of about a millisecond.
_START_BITS, _TICKS_PER_SECOND = 42, 1024
_LARGEST_CLOCK = 1e12


class Freshness:
    """One link's end. Its clock starts anywhere, so it tells nothing of the host."""

    def __init__(self) -> None:
        self._offset = 1 + secrets.randbits(_START_BITS) / _TICKS_PER_SECOND
        self._theirs_ahead_by: float | None = None
        self._first_told: float | None = None
        self._sent_after = -math.inf

    def clock(self, now: float) -> float:
        self._first_told = now if self._first_told is None else self._first_told
        return round(now + self._offset, 3)

    def echo(self, now: float) -> float:
        return 0.0 if self._theirs_ahead_by is None else round(now + self._theirs_ahead_by, 3)

    def hear(self, clock: float, echo: float, now: float) -> bool:
        """Take a greeting's fields, and tell whether its clock is new. 0 is no clock."""
        before = self._theirs_ahead_by
        self._theirs_ahead_by = ahead = clock - now if 0 < clock < _LARGEST_CLOCK else None
        echoed, first = echo - self._offset, self._first_told
        is_ours = first is not None and first - _DRIFT <= echoed <= now + _DRIFT
        self._sent_after = echoed if is_ours else -math.inf
        return ahead is not None and (before is None or abs(ahead - before) > _OTHER_CLOCK)

    def age(self, now: float) -> float:
        """Give the most that a message can have taken: infinite until the peer echoes our clock."""
        return 0.0 if self._theirs_ahead_by is None else now - self._sent_after
