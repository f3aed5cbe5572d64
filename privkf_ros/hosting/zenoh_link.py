"""Carry a party's envelopes over Zenoh."""

import contextlib
import hashlib
import struct
import threading
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.keyring import Keyring
from privkf_ros.crypto.x25519 import public_bytes
from privkf_ros.hosting import cdr
from privkf_ros.hosting.endpoints import Endpoints
from privkf_ros.hosting.zenoh_config import import_zenoh
from privkf_ros.hosting.zenoh_session import ZenohSession

ADDRESS_VERSION = 1
MAX_WAITING = 128  # envelopes
_DIGEST_DIGITS = 32


def inbox_key(namespace: str, party: str, key: X25519PublicKey) -> str:
    """Name where a party receives. No wildcard matches a part that starts with @.

    So a stranger without the party's public file neither hears nor reaches it.
    """
    digest = hashlib.sha256(b"privkf 1 inbox" + public_bytes(key)).hexdigest()[:_DIGEST_DIGITS]
    parts = "privkf", str(ADDRESS_VERSION), namespace.strip("/"), party, f"@{digest}"
    return "/".join(filter(None, parts))


class ZenohLink:
    """`wake` is called on another thread when there is something to receive."""

    is_remote = True

    def __init__(
        self, endpoints: Endpoints, namespace: str, keys: Keyring, wake: Callable[[], None]
    ) -> None:
        self.dropped: Counter[str] = Counter()
        self._zenoh, self._wake = import_zenoh(), wake
        self._inbox = inbox_key(namespace, keys.party, keys.secret.public_key())
        self._outboxes = {
            peer: self._zenoh.KeyExpr(inbox_key(namespace, peer, key))
            for peer, key in keys.peers.items()
        }
        self._waiting: list[bytes] = []
        self._room = threading.Condition()
        self._is_closed = False
        self._session = ZenohSession(endpoints, self._subscribe)

    def receive(self) -> list[Envelope]:
        if not self._waiting:
            return []
        with self._room:
            taken, self._waiting = self._waiting, []
            self._room.notify()
        envelopes: list[Envelope] = []
        for data in taken:
            with contextlib.suppress(ValueError, struct.error):
                if envelope := cdr.read_envelope(data):
                    envelopes.append(envelope)
        self.dropped["malformed"] += len(taken) - len(envelopes)
        return envelopes

    def send(self, envelopes: Iterable[Envelope]) -> None:
        """Without a link, or on a full one, an envelope is dropped: later it would be too late."""
        session = self._session.opened
        if not session:
            return
        for envelope in envelopes:
            with contextlib.suppress(self._zenoh.ZError):
                session.put(
                    self._outboxes[envelope.receiver],
                    cdr.envelope_bytes(envelope),
                    congestion_control=self._zenoh.CongestionControl.DROP,
                    express=True,
                )

    @property
    def problem(self) -> str | None:
        return self._session.problem

    def why_unanswered(self, peer: str) -> str | None:
        return (
            f"the endpoint is reached, but {peer} does not answer: it is not running, or has "
            "another namespace, key or deployment"
        )

    def close(self) -> None:
        with self._room:
            self._is_closed = True
            self._room.notify()
        self._session.close()

    def _subscribe(self, session: Any) -> None:
        self._subscriber = session.declare_subscriber(self._inbox, self._keep)

    def _keep(self, sample: Any) -> None:
        """A full list makes senders wait in turn. Dropping would let a flood push others out."""
        with self._room:
            self._room.wait_for(lambda: len(self._waiting) < MAX_WAITING or self._is_closed)
            if not self._is_closed:
                self._waiting.append(sample.payload.to_bytes())
                if len(self._waiting) == 1:
                    self._wake()
