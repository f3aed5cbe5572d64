"""What one party knows of its link to one peer."""

import math
from collections.abc import Sequence

from privkf_ros.crypto.handshake import Caller, Channel
from privkf_ros.errors import RejectedError
from privkf_ros.protocol.links import revisions
from privkf_ros.protocol.links.freshness import Freshness
from privkf_ros.protocol.links.greeting import Agreement
from privkf_ros.text import printable

# A peer that is silent for this many seconds is taken to be away.
AWAY_AFTER = 2.0


class Link:
    """The caller offers digests of its deployment, and the answerer names those that differ."""

    def __init__(self, peer: str, channel: Channel, digests: dict[str, str]) -> None:
        self.peer, self.channel = peer, channel
        self.is_caller = isinstance(channel, Caller)
        self.revision = revisions.OLDEST
        self.freshness = Freshness()
        self.differing: Sequence[str] = []
        self.heard_at = -math.inf
        self.unanswered_since = math.inf
        self._digests = digests
        self._agreed_session: int | None = None  # in which the peer's digests matched ours
        self._fault, self._fault_until = "", math.inf

    @property
    def is_agreed(self) -> bool:
        session = self.channel.session
        return session is not None and session.number == self._agreed_session

    @property
    def is_open(self) -> bool:
        """Whether to send. A new session need not hold data up: its greeting goes first."""
        return self._agreed_session is not None

    def is_present(self, now: float) -> bool:
        return self.is_agreed and not self.is_silent(now)

    def is_silent(self, now: float) -> bool:
        """Tell whether nothing authentic comes, not even a disagreement."""
        return now - self.heard_at >= AWAY_AFTER

    @property
    def our_agreement(self) -> Agreement:
        revision = revisions.TODAYS.number
        if self.is_caller:
            return Agreement(terms={} if self.is_agreed else self._digests, revision=revision)
        return Agreement(differing=self.differing, revision=revision)

    def hear(self, theirs: Agreement, session: int) -> None:
        """Take the peer's side of the agreement, which came in this session."""
        if self.is_caller:
            self.differing = theirs.differing
        elif theirs.terms:
            self.differing = [
                name
                for name, digest in theirs.terms.items()
                if name in self._digests and self._digests[name] != digest
            ]
        elif not self.is_agreed:
            raise RejectedError("not_connected")
        self.revision = revisions.Revision(theirs.revision)
        self._fault_until = math.inf
        if self.differing:
            fields = printable(", ".join(self.differing), 200)
            self._agreed_session = None
            self._fault = f"{self.peer} has a different deployment: it disagrees on {fields}"
        else:
            self._agreed_session = session
            self._fault = ""

    def note_unproven_fault(self, text: str, now: float) -> None:
        """Anybody could have caused it, so it lasts no longer than its cause."""
        self._fault, self._fault_until = text, now + AWAY_AFTER

    def fault(self, now: float) -> str:
        """Say why the peer is not there, if that is known."""
        return self._fault if now < self._fault_until else ""
