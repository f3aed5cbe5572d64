"""Notice messages that have waited in a queue, although the two ends' clocks do not agree.

Each greeting gives the sender's clock, and echoes the receiver's as the sender last heard it, moved
on by the time since. On a link that keeps order, what follows a greeting was sent after that echo.
"""

import secrets

# An echo that is further ahead than drift explains is of an earlier run's clock.
_DRIFT = 1.0


class Freshness:
    """One link's end. Its clock starts anywhere, so it tells nothing of the host."""

    def __init__(self) -> None:
        self._offset = float(1 + secrets.randbits(32))
        self._theirs_ahead_by: float | None = None
        self._first_told: float | None = None
        self._sent_after: float | None = None

    def clock(self, now: float) -> float:
        self._first_told = now if self._first_told is None else self._first_told
        return round(now + self._offset, 3)

    def echo(self, now: float) -> float:
        return 0.0 if self._theirs_ahead_by is None else round(now + self._theirs_ahead_by, 3)

    def hear(self, clock: float, echo: float, now: float) -> None:
        """Take a greeting's fields. They are 0 from a peer that does not know them."""
        self._theirs_ahead_by = clock - now if 0 < clock < 1e12 else None
        echoed, first = echo - self._offset, self._first_told
        is_ours = first is not None and first - _DRIFT <= echoed <= now + _DRIFT
        self._sent_after = echoed if is_ours else None

    def age(self, now: float) -> float:
        """Give the most that a message can have taken, or 0 if nothing is known."""
        return 0.0 if self._sent_after is None else now - self._sent_after
