"""A source's part: it asks the query for keys, and tags each report."""

import itertools
import operator
import struct
from collections.abc import Sequence

from privkf_ros.crypto import term
from privkf_ros.crypto.channel import Kind
from privkf_ros.crypto.fixed_point import NARROW_FRACTION_BITS, Layout
from privkf_ros.crypto.handshake import Caller
from privkf_ros.crypto.keyring import QUERY, Keyring
from privkf_ros.crypto.mac import Pads, tag_bytes
from privkf_ros.deployment.settings import AGGREGATOR
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Observation
from privkf_ros.protocol.links.greeting import Proofs
from privkf_ros.protocol.links.messages import Relayed, Report, Voucher
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.proofs.axes import observed_axes
from privkf_ros.protocol.proofs.grant import Grant, far_name, read_grant
from privkf_ros.protocol.proofs.label import COUNT_BITS, label_bytes
from privkf_ros.protocol.proofs.supply import draw_all_noise, place_count
from privkf_ros.status import Reporter


class Tagger(Reporter):
    """It does nothing until the aggregator says that the query wants proofs."""

    def __init__(self, context: Context, keys: Keyring) -> None:
        self._peers = context.peers
        self._channel: Caller | None = None
        if query_key := keys.far_peers.get(QUERY):
            self._channel = Caller(far_name(keys.party), keys.secret, far_name(QUERY), query_key)
        self._wanted_epoch, self._keeps_axes_apart = 0, False
        self._grant: Grant | None = None
        self._count = 0  # of reports under the grant
        context.status.watch(self)

    @property
    def is_ready(self) -> bool:
        return self._wanted_epoch in (0, self.proofs.epoch)

    @property
    def proofs(self) -> Proofs:
        """Its part of the greeting to the aggregator."""
        return Proofs(epoch=self._grant.epoch if self._grant else 0)

    def hear(self, proofs: Proofs) -> None:
        """Each greeting is a new try. The query may have lost the session, so call again too."""
        self._wanted_epoch, self._keeps_axes_apart = proofs.epoch, proofs.axes_apart
        if self._channel and not self.is_ready:
            self._ask()
            self._peers.send(AGGREGATOR, Relayed(self._channel.hello()))

    def handle(self, relayed: Relayed, now: float) -> None:
        if self._channel is None:
            raise RejectedError("unexpected")
        if self.is_ready:  # it answers a try that has been overtaken
            return
        if relayed.envelope.kind == Kind.DATA:
            self._grant, self._count = read_grant(self._channel.open(relayed.envelope)), 0
            if self.is_ready:  # else the answer to the greeting would start another try at once
                self._peers.greet([AGGREGATOR], now)
        else:
            self._channel.shake(relayed.envelope)
            self._ask()

    def axes(self, observation: Observation, layout: Layout) -> Sequence[int]:
        """Give the lane in which to encrypt each row; none for the usual places."""
        is_apart = self._keeps_axes_apart and layout.lanes == 1 and self._grant_for(layout)
        return observed_axes(observation) if is_apart else ()

    def voucher(self, report: Report, values: Sequence[float], layout: Layout) -> Voucher | None:
        """Tag the `values` that the report holds encrypted, and draws of noise to hide them."""
        grant = self._grant_for(layout)
        if grant is None:
            return None
        self._count += 1
        serial = (grant.number << COUNT_BITS) + self._count
        label = label_bytes(serial, report)
        pads = Pads(grant.pad_key, label, place_count(report, layout), layout.lanes)
        rows = layout.encode(values)
        observations = [each.observation for each in report.measurements]
        draws = [
            *draw_all_noise(observations, layout),
            *term.draw_mask(layout, NARROW_FRACTION_BITS),
        ]
        row_pads = map(pads.pad, itertools.count())
        tags = map(grant.mac_key.tag, rows + draws, row_pads)
        veils = pads.veils(len(rows), len(draws))
        veiled = map(operator.add, itertools.chain.from_iterable(draws), veils)
        numbers = b"".join(map(tag_bytes, tags)) + struct.pack(f">{len(veils)}q", *veiled)
        return Voucher(grant.epoch, serial, pads.signet, numbers)

    def waiting_for(self, now: float) -> list[str]:
        return [] if self.is_ready else ["waiting for the query's keys for proofs"]

    def _grant_for(self, layout: Layout) -> Grant | None:
        grant = self._grant
        if grant is None or grant.epoch != self._wanted_epoch:
            return None
        return grant if len(grant.mac_key.factors) == layout.lanes else None

    def _ask(self) -> None:
        if self._channel and self._channel.session:
            self._peers.send(AGGREGATOR, Relayed(self._channel.session.seal(b"")))
