"""Envelopes, and the session that seals and opens them between two parties."""

import enum
import struct
from dataclasses import dataclass, field

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from privkf_ros.errors import RejectedError

WIRE_VERSION = 1
MAX_PAYLOAD_BYTES = 65536
# How far a message may be overtaken and still be accepted.
REPLAY_WINDOW = 1024
_WINDOW_MASK = (1 << REPLAY_WINDOW) - 1
_NUMBERS = struct.Struct(">BBQQ")
_NONCE_BYTES = 12


class Kind(enum.IntEnum):
    """What an envelope's payload is."""

    HELLO = 1
    WELCOME = 2
    DATA = 3


@dataclass(frozen=True)
class Envelope:
    """What travels between parties: msg/Envelope.msg without ROS."""

    kind: int
    sender: str
    receiver: str
    session: int
    sequence: int
    payload: bytes = field(default=b"", repr=False)
    version: int = WIRE_VERSION

    def header(self) -> bytes:
        """Give the routing fields as they are authenticated. Party names hold no NUL."""
        return _header(
            self.version, self.kind, self.sender, self.receiver, self.session, self.sequence
        )


class Session:
    """One key for each direction. Each sequence number is sealed once and opened once."""

    def __init__(self, number: int, own: str, peer: str, send_key: bytes, open_key: bytes) -> None:
        self.number = number
        self._own, self._peer = own, peer
        self._sealer, self._opener = ChaCha20Poly1305(send_key), ChaCha20Poly1305(open_key)
        self.skipped = 0  # sequence numbers that the last opened envelope has overtaken
        self._sealed = 0
        self._newest = 0
        self._seen = 0  # bit i: sequence `_newest - i` has been opened

    def seal(self, plaintext: bytes, kind: Kind = Kind.DATA) -> Envelope:
        self._sealed += 1
        routing = kind, self._own, self._peer, self.number, self._sealed
        header = _header(WIRE_VERSION, *routing)
        return Envelope(*routing, self._sealer.encrypt(_nonce(self._sealed), plaintext, header))

    def open(self, envelope: Envelope) -> bytes:
        try:
            plaintext = self._opener.decrypt(
                _nonce(envelope.sequence), envelope.payload, envelope.header()
            )
        except InvalidTag:
            raise RejectedError("not_authentic") from None
        age = self._newest - envelope.sequence
        self.skipped = max(0, -age - 1) if self._newest else 0
        if age < 0:
            self._seen = (self._seen << min(-age, REPLAY_WINDOW) | 1) & _WINDOW_MASK
            self._newest = envelope.sequence
        elif age >= REPLAY_WINDOW or (self._seen >> age) & 1:
            raise RejectedError("replayed")
        else:
            self._seen |= 1 << age
        return plaintext


def _header(
    version: int, kind: int, sender: str, receiver: str, session: int, sequence: int
) -> bytes:
    return _NUMBERS.pack(version, kind, session, sequence) + f"{sender}\0{receiver}\0".encode()


def _nonce(sequence: int) -> bytes:
    return sequence.to_bytes(_NONCE_BYTES, "big")
