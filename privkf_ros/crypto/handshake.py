"""Agree on a session between two parties that hold each other's public key.

The exchange has the shape of Noise's KK pattern: each side sends a fresh X25519 key, and the
session keys come from all four Diffie-Hellman results. A recorded message therefore opens in no
later session, without any clock or stored counter, and a stolen key file opens no recording.
"""

import hmac
import secrets
from dataclasses import dataclass, replace

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from privkf_ros.crypto.channel import Envelope, Kind, Session
from privkf_ros.crypto.x25519 import public_bytes
from privkf_ros.errors import RejectedError

_KEY_BYTES = 32
_SESSION_NUMBER_BITS = 64
# For one peer: unconfirmed sessions, and calls that are remembered so that each HELLO works once.
MAX_OFFERS, MAX_CALLS = 256, 16384


class Channel:
    """One end of the sealed channel between two parties."""

    def __init__(self, own: str, secret: X25519PrivateKey, peer: str, key: X25519PublicKey) -> None:
        self.session: Session | None = None
        self._own, self._secret, self._peer, self._peer_key = own, secret, peer, key
        self._static = _exchange(secret, key)
        self._hello_key = _derive(self._static, b"hello", _KEY_BYTES)

    def open(self, envelope: Envelope) -> bytes:
        """Open a DATA envelope."""
        if self.session is None or envelope.session != self.session.number:
            raise RejectedError("unknown_session")
        return self.session.open(envelope)

    def shake(self, envelope: Envelope) -> Envelope | None:
        """Take a HELLO or WELCOME, and give the reply if there is one."""
        raise NotImplementedError

    def _hello_tag(self, hello: Envelope, fresh_key: bytes) -> bytes:
        return hmac.digest(self._hello_key, hello.header() + fresh_key, "sha256")

    def _new_session(
        self, number: int, fresh: X25519PrivateKey, peer_fresh_key: bytes, *, calling: bool
    ) -> Session:
        peer_fresh = X25519PublicKey.from_public_bytes(peer_fresh_key)
        mixed = [_exchange(fresh, self._peer_key), _exchange(self._secret, peer_fresh)]
        ends = [
            public_bytes(self._secret) + public_bytes(fresh) + self._own.encode() + b"\0",
            public_bytes(self._peer_key) + peer_fresh_key + self._peer.encode() + b"\0",
        ]
        if not calling:  # both ends must list each pair in one order: the caller's first
            mixed.reverse()
            ends.reverse()
        material = b"".join([_exchange(fresh, peer_fresh), *mixed, self._static])
        keys = _derive(material, b"".join([b"session", *ends]), 2 * _KEY_BYTES)
        of_caller, of_answerer = keys[:_KEY_BYTES], keys[_KEY_BYTES:]
        send_key, open_key = (of_caller, of_answerer) if calling else (of_answerer, of_caller)
        return Session(number, self._own, self._peer, send_key, open_key)


@dataclass
class _Call:
    number: int
    fresh: X25519PrivateKey
    attempts: int = 0


class Caller(Channel):
    """The end that asks for sessions."""

    _call: _Call | None = None

    def hello(self) -> Envelope:
        """Ask for a new session, or ask again. The present one lasts until the answer comes."""
        if self._call is None:
            self._call = _Call(secrets.randbits(_SESSION_NUMBER_BITS), X25519PrivateKey.generate())
        call = self._call
        call.attempts += 1
        hello = Envelope(Kind.HELLO, self._own, self._peer, call.number, call.attempts)
        fresh_key = public_bytes(call.fresh)
        return replace(hello, payload=fresh_key + self._hello_tag(hello, fresh_key))

    def shake(self, envelope: Envelope) -> None:
        if envelope.kind != Kind.WELCOME or len(envelope.payload) < _KEY_BYTES:
            raise RejectedError("malformed")
        proof = replace(envelope, payload=envelope.payload[_KEY_BYTES:])
        if self._call is None or envelope.session != self._call.number:
            self.open(proof)  # passes for the answer to a hello that we repeated
            return
        peer_fresh_key = envelope.payload[:_KEY_BYTES]
        session = self._new_session(
            envelope.session, self._call.fresh, peer_fresh_key, calling=True
        )
        session.open(proof)
        self.session, self._call = session, None


@dataclass
class _Offer:
    session: Session
    fresh_key: bytes


class Answerer(Channel):
    """The end that grants sessions. One counts only once the caller has sealed data in it."""

    def __init__(self, own: str, secret: X25519PrivateKey, peer: str, key: X25519PublicKey) -> None:
        super().__init__(own, secret, peer, key)
        self._offers: dict[int, _Offer] = {}
        self._attempts: dict[int, int] = {}  # the last one seen of each call

    def shake(self, envelope: Envelope) -> Envelope:
        if envelope.kind != Kind.HELLO:
            raise RejectedError("malformed")
        peer_fresh_key, tag = envelope.payload[:_KEY_BYTES], envelope.payload[_KEY_BYTES:]
        if not hmac.compare_digest(tag, self._hello_tag(envelope, peer_fresh_key)):
            raise RejectedError("wrong_key")
        if envelope.sequence <= self._attempts.get(envelope.session, 0):
            raise RejectedError("replayed")
        self._attempts[envelope.session] = envelope.sequence
        if len(self._attempts) > MAX_CALLS:
            del self._attempts[next(iter(self._attempts))]
        offer = self._offers.get(envelope.session) or self._offer(envelope.session, peer_fresh_key)
        welcome = offer.session.seal(b"", Kind.WELCOME)
        return replace(welcome, payload=offer.fresh_key + welcome.payload)

    def open(self, envelope: Envelope) -> bytes:
        offer = self._offers.get(envelope.session)
        if offer is None or offer.session is self.session:
            return super().open(envelope)
        plaintext = offer.session.open(envelope)
        # Forgetting the others keeps a held-back message from reviving an older session.
        self.session, self._offers = offer.session, {envelope.session: offer}
        return plaintext

    def _offer(self, number: int, peer_fresh_key: bytes) -> _Offer:
        fresh = X25519PrivateKey.generate()
        session = self._new_session(number, fresh, peer_fresh_key, calling=False)
        unconfirmed = [n for n, offer in self._offers.items() if offer.session is not self.session]
        if len(unconfirmed) >= MAX_OFFERS:
            # At random, so that no count of recorded HELLOs is sure to push the real one out.
            del self._offers[secrets.choice(unconfirmed)]
        self._offers[number] = _Offer(session, public_bytes(fresh))
        return self._offers[number]


def _exchange(secret: X25519PrivateKey, key: X25519PublicKey) -> bytes:
    try:
        return secret.exchange(key)
    except ValueError:  # a point of low order
        raise RejectedError("malformed") from None


def _derive(material: bytes, purpose: bytes, length: int) -> bytes:
    return HKDF(SHA256(), length, salt=None, info=b"privkf 1 " + purpose).derive(material)
