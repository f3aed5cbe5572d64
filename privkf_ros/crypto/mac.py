"""A linearly homomorphic MAC, after Agrawal and Boneh, and Catalano and Fiore.

The tag of a value v, which has a number for each lane, is

    t = a . v + pad   (mod MODULUS)

where `a` is secret, and the pad is secret and used once. Weights on the values give the same
weights on the tags: sum(w t) = a . sum(w v) + sum(w pad). A false sum passes once in MODULUS tries.
"""

import hashlib
import hmac
import operator
import secrets
import struct
from collections.abc import Sequence
from dataclasses import dataclass

MODULUS = 2**150 - 3  # a prime, and wider than a slot
TAG_BYTES = 19
KEY_BYTES = 32
SIGNET_BYTES = 16
_PAD_BYTES = 32  # so much wider than the modulus that a pad is uniform
# A veil hides a draw of noise from the aggregator. It is as wide as a value may be, to 2^24 m.
_VEIL_BYTES, _VEIL_BITS = 8, 60


@dataclass(frozen=True, repr=False)
class MacKey:
    """`a`. The query and all sources have the same one."""

    factors: Sequence[int]  # one for each lane

    @classmethod
    def generate(cls, lanes: int) -> "MacKey":
        return cls([secrets.randbelow(MODULUS) for _ in range(lanes)])

    def tag(self, value: Sequence[int], pad: int) -> int:
        total: int = sum(map(operator.mul, self.factors, value), pad)
        return total % MODULUS

    def fits(self, value: Sequence[int], pad: int, tag: int) -> bool:
        return hmac.compare_digest(tag_bytes(self.tag(value, pad)), tag_bytes(tag))


class PadKey:
    """One source's. Setting HMAC up takes longer than using it, so that is done once."""

    def __init__(self, secret: bytes) -> None:
        self.secret = secret
        self._keyed = hmac.new(secret, digestmod="sha256")

    @classmethod
    def derive(cls, secret: bytes, source: str, grant: int) -> "PadKey":
        """Each start of each source gets its own, so that no label repeats under a key."""
        return cls(hmac.digest(secret, f"{source}\0{grant}".encode(), "sha256"))

    def seed(self, label: bytes) -> bytes:
        keyed = self._keyed.copy()
        keyed.update(label)
        return keyed.digest()


class Pads:
    """All that a source's pad key gives for one label: SHAKE-256 of the label's HMAC-SHA256.

    The `signet` shows that the label is the source's own. Each place has a pad, and veils.
    """

    def __init__(self, pad_key: PadKey, label: bytes, places: int, lanes: int) -> None:
        self._lanes, self._veils_start = lanes, SIGNET_BYTES + places * _PAD_BYTES
        length = self._veils_start + places * lanes * _VEIL_BYTES
        self._stream = hashlib.shake_256(pad_key.seed(label)).digest(length)
        self.signet = self._stream[:SIGNET_BYTES]

    def pad(self, place: int) -> int:
        start = SIGNET_BYTES + place * _PAD_BYTES
        return int.from_bytes(self._stream[start : start + _PAD_BYTES], "big") % MODULUS

    def veils(self, place: int, places: int = 1) -> list[int]:
        """Give one for each lane of so many places."""
        start = self._veils_start + place * self._lanes * _VEIL_BYTES
        numbers = struct.unpack_from(f">{places * self._lanes}Q", self._stream, start)
        return [number % 2**_VEIL_BITS for number in numbers]


def tag_bytes(tag: int) -> bytes:
    """Write at a fixed width."""
    return (tag % MODULUS).to_bytes(TAG_BYTES, "big")
