"""What every role shares: channels to its peers, kept alive, and counts of what it drops.

`now` is always the caller's monotonic time in seconds. It paces time-outs, and never enters the
filter, which knows only stamps.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from privkf_ros.crypto.channel import WIRE_VERSION, Envelope, Kind
from privkf_ros.crypto.encryptor import Encryptor
from privkf_ros.crypto.fixed_point import Layout, encode_value
from privkf_ros.crypto.handshake import Answerer, Caller, Channel
from privkf_ros.crypto.keyring import Keyring
from privkf_ros.crypto.paillier import Ciphertext
from privkf_ros.deployment.settings import Deployment
from privkf_ros.errors import RejectedError
from privkf_ros.protocol.links import codec
from privkf_ros.protocol.links.freshness import Freshness
from privkf_ros.protocol.links.load import Load
from privkf_ros.protocol.links.messages import Greeting, Message
from privkf_ros.protocol.links.shared_fields import known_digests, offered_digests
from privkf_ros.text import printable

GREETING_INTERVAL = 0.25
_CALL_INTERVAL = 0.1
# A caller whose greetings go unanswered for this long asks for a new session.
RECALL_AFTER = 0.7
# A peer that is silent for this long is taken to be away.
AWAY_AFTER = 2.0
# The age of a message is known only to a round trip and a greeting's interval.
_LEAST_STALE_AFTER = 1.0
_MAX_WARNINGS = 100


@dataclass(frozen=True)
class PartyTotals:
    """One party's totals. Times are seconds."""

    counts: Mapping[str, int]
    dropped: Mapping[str, int]
    warnings: Sequence[str]
    busy: float  # on samples and messages
    ahead: float  # on randomisers, while idle


@dataclass
class _Link:
    channel: Channel
    digests: dict[str, str]
    differing: Sequence[str] = field(default_factory=list)
    agreed_session: int | None = None  # the session in which the peer's digests matched ours
    fault: str = ""
    fault_until: float = math.inf  # one that anybody can cause lasts no longer than its cause
    revision: int = 1
    heard_at: float = -math.inf
    unanswered_since: float = math.inf
    freshness: Freshness = field(default_factory=Freshness)

    @property
    def agreed(self) -> bool:
        session = self.channel.session
        return session is not None and session.number == self.agreed_session

    @property
    def is_open(self) -> bool:
        """Whether to send. A new session need not hold data up: its greeting goes first."""
        return self.agreed_session is not None


