"""Which of a sensor's samples are reported: one in each period, or fewer in overload."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from privkf_ros.protocol.links.messages import Measurement, PlainMeasurement
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.steps.offer import Offer
from privkf_ros.protocol.steps.sample_delay import SampleDelay
from privkf_ros.protocol.steps.throttle import Throttle
from privkf_ros.sensing.averaging import Averager
from privkf_ros.sensing.cleaning import Reading, SampleCleaner
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS


@dataclass(frozen=True, repr=False)
class Pick:
    """A sample to report. Its measurement may be a mean with those that were passed over."""

    sample: Sample
    measurement: PlainMeasurement
    reading: Reading


class Picker:
    """With a backlog, one report at the newest sample stands for them all."""

    def __init__(self, context: Context, cleaner: SampleCleaner, *, sends_means: bool) -> None:
        deployment = context.deployment
        self.throttle = Throttle(deployment.period, cleaner.stamper)
        self._cleaner, self._backlog, self._status = cleaner, context.backlog, context.status
        self._link = context.peers[deployment.receiver(context.name)]
        self._sends_means = sends_means
        self._averager = Averager(cleaner.agility, deployment.period)
        self._offer = Offer()
        self._due = 0  # samples that were reported, or would have been but for a backlog
        self._has_picked = False  # while slowed, since the last offer
        self._offers_until = -math.inf
        self._newest: Sample | None = None
        self._delay = SampleDelay()

    def pick(self, samples: Sequence[Sample]) -> Iterator[Pick]:
        if not samples:
            return
        self._newest = newest = samples[-1]
        self._delay.note(self._cleaner.stamper.peek(newest), newest.received or 0)
        if self.throttle.is_slowed:
            yield from self._pick_slowly(samples)
        else:
            yield from self._pick_at_full_rate(samples)

    @property
    def due_in(self) -> float:
        """The seconds after the newest sample in which the next ones can wait to be looked at."""
        stamper, newest = self._cleaner.stamper, self._newest
        if newest is None or not (self.throttle.is_slowed or stamper.can_wait(newest)):
            return 0.0
        until_due = min(self.next_due - stamper.peek(newest), self.throttle.period)
        return max(until_due - self._delay.excess, 0) / NANOSECONDS  # others follow a late one soon

    @property
    def next_due(self) -> int:
        """Guess the next report's stamp."""
        return self.throttle.next_due if self.throttle.is_slowed else self._cleaner.next_due

    def offered(self, now: float) -> float:
        """Give the rate in Hz that it would report at, if every party kept up."""
        counted = self._offer.rate(self._due, now)
        if not self.throttle.is_slowed:
            return counted
        # By its reports alone. A count of all samples would tell skipped from absent ones.
        if self._has_picked:
            self._has_picked, self._offers_until = False, now + self.throttle.silent_after
        return round(self.throttle.full_rate, 1) if now < self._offers_until else 0.0

    def _pick_at_full_rate(self, samples: Sequence[Sample]) -> Iterator[Pick]:
        cleaned = [(each, reading) for each in samples if (reading := self._cleaner.clean(each))]
        due = [reading for _, reading in cleaned if reading.is_due]
        self._due += len(due)
        is_behind = len(due) > 1 and self._backlog.is_behind(len(due))
        if is_behind:
            self._status.drop("overload", len(due) - 1)
        for sample, reading in cleaned:
            is_picked = reading is cleaned[-1][1] if is_behind else reading.is_due
            if is_picked:
                yield self._picked(sample, reading)
            elif self._sends_means and self._link.revision.takes_means:
                self._averager.keep(reading)

    def _pick_slowly(self, samples: Sequence[Sample]) -> Iterator[Pick]:
        """Spend nothing on the samples between two picks."""
        picked = self.throttle.pick(samples)
        ignored = [sample for sample in samples if sample is not picked]
        self._status.drop("overload", len(ignored))
        if picked is not None and (reading := self._cleaner.clean(picked)):
            self._has_picked = True
            yield self._picked(picked, reading)

    def _picked(self, sample: Sample, reading: Reading) -> Pick:
        mean = self._averager.mean(reading)
        measurement = Measurement(
            reading.stamp, mean.observation, mean.values, mean.age, mean.samples
        )
        return Pick(sample, measurement, reading)
