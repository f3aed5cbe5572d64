"""The sensor. It holds its own measurements, and the query's public key."""

import math
from collections.abc import Sequence

from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.keyring import QUERY
from privkf_ros.deployment.settings import AGGREGATOR
from privkf_ros.errors import RejectedError
from privkf_ros.privacy.margin import noise_beyond_r
from privkf_ros.protocol.dither import dither_share, dithered
from privkf_ros.protocol.lanes import make_layout, one_lane
from privkf_ros.protocol.links.greeting import Alignment, Greeting, Pacing
from privkf_ros.protocol.links.messages import (
    Attitude,
    EncryptedMeasurement,
    Message,
    PlainMeasurement,
    PlainReport,
    Relayed,
    Report,
    wrap_jumps,
)
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.proofs.at_source import Tagger
from privkf_ros.protocol.steps.at_sensor import Pick, Picker
from privkf_ros.sensing.cleaning import Reading, SampleCleaner
from privkf_ros.sensing.sample import Sample
from privkf_ros.text import printable


class Sensor:
    """Cleans each sample, and reports to the aggregator or to its manager."""

    wake_at = math.inf

    def __init__(self, context: Context, tagger: Tagger, *, sends_means: bool) -> None:
        deployment = context.deployment
        self._context, self._peers, self._status = context, context.peers, context.status
        self._receiver = deployment.receiver(context.name)
        self._cleaner = SampleCleaner(deployment, deployment.sensors[context.name], context.status)
        self._picker = Picker(context, self._cleaner, sends_means=sends_means)
        self._layout: Layout | None = None  # the aggregator chooses it
        self._tagger = tagger

    @property
    def is_ready(self) -> bool:
        return self._tagger.is_ready

    def measure(self, samples: Sequence[Sample]) -> None:
        """Take all samples that have come. A bad one is skipped and counted."""
        for pick in self._picker.pick(samples):
            # The attitude goes first, so that it is at the query before the estimate is.
            self._share_attitude(pick)
            self._report(pick)

    @property
    def due_in(self) -> float:
        """The seconds after the newest sample in which none will be reported. It may be a guess."""
        return self._picker.due_in

    def _report(self, pick: Pick) -> None:
        """Protocol 1: send [[y]], H and R to the aggregator. Protocol 2: send y to the manager."""
        lacks_layout = self._receiver == AGGREGATOR and self._layout is None
        if lacks_layout or not self._peers[self._receiver].is_open:
            self._status.drop("not_connected")
            return
        measurement = pick.measurement
        if self._layout and len(measurement.values) % self._layout.lanes:  # it lacks an axis
            self._status.drop("not_finite")
            return
        if self._context.deployment.colluding is not None:
            measurement = self._dithered(measurement, pick.reading)
        next_due, on_clock = self._picker.next_due, self._cleaner.stamper.on_clock
        jumps, is_held = wrap_jumps(pick.reading.jumps), pick.reading.is_held
        report: Report | PlainReport
        if self._layout:
            encrypted = self._encrypted(measurement, self._layout)
            report = Report(next_due, on_clock, [encrypted], jumps=jumps, is_held=is_held)
            report.voucher = self._tagger.voucher(report, measurement.values, self._layout)
        else:  # a group's members trust their manager
            report = PlainReport(next_due, on_clock, [measurement], jumps=jumps, is_held=is_held)
        self._peers.send(self._receiver, report)
        self._status.counts["sent"] += 1

    def _dithered(self, measurement: PlainMeasurement, reading: Reading) -> PlainMeasurement:
        share = dither_share(measurement.observation, is_on_grid=reading.is_on_grid)
        if not share:
            return measurement
        self._status.counts["dithered"] += 1
        beyond_r = noise_beyond_r(self._context.deployment, reading.noise_factor)
        return dithered(measurement, share, beyond_r)

    def _encrypted(self, measurement: PlainMeasurement, layout: Layout) -> EncryptedMeasurement:
        axes = self._tagger.axes(measurement.observation, layout)
        ciphertexts = self._context.encryptor.encrypt_vector(measurement.values, layout, axes)
        return measurement.holding(ciphertexts, one_lane(measurement.observation, layout.lanes))

    def _share_attitude(self, pick: Pick) -> None:
        is_asked = self._context.name == self._context.deployment.orientation
        if not is_asked or not self._peers[QUERY].is_open:
            return
        attitude = self._cleaner.converter.attitude(pick.sample)
        if attitude is None:
            self._status.counts["no_attitude"] += 1
        else:
            self._peers.send(QUERY, Attitude(pick.measurement.stamp, *attitude))

    def greeting(self, peer: str, now: float) -> Greeting:
        if peer != self._receiver:
            return Greeting()
        frame = self._cleaner.frame
        frames = {self._context.name: printable(frame)} if frame else {}
        offered = self._picker.offered(now)
        return Greeting(
            alignment=Alignment(frames=frames),
            pacing=Pacing(offered=offered),
            proofs=self._tagger.proofs,
        )

    def hear_greeting(self, peer: str, greeting: Greeting, now: float) -> None:
        if peer == self._receiver:
            self._cleaner.stamper.epochs_differ = greeting.alignment.epochs_differ
            self._picker.throttle.pace = greeting.pacing.pace
        if peer == AGGREGATOR:
            context = self._context
            self._layout = make_layout(context.deployment, context.key, greeting.setup.lanes)
            self._tagger.hear(greeting.proofs)

    def handle(self, peer: str, message: Message, now: float) -> None:
        if peer != AGGREGATOR or not isinstance(message, Relayed):
            raise RejectedError("unexpected")
        self._tagger.handle(message, now)

    def poll(self, now: float) -> None:
        """Only samples make it act."""