class Party:
    """Give it envelopes and the time; it gives back envelopes to send."""

    def __init__(self, deployment: Deployment, keys: Keyring, *, predicts: bool = False) -> None:
        self.name = keys.party
        self.counts: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()
        # Lasting advice for the party's owner, each entry given once.
        self.warnings: list[str] = []
        # Whether it may fuse all that waits and answer only the newest, once it is behind.
        self.skips_backlog = False
        self.load = Load(deployment)
        # Whether its link delivers late rather than not at all, and hides the peers' diagnostics.
        self.is_remote = False
        self._deployment = deployment
        self._key = keys.paillier
        self._encryptor = Encryptor(keys.paillier, textbook=deployment.textbook_encryption)
        self._called = deployment.calls(self.name)
        self._links = {
            peer: _Link(
                Caller(self.name, keys.secret, peer, keys.peers[peer]),
                offered_digests(deployment, self._key, self.name, peer, predicts=predicts),
            )
            for peer in self._called
        }
        if answered := deployment.answers(self.name):
            known = known_digests(deployment, self._key)
            for peer in answered:
                channel = Answerer(self.name, keys.secret, peer, keys.peers[peer])
                self._links[peer] = _Link(channel, known)
        self._greet_at = -math.inf if self._called else math.inf
        self._stranger = self._stale = ("", -math.inf)  # who it last was, and when
        self._stale_after = max(deployment.max_delay, _LEAST_STALE_AFTER)

    def receive(self, envelope: Envelope, now: float) -> list[Envelope]:
        """Take any envelope. A bad one is dropped and counted."""
        try:
            return self._receive(envelope, now)
        except RejectedError as error:
            self.dropped[error.cause] += 1
            return []

    def receive_all(self, envelopes: Iterable[Envelope], now: float) -> list[Envelope]:
        """Take all that has come since the last call."""
        return [reply for envelope in envelopes for reply in self.receive(envelope, now)]

    def poll(self, now: float) -> list[Envelope]:
        """Do what is due. Call it after `receive`, and whenever `wake_at` has come."""
        if now < self._greet_at:
            return []
        envelopes = [envelope for peer in self._called for envelope in self._keep_alive(peer, now)]
        is_calling = any(envelope.kind == Kind.HELLO for envelope in envelopes)
        self._greet_at = now + (_CALL_INTERVAL if is_calling else GREETING_INTERVAL)
        return envelopes

    @property
    def wake_at(self) -> float:
        return self._greet_at

    @property
    def prepared(self) -> bool:
        return self._encryptor.prepared

    @property
    def needs_preparing(self) -> bool:
        """Whether enough work has piled up to be worth a wake-up."""
        return not self.prepared and self._encryptor.is_low

    def prepare(self, *, only_for_next_step: bool = False) -> bool:
        """Do a little work ahead, and tell whether there was any. Call it while idle."""
        return self._encryptor.prepare(only_randomisers=only_for_next_step)

    def is_present(self, peer: str, now: float) -> bool:
        link = self._links[peer]
        return link.agreed and now - link.heard_at < AWAY_AFTER

    def is_unanswered(self, peer: str, now: float) -> bool:
        """Tell whether nothing authentic comes from a peer, not even a disagreement."""
        return now - self._links[peer].heard_at >= AWAY_AFTER

    def is_connected(self, now: float) -> bool:
        """Tell whether every peer is there, so that no sample would be lost."""
        return all(self.is_present(peer, now) for peer in self._links)

    def problems(self, now: float) -> list[str]:
        """Say what keeps this party from working. Holds no private value."""
        absent = [peer for peer in self._links if not self.is_present(peer, now)]
        faults = {p: link.fault for p in absent if now < (link := self._links[p]).fault_until}
        problems = list(filter(None, faults.values()))
        if awaited := [peer for peer in absent if not faults.get(peer)]:
            problems.append(f"waiting for {printable(', '.join(awaited), 200)}")
        stranger, heard_at = self._stranger
        if now - heard_at < AWAY_AFTER:
            name = re.sub(r"\W", "?", stranger[:64], flags=re.ASCII)
            problems.append(f"'{name}' calls, but has a different deployment")
        if now - self._stale[1] < AWAY_AFTER:
            problems.append(
                f"the round trip to {self._stale[0]} is too slow, so its messages are dropped; "
                "lower `rate`, or raise `max_delay`"
            )
        return problems

    def doubts(self) -> list[str]:
        """Say why the estimate is in doubt, if it is."""
        return []

    @property
    def left_out(self) -> list[str]:
        """The sensors or groups that this party has found at fault, for now."""
        return []

    def figures(self, now: float) -> dict[str, str]:
        """Describe the party's state for diagnostics. Holds no private value."""
        return {}

    def _handle(self, peer: str, message: Message, now: float) -> list[Envelope]:
        """Act on an authentic message from a peer that runs the same deployment."""
        raise NotImplementedError

    def _greeting(self, peer: str, now: float) -> Greeting:
        link = self._links[peer]
        if peer in self._called:
            return Greeting(terms={} if link.agreed else link.digests)
        return Greeting(differing=link.differing)

    def _is_behind(self, waiting: int) -> bool:
        """Tell whether to answer only the newest of this many steps."""
        if not self.skips_backlog:
            return False
        # After a lost packet, a remote link delivers a burst of any length.
        has_stalled = waiting > self.load.usual_burst and not self.is_remote
        return has_stalled or self.load.is_busy

    def _is_outdated(self, peer: str) -> bool:
        """Tell whether a peer knows only revision 1 of the messages, or has not said yet."""
        return self._links[peer].revision < 2

    def _require_checks_of(self, peer: str) -> None:
        """The filter runs with such a peer, but without a protection that is asked for."""
        if self._deployment.checks_sources and self._is_outdated(peer):
            self._warn(f"no cross-checks are made; upgrade privkf_ros on the host of {peer}")

    def _warn(self, text: str) -> None:
        if text not in self.warnings and len(self.warnings) < _MAX_WARNINGS:
            self.warnings.append(text)

    def _send(self, peer: str, message: Message) -> list[Envelope]:
        session = self._links[peer].channel.session
        return [] if session is None else [session.seal(codec.encode(message, self._key))]

    def _greet(self, peer: str, now: float) -> list[Envelope]:
        greeting, freshness = self._greeting(peer, now), self._links[peer].freshness
        if self.is_remote:
            greeting = replace(greeting, clock=freshness.clock(now), echo=freshness.echo(now))
        return self._send(peer, greeting)

    def _encrypt(self, values: Sequence[float], layout: Layout) -> list[Ciphertext]:
        """Encrypt a vector, with as many entries in each plaintext as there are lanes."""
        scaled = [encode_value(value) for value in values]
        return [
            self._encryptor.encrypt(layout.pack([scaled[start : start + layout.lanes]]))
            for start in range(0, len(scaled), layout.lanes)
        ]

    def _keep_alive(self, peer: str, now: float) -> list[Envelope]:
        link = self._links[peer]
        link.unanswered_since = min(link.unanswered_since, now)
        envelopes = self._greet(peer, now)
        # A new session loses what is under way, so a link that may be slow gets longer.
        patience = max(RECALL_AFTER, (self._stale_after - 0.3) * self.is_remote)
        lost = not envelopes or now - link.unanswered_since > patience
        if lost and isinstance(link.channel, Caller):
            envelopes.append(link.channel.hello())
        return envelopes

    def _receive(self, envelope: Envelope, now: float) -> list[Envelope]:
        if envelope.version != WIRE_VERSION:
            self._note_version(envelope, now)
            raise RejectedError("wrong_version")
        if envelope.receiver != self.name:
            raise RejectedError("misaddressed")
        peer = envelope.sender
        link = self._links.get(peer)
        if link is None:
            self._stranger = peer, now
            raise RejectedError("unknown_sender")
        if envelope.kind != Kind.DATA:
            return self._shake(link, envelope, now)
        plaintext = link.channel.open(envelope)
        link.heard_at, link.unanswered_since = now, math.inf
        if link.agreed and link.channel.session and link.channel.session.skipped:
            self.dropped["lost"] += link.channel.session.skipped
        message = codec.decode(plaintext, self._key)
        if isinstance(message, Greeting):
            is_new_clock = link.freshness.hear(message.clock, message.echo, now)
            replies = self._answer_greeting(envelope, message, now)
            # Until the peer has the echo, it cannot tell our messages' age, and takes none.
            return (
                self._greet(peer, now) + replies
                if is_new_clock and peer in self._called
                else replies
            )
        if not link.agreed:
            raise RejectedError("different_deployment" if link.differing else "not_connected")
        if self.is_remote and (age := link.freshness.age(now)) > self._stale_after:
            if age == math.inf:
                raise RejectedError("not_connected")
            self._stale = peer, now
            raise RejectedError("stale")
        return self._handle(peer, message, now)

    def _note_version(self, envelope: Envelope, now: float) -> None:
        """Nothing authenticates it, but a fault is shown only while the real peer is away."""
        if link := self._links.get(peer := envelope.sender):
            outdated = peer if envelope.version < WIRE_VERSION else self.name
            link.fault_until = now + AWAY_AFTER
            link.fault = (
                f"{peer} sends version {envelope.version} of the messages, and {self.name} reads "
                f"{WIRE_VERSION}; upgrade privkf_ros on the host of {outdated}"
            )

    def _shake(self, link: _Link, envelope: Envelope, now: float) -> list[Envelope]:
        try:
            reply = link.channel.shake(envelope)
        except RejectedError as error:
            if error.cause == "wrong_key":
                link.fault = f"{envelope.sender} has the wrong key; exchange the public files again"
                link.fault_until = now + AWAY_AFTER
            raise
        if reply:
            return [reply]
        link.unanswered_since = math.inf
        return self._greet(envelope.sender, now)

    def _answer_greeting(self, envelope: Envelope, theirs: Greeting, now: float) -> list[Envelope]:
        peer, link = envelope.sender, self._links[envelope.sender]
        if peer in self._called:
            link.differing = theirs.differing
        elif theirs.terms:
            # A field that only one end lists is not shared.
            link.differing = [
                name
                for name, value in theirs.terms.items()
                if link.digests.get(name, value) != value
            ]
        elif not link.agreed:
            raise RejectedError("not_connected")
        link.revision = theirs.revision
        link.agreed_session = None if link.differing else envelope.session
        link.fault, link.fault_until = "", math.inf
        if link.differing:
            fields = printable(", ".join(link.differing), 200)
            link.fault = f"{peer} has a different deployment: it disagrees on {fields}"
        replies = [] if link.differing else self._handle(peer, theirs, now)
        return replies if peer in self._called else self._greet(peer, now) + replies
