"""How busy a party is."""

from collections import deque

# A party that works for more than this share of its time has none to spare.
BUSY = 0.75
_LOAD_SPAN = 0.25  # seconds


class RateMeter:
    """How fast a total has grown over the last `span` seconds."""

    def __init__(self, span: float) -> None:
        self._span = span
        self._totals: deque[tuple[float, float]] = deque()  # each with its time

    def note(self, total: float, now: float) -> None:
        totals = self._totals
        totals.append((now, total))
        while len(totals) > 1 and totals[1][0] <= now - self._span:
            totals.popleft()

    @property
    def rate(self) -> float:
        """It is too low until a whole span has passed, rather than wild."""
        if not self._totals:
            return 0.0
        (start, first), (end, last) = self._totals[0], self._totals[-1]
        return (last - first) / max(end - start, self._span)


class Load:
    """The party's host times its work by the wall clock, so waiting for a core counts too."""

    def __init__(self) -> None:
        self.seconds = 0.0  # of work, since the start
        self._share = RateMeter(_LOAD_SPAN)

    def note_work(self, seconds: float, now: float) -> None:
        """Count work that has just ended."""
        self.seconds += seconds
        self._share.note(self.seconds, now)

    @property
    def is_busy(self) -> bool:
        return self._share.rate > BUSY
