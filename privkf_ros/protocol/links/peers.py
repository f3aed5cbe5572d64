"""A party's links: handshakes, keep-alive, agreement on the deployment, and staleness.

What passes upwards is authentic, fresh, and from a peer that runs the same deployment.
"""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple, Protocol

from privkf_ros.crypto.channel import Envelope, Kind, Session
from privkf_ros.crypto.handshake import Answerer, Caller
from privkf_ros.crypto.keyring import Keyring
from privkf_ros.deployment.settings import Deployment
from privkf_ros.errors import RejectedError
from privkf_ros.protocol.links import codec, revisions
from privkf_ros.protocol.links.greeting import Clocks, Greeting
from privkf_ros.protocol.links.link import AWAY_AFTER, Link
from privkf_ros.protocol.links.messages import Excerpt, Message
from privkf_ros.protocol.links.shared_fields import known_digests, offered_digests
from privkf_ros.status import Reporter, Status
from privkf_ros.text import printable

GREETING_INTERVAL = 0.25
_CALL_INTERVAL = 0.1
# A caller whose greetings go unanswered for this long asks for a new session.
RECALL_AFTER = 0.7
# Over a remote link it waits until this long before the answer would be stale anyway.
_RECALL_BEFORE_STALE = 0.3
# The age of a message is known only to a round trip and a greeting's interval.
_LEAST_STALE_AFTER = 1.0
_LONGEST_NAME = 64


class Greeter(Protocol):
    """Has a role's parts of each greeting."""

    def greeting(self, peer: str, now: float) -> Greeting: ...

    def hear_greeting(self, peer: str, greeting: Greeting, now: float) -> None: ...


class _Unsealed(NamedTuple):
    session: Session
    plaintext: bytes


class _Sighting(NamedTuple):
    peer: str = ""
    at: float = -math.inf

    def is_recent(self, now: float) -> bool:
        return now - self.at < AWAY_AFTER


