"""Carry a party's envelopes over DDS."""

import array
from collections.abc import Iterable, Sequence

from privkf_ros.crypto.channel import MAX_PAYLOAD_BYTES, Envelope
from privkf_ros.msg import Envelope as EnvelopeMessage
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription
from privkf_ros.protocol.steps.cutter import MAX_BACKLOG


def inbox_topic(party: str) -> str:
    """Name the topic on which a party receives."""
    return f"privkf/sealed/{party}"


class SealedLink:
    """Best effort: a message that is sent again comes too late, and delays those behind it."""

    def __init__(self, domain: DomainNode, party: str, peers: Sequence[str]) -> None:
        self.inbox = PolledSubscription(
            domain, EnvelopeMessage, inbox_topic(party), MAX_BACKLOG * len(peers) + 4
        )
        self._outboxes = {
            peer: domain.publisher(EnvelopeMessage, inbox_topic(peer)) for peer in peers
        }
        self._message = EnvelopeMessage()

    def receive(self) -> list[Envelope]:
        messages = [message for message, _ in self.inbox.drain()]
        fitting = [message for message in messages if len(message.payload) <= MAX_PAYLOAD_BYTES]
        self.inbox.malformed += len(messages) - len(fitting)
        return [
            Envelope(
                m.kind, m.sender, m.receiver, m.session, m.sequence, bytes(m.payload), m.version
            )
            for m in fitting
        ]

    def send(self, envelopes: Iterable[Envelope]) -> None:
        message = self._message
        for envelope in envelopes:
            message.version, message.kind = envelope.version, int(envelope.kind)
            message.sender, message.receiver = envelope.sender, envelope.receiver
            message.session, message.sequence = envelope.session, envelope.sequence
            message.payload = array.array("B", envelope.payload)
            self._outboxes[envelope.receiver].publish(message)

    def is_listened_to(self, peer: str) -> bool:
        return bool(self._outboxes[peer].get_subscription_count())
