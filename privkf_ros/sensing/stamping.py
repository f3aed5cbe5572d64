"""A sensor's time: which stamp a sample gets, and which samples are sent. All in nanoseconds."""

import statistics
from collections import deque
from collections.abc import Callable

from privkf_ros.deployment.settings import InputSettings
from privkf_ros.errors import RejectedError
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import EPOCH_GAP, MAX_STAMP, NANOSECONDS, period_end

# Samples that are closer than this were stamped when a burst of them came in.
BURST = NANOSECONDS // 2000
_STUCK_AFTER, _REPEATED_FOR = NANOSECONDS // 2, NANOSECONDS * 5 // 2
# A stamp leaps if it gains on the receive time by more than this, and than so many usual gaps.
_MIN_LEAP = NANOSECONDS // 5
_LEAP_GAPS = 3
_KEPT_GAPS = 5  # their median is the usual one
_SLOW_PERCENT = 90  # of a period: a source with such gaps is no faster than the filter
_LONGEST_BURST = 2  # periods


class Stamper:
    """Gives samples stamps that increase, unless time has really started again."""

    def __init__(
        self, settings: InputSettings, max_delay: int, warn: Callable[[str], None]
    ) -> None:
        self.on_clock = True  # whether the stamps agree with the receive time
        self.epochs_differ = False  # set from outside: the sensors' stamps are an epoch apart
        self._use_receive = settings.receive_stamps
        self._latency = round(settings.latency * NANOSECONDS)
        self._max_delay, self._warn = max_delay, warn
        self._last: tuple[int, int | None] | None = None  # a stamp, and its receive time
        self._last_values: tuple[float, ...] = ()
        self._suspect: int | None = None
        self._gaps: deque[int] = deque(maxlen=_KEPT_GAPS)

    @property
    def usual_gap(self) -> int:
        return statistics.median_low(self._gaps) if self._gaps else 0

    def peek(self, sample: Sample) -> int:
        """Give the stamp that a sample will most likely get, without taking it."""
        stamp = sample.received if self._use_receive else (sample.stamp or sample.received)
        return max((stamp or 0) - self._latency, 0)

    def can_wait(self, sample: Sample) -> bool:
        """Tell whether the samples after this one can be taken late, and stamps tell how late.

        Not every middleware notes when a message came, so one without a stamp must not wait.
        """
        return self.on_clock and sample.stamp is not None and not self._use_receive

    def stamp(self, sample: Sample) -> int:
        """Give the time at which a sample was taken, or refuse the sample."""
        stamp = self._choose(sample)
        if stamp is None or not 0 <= stamp - self._latency <= MAX_STAMP:
            raise RejectedError("bad_stamp")
        if self._last is not None:
            self._check_against(*self._last, stamp, sample.received)
        self._last, self._suspect = (stamp, sample.received), None
        self._last_values = tuple(sample.values)
        self.on_clock = sample.received is None or abs(sample.received - stamp) <= self._max_delay
        return stamp - self._latency

    def _choose(self, sample: Sample) -> int | None:
        if self._use_receive:
            return sample.received
        if sample.received is None:
            return sample.stamp
        if sample.stamp is None:
            if self._last is not None and self._last[0] != self._last[1]:
                return None  # a stray one among good stamps
            self._warn("its messages have no stamps, or zero: the receive time is used")
            return sample.received
        if self.epochs_differ and abs(sample.stamp - sample.received) > EPOCH_GAP:
            return self._fall_back(sample, "its stamps are on another epoch than other sensors'")
        last, received = self._last or (None, None)
        # A driver may publish its last message again, stamp and all, until the next fix comes.
        patience = _REPEATED_FOR if tuple(sample.values) == self._last_values else _STUCK_AFTER
        if sample.stamp == last and received and sample.received - received > patience:
            return self._fall_back(sample, "its stamps stand still")
        return sample.stamp

    def _fall_back(self, sample: Sample, reason: str) -> int | None:
        self._warn(f"{reason}: the receive time is used")
        self._use_receive, self._last = True, None
        return sample.received

    def _check_against(
        self, last: int, last_received: int | None, stamp: int, received: int | None
    ) -> None:
        gap = stamp - last
        if -self._max_delay <= gap <= 0:
            raise RejectedError("out_of_order" if gap else "repeated_stamp")
        elapsed = EPOCH_GAP
        if received is not None and last_received is not None:
            elapsed = max(received - last_received, 0)
        if 0 < gap <= elapsed + max(_MIN_LEAP, _LEAP_GAPS * self.usual_gap):
            self._gaps.append(gap)
        elif self._suspect is not None and 0 < stamp - self._suspect <= EPOCH_GAP:
            self._gaps.append(stamp - self._suspect)  # the next one bears the leap out
        else:
            self._suspect = stamp
            raise RejectedError("stamp_leap")


class Thinner:
    """Passes the first sample of each period, and all of a source that is no faster than that."""

    def __init__(self, period: int) -> None:
        self._period = period
        # A source at the filter's own rate would else lose samples to jitter across a boundary.
        self._slow = period * _SLOW_PERCENT // 100
        self._previous: int | None = None
        self._passed = 0

    def passes(self, stamp: int) -> bool:
        previous, self._previous = self._previous, stamp
        if previous is not None and 0 < stamp - previous < self._slow:
            # The first of a burst is always about as late; a mix would look like a swerve.
            since_passed = stamp - self._passed
            in_burst = stamp - previous < BURST and since_passed < _LONGEST_BURST * self._period
            if in_burst or stamp < period_end(self._passed, self._period):
                return False
        self._passed = stamp
        return True

    def next_due(self, usual_gap: int) -> int:
        """Guess the stamp of the next sample that will pass."""
        if usual_gap >= self._slow:
            return min(self._passed + usual_gap, MAX_STAMP)
        return min(period_end(self._passed, self._period), MAX_STAMP)
