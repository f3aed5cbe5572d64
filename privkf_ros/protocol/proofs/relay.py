"""The aggregator passes on the handshakes between the sources and the query, and who wants what."""

from privkf_ros.crypto.keyring import QUERY
from privkf_ros.protocol.links.greeting import MAX_OUTDATED, Proofs
from privkf_ros.protocol.links.messages import Relayed, require
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.links.shared_fields import process_noise_digest
from privkf_ros.protocol.proofs.axes import keeps_axes_apart
from privkf_ros.protocol.proofs.grant import far_name, near_name
from privkf_ros.status import Reporter
from privkf_ros.text import listed


class Relay(Reporter):
    """`epoch` names the query's keys, and is 0 while the query wants no proofs."""

    def __init__(self, context: Context) -> None:
        self.epoch = 0
        self._peers, self._sources = context.peers, context.deployment.sources
        self._model = process_noise_digest(context.deployment)
        self._axes_apart = keeps_axes_apart(context.deployment)
        self._has_other_model = False
        self._epochs: dict[str, int] = {}  # of each source's keys
        self._outdated: set[str] = set()

    @property
    def lacking_keys(self) -> list[str]:
        if not self.epoch:
            return []
        return [source for source, epoch in self._epochs.items() if epoch != self.epoch]

    def proofs_for(self, peer: str, now: float) -> Proofs:
        if peer != QUERY:
            return Proofs(self.epoch, axes_apart=self._axes_apart)
        outdated = self._peers.present(sorted(self._outdated), now)[:MAX_OUTDATED]
        return Proofs(self.epoch, "", self._has_other_model, outdated, self._axes_apart)

    def hear_query(self, proofs: Proofs, now: float) -> bool:
        """Tell whether the epoch has changed."""
        self._has_other_model = proofs.model not in ("", self._model)
        before, self.epoch = self.epoch, proofs.epoch
        if self.epoch != before:
            self._peers.greet(self._peers.present(self._sources, now), now)
        return self.epoch != before

    def hear_source(self, source: str, proofs: Proofs, now: float) -> None:
        self._epochs[source] = proofs.epoch
        if self._peers[source].revision.knows_proofs:
            self._outdated.discard(source)
        elif source not in self._outdated:
            self._outdated.add(source)
            self._peers.greet(self._peers.present([QUERY], now), now)

    def pass_on(self, peer: str, relayed: Relayed) -> None:
        if peer == QUERY:
            receiver = near_name(relayed.envelope.receiver)
            require(receiver in self._epochs)
        else:
            receiver = QUERY
            require(relayed.envelope.sender == far_name(peer))
        self._peers.send(receiver, relayed)

    def problems(self, now: float) -> list[str]:
        if lacking := self._peers.present(self.lacking_keys, now):
            return [f"{listed(lacking)} cannot be fused without keys for proofs from the query"]
        return []
