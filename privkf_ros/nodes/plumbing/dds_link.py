"""Carry a party's envelopes over DDS."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from privkf_ros.crypto.channel import Envelope
from privkf_ros.hosting import cdr
from privkf_ros.msg import Envelope as EnvelopeMessage
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription
from privkf_ros.protocol.steps.cutter import MAX_BACKLOG

_SPARE_DEPTH = 4  # for greetings


def inbox_topic(party: str) -> str:
    """Name the topic on which a party receives."""
    return f"privkf/sealed/{party}"


class DdsLink:
    """Best effort: a message that is sent again comes too late, and delays those behind it."""

    is_remote = False
    problem = None

    def __init__(self, domain: DomainNode, party: str, peers: Sequence[str]) -> None:
        self.inbox = PolledSubscription(
            domain,
            EnvelopeMessage,
            inbox_topic(party),
            MAX_BACKLOG * len(peers) + _SPARE_DEPTH,
            shortcut=lambda data, _: cdr.read_envelope(data),
        )
        self._outboxes = {
            peer: domain.publisher(EnvelopeMessage, inbox_topic(peer)) for peer in peers
        }

    def receive(self) -> list[Envelope]:
        return [_as_envelope(message) for message, _ in self.inbox.drain()]

    def send(self, envelopes: Iterable[Envelope]) -> None:
        for envelope in envelopes:
            self._outboxes[envelope.receiver].publish(cdr.envelope_bytes(envelope))

    @property
    def dropped(self) -> Counter[str]:
        return Counter(overload=self.inbox.overloaded, malformed=self.inbox.malformed)

    def why_unanswered(self, peer: str) -> str | None:
        if not self._outboxes[peer].get_subscription_count():
            return None
        return (
            f"{peer} listens but does not answer: one of the two has the wrong key or a different "
            "deployment"
        )

    def close(self) -> None:
        self.inbox.close()


def _as_envelope(message: Any) -> Envelope:
    if isinstance(message, Envelope):  # it was read from its bytes
        return message
    routing = message.kind, message.sender, message.receiver, message.session, message.sequence
    return Envelope(*routing, bytes(message.payload), message.version)
