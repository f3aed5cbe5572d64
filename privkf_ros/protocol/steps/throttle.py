"""A sensor's part in overload: it picks one sample in each longer period, and ignores the rest."""

import math
import statistics
from collections import deque
from collections.abc import Sequence

from privkf_ros.sensing.sample import Sample
from privkf_ros.sensing.stamping import Stamper
from privkf_ros.stamps import MAX_STAMP, NANOSECONDS, period_end

_LEAST_GAP = 1 / 3  # of the longer period, between two picks
# A sample that comes this many longer periods after a pick is picked, whatever its stamp says.
_OVERDUE = 2
_KEPT_GAPS = 5


class Throttle:
    """All sensors have the same longer periods, so that they go on reporting together."""

    def __init__(self, period: int, stamper: Stamper) -> None:
        self.pace = 1.0  # periods between reports
        self._usual_period, self._stamper = period, stamper
        self._picked = self._picked_at = self._newest = 0  # stamp, receive time, stamp
        self._gaps: deque[int] = deque(maxlen=_KEPT_GAPS)

    @property
    def is_slowed(self) -> bool:
        return self.pace > 1

    @property
    def period(self) -> int:
        """The time between two reports, at the present pace."""
        return round(self._usual_period * self.pace)

    @property
    def next_due(self) -> int:
        """Guess the next pick's stamp. A slow sensor's is well into the period."""
        if not self._gaps:
            return self._next_period
        gap = statistics.median_low(self._gaps)
        samples = math.ceil((self._next_period - self._picked) / gap)
        return min(self._picked + samples * gap, MAX_STAMP)

    @property
    def full_rate(self) -> float:
        """The reports each second that there would be without it, by the samples' usual gap."""
        gap = statistics.median_low(self._gaps) if self._gaps else 0
        return NANOSECONDS / max(gap, self._usual_period)

    @property
    def silent_after(self) -> float:
        """The seconds without a pick after which the sensor has stopped."""
        return _OVERDUE * max(self.period / NANOSECONDS, 1 / self.full_rate)

    def pick(self, samples: Sequence[Sample]) -> Sample | None:
        """Give the newest period's first sample, unless that period has had its pick."""
        stamps = [self._stamper.peek(sample) for sample in samples]
        self._note_gaps(stamps)
        received = samples[-1].received or 0
        is_overdue = received - self._picked_at >= _OVERDUE * self.period
        if self._picked <= stamps[-1] < self._next_period and not is_overdue:
            return None
        start = period_end(stamps[-1], self.period) - self.period
        index = next(index for index, stamp in enumerate(stamps) if stamp >= start)
        self._picked, self._picked_at = stamps[index], received
        return samples[index]

    def _note_gaps(self, stamps: list[int]) -> None:
        for stamp in stamps:
            if 0 < self._newest < stamp:
                self._gaps.append(stamp - self._newest)
            self._newest = stamp

    @property
    def _next_period(self) -> int:
        """Not right after the last pick, although a change of pace moves the periods."""
        earliest = self._picked + round(_LEAST_GAP * self.period)
        return min(period_end(earliest, self.period), MAX_STAMP)
