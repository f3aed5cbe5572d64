"""The public half of Paillier's scheme, on gmpy2: computing on ciphertexts."""

import functools
import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NewType, TypeAlias

import gmpy2

from privkf_ros.crypto.accelerated.products import product_of_powers
from privkf_ros.errors import RejectedError

BigInt: TypeAlias = Any  # a gmpy2.mpz
# A BigInt too. To mypy it is no number, so it cannot be mixed up with a plain value.
Ciphertext = NewType("Ciphertext", object)

_FINGERPRINT_DIGITS = 16


@dataclass(frozen=True, repr=False)
class PublicKey:
    """A modulus `n`, with generator n + 1 as in `phe`.

    `short_base` is h = -x^2 mod n of Damgard, Jurik and Nielsen. It is None for a key whose primes
    are not known to suit their half-length exponents.
    """

    n: int
    short_base: int | None = None

    @functools.cached_property
    def modulus(self) -> BigInt:
        return gmpy2.mpz(self.n)

    @functools.cached_property
    def n_squared(self) -> BigInt:
        return self.modulus**2

    @property
    def bits(self) -> int:
        return self.n.bit_length()

    @functools.cached_property
    def ciphertext_bytes(self) -> int:
        return (2 * self.bits + 7) // 8

    @property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(self.n.to_bytes(self.ciphertext_bytes, "big"))
        return digest.hexdigest()[:_FINGERPRINT_DIGITS]

    def to_bytes(self, ciphertext: Ciphertext) -> bytes:
        """Write at a fixed width, so that a size says nothing of a value."""
        return int(as_number(ciphertext)).to_bytes(self.ciphertext_bytes, "big")

    def from_bytes(self, data: bytes) -> Ciphertext:
        """Read a ciphertext. `split` checks for a common factor, which takes the key to make."""
        number = gmpy2.mpz(int.from_bytes(data, "big"))
        if number >= self.n_squared or number.is_divisible(self.modulus):
            raise RejectedError("malformed")
        return Ciphertext(number)

    def add(self, first: Ciphertext, second: Ciphertext) -> Ciphertext:
        return Ciphertext(as_number(first) * as_number(second) % self.n_squared)

    def add_all(self, ciphertexts: Sequence[Ciphertext]) -> Ciphertext:
        return functools.reduce(self.add, ciphertexts)

    def add_plain(self, ciphertext: Ciphertext, plaintext: int) -> Ciphertext:
        """Add a signed integer. The result has the randomness of `ciphertext`."""
        n, number = self.modulus, as_number(ciphertext)
        return Ciphertext((number + number % n * plaintext % n * n) % self.n_squared)

    def split(self, ciphertext: Ciphertext) -> "Split":
        """Prepare a ciphertext for `weighted_sum`."""
        n = self.modulus
        high, low = divmod(as_number(ciphertext), n)
        try:
            inverse = gmpy2.invert(low, n)
        except ZeroDivisionError:
            raise RejectedError("malformed") from None
        return Split(low, high * inverse % n, inverse, low * inverse // n)

    def weighted_sum(self, terms: Iterable[tuple[int, "Split"]]) -> Ciphertext:
        """Add up weight * plaintext. The weights are signed and public: timing depends on them.

        Weights are in non-adjacent form, which has the fewest digits that are not zero.
        """
        powers, offset = [], 0
        for weight, term in terms:
            tripled = 3 * weight
            plus, minus = (tripled & ~weight) >> 1, (~tripled & weight) >> 1
            offset += weight * term.offset - minus * term.carry
            powers += [(term.low, plus), (term.inverse, minus)]
        total = product_of_powers(powers, self.modulus)
        return self.add_plain(total, offset)


class Split(NamedTuple):
    """A ciphertext as low * (1 + n * offset), where low < n.

    Multiplying by `low` costs half of a whole product, and offsets are only added up.
    """

    low: BigInt
    offset: BigInt
    inverse: BigInt  # low * inverse = 1 + n * carry
    carry: BigInt


def as_number(ciphertext: Ciphertext) -> BigInt:
    """Give a ciphertext for arithmetic modulo n squared."""
    return ciphertext
