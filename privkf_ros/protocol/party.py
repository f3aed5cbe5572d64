"""What every role shares: channels to its peers, kept alive, and counts of what it drops.

`now` is always the caller's monotonic time in seconds. It paces time-outs, and never enters the
filter, which knows only stamps.
"""

import math
from collections import Counter
from dataclasses import dataclass

from privkf_ros.crypto.channel import WIRE_VERSION, Envelope, Kind
from privkf_ros.crypto.handshake import Answerer, Caller, Channel
from privkf_ros.crypto.keyring import Keyring
from privkf_ros.crypto.paillier import Encryptor
from privkf_ros.deployment.settings import Deployment
from privkf_ros.errors import RejectedError
from privkf_ros.protocol import messages
from privkf_ros.protocol.messages import Greeting, Message
from privkf_ros.protocol.plan import shared_terms

GREETING_INTERVAL = 0.25
# A caller whose greetings go unanswered for this long asks for a new session.
RECALL_AFTER = 0.9
# A peer that is silent for this long is taken to be away.
AWAY_AFTER = 2.0


@dataclass
class _Link:
    channel: Channel
    terms: dict[str, str]
    agreed_session: int | None = None  # the session in which the peer's terms matched ours
    fault: str = ""
    heard_at: float = -math.inf
    unanswered_since: float = math.inf

    @property
    def agreed(self) -> bool:
        session = self.channel.session
        return session is not None and session.number == self.agreed_session


class Party:
    """Give it envelopes and the time; it gives back envelopes to send."""

    def __init__(self, deployment: Deployment, keys: Keyring) -> None:
        self.name = keys.party
        self.counts: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()
        self._deployment = deployment
        self._key = keys.paillier
        self._encryptor = Encryptor(keys.paillier, textbook=deployment.textbook_encryption)
        self._links = {
            peer: _Link(
                end(self.name, keys.secret, peer, keys.peers[peer]),
                shared_terms(deployment, keys.paillier, (self.name, peer)),
            )
            for end, peers in ((Caller, deployment.calls), (Answerer, deployment.answers))
            for peer in peers(self.name)
        }
        self._called = deployment.calls(self.name)
        self._greet_at = -math.inf if self._called else math.inf

    def receive(self, envelope: Envelope, now: float) -> list[Envelope]:
        """Take any envelope. A bad one is dropped and counted."""
        try:
            return self._receive(envelope, now)
        except RejectedError as error:
            self.dropped[error.cause] += 1
            return []

    def poll(self, now: float) -> list[Envelope]:
        """Do what is due. Call it after `receive`, and whenever `wake_at` has come."""
        if now < self._greet_at:
            return []
        self._greet_at = now + GREETING_INTERVAL
        return [envelope for peer in self._called for envelope in self._keep_alive(peer, now)]

    @property
    def wake_at(self) -> float:
        return self._greet_at

    @property
    def prepared(self) -> bool:
        return self._encryptor.prepared

    def prepare(self) -> None:
        """Do a little work ahead. Call it while idle, until `prepared`."""
        self._encryptor.prepare()

    def is_present(self, peer: str, now: float) -> bool:
        link = self._links[peer]
        return link.agreed and now - link.heard_at < AWAY_AFTER

    def problems(self, now: float) -> list[str]:
        """Say what keeps this party from working. Holds no private value."""
        return [
            link.fault or f"waiting for {peer}"
            for peer, link in self._links.items()
            if not self.is_present(peer, now)
        ]

    def _handle(self, peer: str, message: Message, now: float) -> list[Envelope]:
        """Act on an authentic message from a peer that runs the same deployment."""
        raise NotImplementedError

    def _greeting(self, peer: str) -> Greeting:
        return Greeting(self._links[peer].terms)

    def _send(self, peer: str, message: Message) -> list[Envelope]:
        session = self._links[peer].channel.session
        return [] if session is None else [session.seal(messages.encode(message, self._key))]

    def _greet(self, peer: str) -> list[Envelope]:
        return self._send(peer, self._greeting(peer))

    def _keep_alive(self, peer: str, now: float) -> list[Envelope]:
        link = self._links[peer]
        link.unanswered_since = min(link.unanswered_since, now)
        envelopes = self._greet(peer)
        lost = not envelopes or now - link.unanswered_since > RECALL_AFTER
        if lost and isinstance(link.channel, Caller):
            envelopes.append(link.channel.hello())
        return envelopes

    def _receive(self, envelope: Envelope, now: float) -> list[Envelope]:
        if envelope.version != WIRE_VERSION:
            raise RejectedError("wrong_version")
        if envelope.receiver != self.name:
            raise RejectedError("misaddressed")
        peer = envelope.sender
        link = self._links.get(peer)
        if link is None:
            raise RejectedError("unknown_sender")
        if envelope.kind != Kind.DATA:
            return self._shake(link, envelope)
        plaintext = link.channel.open(envelope)
        link.heard_at, link.unanswered_since = now, math.inf
        message = messages.decode(plaintext, self._key)
        if isinstance(message, Greeting):
            return self._answer_greeting(envelope, message, now)
        if not link.agreed:
            raise RejectedError("different_deployment" if link.fault else "not_connected")
        return self._handle(peer, message, now)

    def _shake(self, link: _Link, envelope: Envelope) -> list[Envelope]:
        try:
            reply = link.channel.shake(envelope)
        except RejectedError as error:
            if error.cause == "wrong_key":
                link.fault = f"{envelope.sender} has the wrong key; exchange the public files again"
            raise
        return [reply] if reply else self._greet(envelope.sender)

    def _answer_greeting(self, envelope: Envelope, theirs: Greeting, now: float) -> list[Envelope]:
        peer, link = envelope.sender, self._links[envelope.sender]
        # A field that only one end lists is not shared.
        differing = [
            name for name, value in link.terms.items() if theirs.terms.get(name, value) != value
        ]
        link.agreed_session = None if differing else envelope.session
        link.fault = f"{peer} disagrees on {', '.join(differing)}" if differing else ""
        replies = [] if differing else self._handle(peer, theirs, now)
        return replies if isinstance(link.channel, Caller) else self._greet(peer) + replies