class Peers(Reporter):
    """What is sent waits in an outbox. It is sealed as it leaves, so its numbers are in order."""

    greeter: Greeter  # set by the party, as the role is built on its peers

    def __init__(
        self, deployment: Deployment, keys: Keyring, status: Status, *, predicts: bool
    ) -> None:
        # Whether the link delivers late rather than not at all, and hides the peers' diagnostics.
        self.is_remote = False
        self.send_at_once: Callable[[list[Envelope]], None] | None = None  # set by a host that can
        self.rounds = 0  # of greetings
        self._name, self._key = keys.party, keys.paillier
        self._deployment, self._status = deployment, status
        self._links = _make_links(deployment, keys, predicts=predicts)
        self._called = [link for link in self._links.values() if link.is_caller]
        self.wake_at = -math.inf if self._called else math.inf
        self._outbox: list[_Unsealed] = []
        self._handshakes: list[Envelope] = []
        self._stranger = self._stale = _Sighting()
        self._fresh_until: dict[str, float] = {}
        self._stale_after = max(deployment.max_delay, _LEAST_STALE_AFTER)

    def __getitem__(self, peer: str) -> Link:
        return self._links[peer]

    def are_all_present(self, now: float) -> bool:
        return all(link.is_present(now) for link in self._links.values())

    def send(self, peer: str, message: Message) -> None:
        """Without a session, or to a peer that would not understand it, nothing is sent."""
        self._outbox += self._encoded(self._links[peer], message)

    def greet(self, peers: Iterable[str], now: float) -> None:
        """Greet out of turn, for news that should not wait."""
        for peer in peers:
            self._outbox += self._encoded_greeting(self._links[peer], now)

    def present(self, peers: Iterable[str], now: float) -> list[str]:
        return [peer for peer in peers if self._links[peer].is_present(now)]

    def flush(self) -> None:
        """Before long work, let go of what waits, so that its receiver can work meanwhile."""
        if self.send_at_once:
            self.send_at_once(self.take_outbox())

    def take_outbox(self) -> list[Envelope]:
        envelopes = [session.seal(plaintext) for session, plaintext in self._outbox]
        envelopes += self._handshakes
        self._outbox, self._handshakes = [], []
        return envelopes

    def keep_alive(self, now: float) -> None:
        """Greet each peer that this party calls, and call again where none answers."""
        if now < self.wake_at:
            return
        self.rounds += 1
        self.wake_at = now + GREETING_INTERVAL
        for link in self._called:
            link.unanswered_since = min(link.unanswered_since, now)
            self.greet([link.peer], now)
            is_lost = link.channel.session is None or now - link.unanswered_since > self._patience
            if is_lost and isinstance(link.channel, Caller):
                self._handshakes.append(link.channel.hello())
                self.wake_at = now + _CALL_INTERVAL

    def open(self, envelope: Envelope, now: float) -> Message | None:
        """Give the message for the role, if it holds one. Raises RejectedError for a bad one."""
        link = self._link_of(envelope, now)
        if envelope.kind != Kind.DATA:
            self._shake_hands(link, envelope, now)
            return None
        plaintext = link.channel.open(envelope)
        link.heard_at, link.unanswered_since = now, math.inf
        if link.is_agreed and link.channel.session:
            self._status.drop("lost", link.channel.session.skipped)
        message = codec.decode(plaintext, self._key)
        if isinstance(message, Greeting):
            self._hear_greeting(link, message, envelope.session, now)
            return None
        if not link.is_agreed:
            raise RejectedError("different_deployment" if link.differing else "not_connected")
        # The query needs the whole journal, however old. It would only have to ask for it again.
        if self.is_remote and not isinstance(message, Excerpt):
            self._require_fresh(link, now)
        return message

    def start_batch(self) -> None:
        """Call this before opening the envelopes that have come together."""
        self._fresh_until.clear()

    def fresh_until(self, peer: str) -> float:
        """Give the time from which the oldest of a peer's messages in this batch is stale."""
        return self._fresh_until.get(peer, math.inf)

    def problems(self, now: float) -> list[str]:
        absent = [link for link in self._links.values() if not link.is_present(now)]
        problems = [link.fault(now) for link in absent if link.fault(now)]
        if awaited := [link.peer for link in absent if not link.fault(now)]:
            problems.append(f"waiting for {printable(', '.join(awaited), 200)}")
        if self._stranger.is_recent(now):
            name = re.sub(r"\W", "?", self._stranger.peer[:_LONGEST_NAME], flags=re.ASCII)
            problems.append(f"'{name}' calls, but has a different deployment")
        if self._stale.is_recent(now):
            problems.append(
                f"the round trip to {self._stale.peer} is too slow, so its messages are dropped; "
                "lower `rate`, or raise `max_delay`"
            )
        return problems

    @property
    def _patience(self) -> float:
        """A new session loses what is under way, so a link that may be slow gets longer."""
        if self.is_remote:
            return max(RECALL_AFTER, self._stale_after - _RECALL_BEFORE_STALE)
        return RECALL_AFTER

    def _encoded(self, link: Link, message: Message) -> list[_Unsealed]:
        session = link.channel.session
        if session is None or not link.revision.can_read(message):
            return []
        return [_Unsealed(session, link.revision.encode(message, self._key))]

    def _encoded_greeting(self, link: Link, now: float) -> list[_Unsealed]:
        greeting = self.greeter.greeting(link.peer, now)
        clocks = Clocks()
        if self.is_remote:
            clocks = Clocks(link.freshness.clock(now), link.freshness.echo(now))
        return self._encoded(link, replace(greeting, agreement=link.our_agreement, clocks=clocks))

    def _link_of(self, envelope: Envelope, now: float) -> Link:
        link = self._links.get(envelope.sender)
        if fault := revisions.version_fault(envelope.version, self._name, envelope.sender):
            if link:
                link.note_unproven_fault(fault, now)
            raise RejectedError("wrong_version")
        if envelope.receiver != self._name:
            raise RejectedError("misaddressed")
        if link is None:
            self._stranger = _Sighting(envelope.sender, now)
            raise RejectedError("unknown_sender")
        return link

    def _shake_hands(self, link: Link, envelope: Envelope, now: float) -> None:
        try:
            reply = link.channel.shake(envelope)
        except RejectedError as error:
            if error.cause == "wrong_key":
                fault = f"{link.peer} has the wrong key; exchange the public files again"
                link.note_unproven_fault(fault, now)
            raise
        if reply:
            self._handshakes.append(reply)
        else:
            link.unanswered_since = math.inf
            self.greet([link.peer], now)

    def _hear_greeting(self, link: Link, greeting: Greeting, session: int, now: float) -> None:
        is_new_clock = link.freshness.hear(greeting.clocks.clock, greeting.clocks.echo, now)
        link.hear(greeting.agreement, session)
        front = len(self._outbox)
        if not link.differing:
            for warning in link.revision.warnings(self._deployment, self._name, link.peer):
                self._status.warn(warning)
            self.greeter.hear_greeting(link.peer, greeting, now)
        # Until the peer has our answer, and the echo of its clock, it takes no other message.
        if not link.is_caller or is_new_clock:
            self._outbox[front:front] = self._encoded_greeting(link, now)

    def _require_fresh(self, link: Link, now: float) -> None:
        age = link.freshness.age(now)
        if age == math.inf:
            raise RejectedError("not_connected")
        if age > self._stale_after:
            self._stale = _Sighting(link.peer, now)
            raise RejectedError("stale")
        stale_at = now + self._stale_after - age
        self._fresh_until[link.peer] = min(self.fresh_until(link.peer), stale_at)


def _make_links(deployment: Deployment, keys: Keyring, *, predicts: bool) -> dict[str, Link]:
    own, links = keys.party, {}
    for peer in deployment.calls(own):
        offered = offered_digests(deployment, keys.paillier, own, peer, predicts=predicts)
        links[peer] = Link(peer, Caller(own, keys.secret, peer, keys.peers[peer]), offered)
    if answered := deployment.answers(own):
        known = known_digests(deployment, keys.paillier)
        for peer in answered:
            links[peer] = Link(peer, Answerer(own, keys.secret, peer, keys.peers[peer]), known)
    return links
