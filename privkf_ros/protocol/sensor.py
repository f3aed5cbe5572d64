"""The sensor: it cleans each sample, and reports it to the aggregator or to its manager."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from privkf_ros.crypto import noise
from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.fixed_point import MAX_VALUE, Layout
from privkf_ros.crypto.keyring import QUERY, Keyring
from privkf_ros.deployment.settings import AGGREGATOR, Deployment
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Observation
from privkf_ros.privacy.margin import DITHER
from privkf_ros.protocol.lanes import make_layout, one_lane
from privkf_ros.protocol.links.messages import (
    Attitude,
    Greeting,
    Measurement,
    Message,
    PlainReport,
    Report,
    wrap_jumps,
)
from privkf_ros.protocol.links.party import Party
from privkf_ros.protocol.steps.offer import Offer
from privkf_ros.protocol.steps.throttle import Throttle
from privkf_ros.sensing.averaging import Averager
from privkf_ros.sensing.cleaning import Reading, SampleCleaner
from privkf_ros.sensing.sample import Sample
from privkf_ros.text import printable


class Sensor(Party):
    """Holds its own measurements and the query's public key."""

    def __init__(self, deployment: Deployment, keys: Keyring) -> None:
        super().__init__(deployment, keys)
        self._cleaner = SampleCleaner(deployment, deployment.sensors[self.name])
        self.counts, self.dropped = self._cleaner.counts, self._cleaner.dropped
        self.warnings = self._cleaner.warnings
        self._averager = Averager(self._cleaner.agility, deployment.period)
        self._throttle = Throttle(deployment.period, self._cleaner.stamper)
        self._offer = Offer()
        self._due = 0  # samples that were reported, or would have been but for overload
        self._is_reporting = False
        self._receiver = deployment.receiver(self.name)
        self._layout: Layout | None = None

    @property
    def prepared(self) -> bool:
        return self._receiver != AGGREGATOR or super().prepared

    def measure(self, sample: Sample) -> list[Envelope]:
        """Take any sample. A bad one is skipped and counted."""
        return self.measure_all([sample])

    def measure_all(self, samples: Iterable[Sample]) -> list[Envelope]:
        """Take all that has come. With a backlog, one report at the newest stands for them all."""
        if self._throttle.is_slowed:
            return self._measure_slowly(list(samples))
        cleaned = [(each, reading) for each in samples if (reading := self._cleaner.clean(each))]
        due = [reading for _, reading in cleaned if reading.is_due]
        self._due += len(due)
        is_behind = len(due) > 1 and self._is_behind(len(due))
        if is_behind:
            self.dropped["overload"] += len(due) - 1
        envelopes = []
        for sample, reading in cleaned:
            is_sent = reading is cleaned[-1][1] if is_behind else reading.is_due
            if is_sent:
                envelopes += self._send_sample(sample, reading)
            elif self._deployment.fusion == "exact" and not self._is_outdated(self._receiver):
                self._averager.keep(reading)  # the others know one sample for each step
        return envelopes

    @property
    def rests_for(self) -> float:
        """The seconds after its last report in which it will look at no sample."""
        return self._throttle.rests_for

    def _measure_slowly(self, samples: list[Sample]) -> list[Envelope]:
        """Report the period's pick, and spend nothing on the rest."""
        if not samples:
            return []
        pick, due = self._throttle.pick(samples)
        envelopes = []
        if pick is not None:
            reading = self._cleaner.clean(pick)
            self._is_reporting = reading is not None
            envelopes = self._send_sample(pick, reading) if reading else []
        if ignored := [sample for sample in samples if sample is not pick]:
            self.dropped["overload"] += len(ignored)
        # Else the offer would tell the aggregator whether a silent sensor is skipping samples.
        if self._is_reporting:
            self._due += due
        return envelopes

    def _send_sample(self, sample: Sample, reading: Reading) -> list[Envelope]:
        """The attitude goes first, so that it is at the query before the estimate is."""
        return self._share_attitude(sample, reading.stamp) + self._report(reading)

    def _report(self, reading: Reading) -> list[Envelope]:
        mean = self._averager.mean(reading)
        lacks_layout = self._receiver == AGGREGATOR and self._layout is None
        if lacks_layout or not self._links[self._receiver].is_open:
            self.dropped["not_connected"] += 1
            return []
        observation, values = mean.observation, mean.values
        if reading.is_on_grid and self._deployment.colluding is not None:
            observation, values = _dithered(observation, values)
            self.counts["dithered"] += 1
        if self._layout:  # else it is in a group, whose members trust each other
            observation = one_lane(observation, self._layout.lanes)
            values = self._encrypt(values, self._layout)
        report = (Report if self._layout else PlainReport)(
            self._throttle.next_due if self._throttle.is_slowed else self._cleaner.next_due,
            self._cleaner.stamper.on_clock,
            [Measurement(reading.stamp, observation, values, mean.age, mean.samples)],
            jumps=None if self._is_outdated(self._receiver) else wrap_jumps(reading.jumps),
        )
        self.counts["sent"] += 1
        return self._send(self._receiver, report)

    def _greeting(self, peer: str, now: float) -> Greeting:
        greeting, frame = super()._greeting(peer, now), self._cleaner.frame
        if peer != self._receiver:
            return greeting
        frames = {self.name: printable(frame)} if frame else {}
        return replace(greeting, frames=frames, offered=self._offer.rate(self._due, now))

    def _share_attitude(self, sample: Sample, stamp: int) -> list[Envelope]:
        if self.name != self._deployment.orientation or not self._links[QUERY].is_open:
            return []
        attitude = self._cleaner.converter.attitude(sample)
        if attitude is None:
            self.counts["no_attitude"] += 1
            return []
        return self._send(QUERY, Attitude(stamp, *attitude))

    def _handle(self, peer: str, message: Message, now: float) -> list[Envelope]:
        if not isinstance(message, Greeting):
            raise RejectedError("unexpected")
        if peer == self._receiver:
            self._cleaner.stamper.epochs_differ = message.epochs_differ
            self._throttle.pace = message.pace
        if peer == AGGREGATOR:
            self._layout = make_layout(self._deployment, self._key, message.lanes)
        return []


def _dithered(observation: Observation, values: list[float]) -> tuple[Observation, list[float]]:
    dither = np.linalg.cholesky(observation.noise) @ noise.gaussian(DITHER, len(values))
    moved = np.clip(values + dither, 1 - MAX_VALUE, MAX_VALUE - 1)
    return Observation(observation.matrix, observation.noise * (1 + DITHER**2)), moved.tolist()
