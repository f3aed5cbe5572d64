"""The public half of Paillier's scheme, on gmpy2: encrypting, and computing on ciphertexts."""

import functools
import hashlib
import itertools
import secrets
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import gmpy2

from privkf_ros.errors import RejectedError

Ciphertext: TypeAlias = Any  # a gmpy2.mpz

_POOL_SIZE = 16
# Up to this many squarings are quicker one by one than through powmod and its set-up.
_SHORT_RUN = 16


@dataclass(frozen=True, repr=False)
class PublicKey:
    """A modulus `n`, with generator n + 1 as in `phe`.

    `short_base` is h = -x^2 mod n of Damgard, Jurik and Nielsen. It is None for a key whose primes
    are not known to suit their half-length exponents.
    """

    n: int
    short_base: int | None = None

    @functools.cached_property
    def modulus(self) -> Ciphertext:
        return gmpy2.mpz(self.n)

    @functools.cached_property
    def n_squared(self) -> Ciphertext:
        return self.modulus**2

    @property
    def bits(self) -> int:
        return self.n.bit_length()

    @functools.cached_property
    def ciphertext_bytes(self) -> int:
        return (2 * self.bits + 7) // 8

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.to_bytes(self.n)).hexdigest()[:16]

    def to_bytes(self, ciphertext: Ciphertext) -> bytes:
        """Write at a fixed width, so that a size says nothing of a value."""
        return int(ciphertext).to_bytes(self.ciphertext_bytes, "big")

    def from_bytes(self, data: bytes) -> Ciphertext:
        """Read a ciphertext. `split` checks for a common factor, which takes the key to make."""
        ciphertext = gmpy2.mpz(int.from_bytes(data, "big"))
        if ciphertext >= self.n_squared or not ciphertext % self.modulus:
            raise RejectedError("malformed")
        return ciphertext

    def add(self, first: Ciphertext, second: Ciphertext) -> Ciphertext:
        return first * second % self.n_squared

    def add_plain(self, ciphertext: Ciphertext, plaintext: int) -> Ciphertext:
        """Add a signed integer. The result has the randomness of `ciphertext`."""
        n = self.modulus
        return (ciphertext + ciphertext % n * plaintext % n * n) % self.n_squared

    def split(self, ciphertext: Ciphertext) -> "Split":
        """Prepare a ciphertext for `weighted_sum`."""
        n = self.modulus
        high, low = divmod(ciphertext, n)
        try:
            inverse = gmpy2.invert(low, n)
        except ZeroDivisionError:
            raise RejectedError("malformed") from None
        return Split(low, high * inverse % n, inverse, low * inverse // n)

    def weighted_sum(self, terms: Iterable[tuple[int, "Split"]]) -> Ciphertext:
        """Add up weight * plaintext. The weights are signed and public: timing depends on them.

        Straus's method: all terms share one run of squarings. Weights are in non-adjacent form.
        """
        factors: dict[int, list[Ciphertext]] = defaultdict(list)  # by the bit that they enter at
        offset = 0
        for weight, term in terms:
            tripled = 3 * weight
            plus, minus = (tripled & ~weight) >> 1, (~tripled & weight) >> 1
            offset += weight * term.offset - minus * term.carry
            for bits, factor in ((plus, term.low), (minus, term.inverse)):
                while bits:
                    top = bits.bit_length() - 1
                    factors[top].append(factor)
                    bits ^= 1 << top
        modulus, total = self.n_squared, gmpy2.mpz(1)
        for bit, below in itertools.pairwise([*sorted(factors, reverse=True), 0]):
            for factor in factors[bit]:
                total = total * factor % modulus
            if bit - below > _SHORT_RUN:
                total = gmpy2.powmod(total, 1 << (bit - below), modulus)
            else:
                for _ in range(bit - below):
                    total = total * total % modulus
        return self.add_plain(total, offset)


class Split(NamedTuple):
    """A ciphertext as low * (1 + n * offset), where low < n.

    Multiplying by `low` costs half of a whole product, and offsets are only added up.
    """

    low: Ciphertext
    offset: Ciphertext
    inverse: Ciphertext  # low * inverse = 1 + n * carry
    carry: Ciphertext


class Encryptor:
    """Encrypts with randomisers made ahead of time. Each is used once."""

    def __init__(self, key: PublicKey, *, textbook: bool = False) -> None:
        self._key = key
        self._textbook = textbook or key.short_base is None
        self._pool: list[tuple[Ciphertext, Ciphertext]] = []

    @property
    def prepared(self) -> bool:
        return len(self._pool) >= _POOL_SIZE

    def prepare(self) -> None:
        """Make one randomiser for later. Call it while idle."""
        if not self.prepared:
            self._pool.append(self._new_randomiser())

    def encrypt(self, plaintext: int) -> Ciphertext:
        product, offset = self._pool.pop() if self._pool else self._new_randomiser()
        return self._key.add_plain(product, offset + plaintext)

    def _new_randomiser(self) -> tuple[Ciphertext, Ciphertext]:
        """Give it as product * (1 + n * offset)."""
        modulus = self._key.n_squared
        if self._textbook:
            root = 1 + secrets.randbelow(self._key.n - 1)
            return gmpy2.powmod_sec(root, self._key.n, modulus), 0
        table = _fixed_base_table(self._key)
        product, offset = gmpy2.mpz(1), gmpy2.mpz(0)
        for powers, digit in zip(table, secrets.token_bytes(len(table)), strict=True):
            low, entry_offset = powers[digit]
            product = product * low % modulus
            offset += entry_offset
        return product, offset


@functools.lru_cache(maxsize=2)  # roles in one process share it
def _fixed_base_table(key: PublicKey) -> list[list[tuple[Ciphertext, Ciphertext]]]:
    """Tabulate (h^n)^(digit * 256^i), for each byte i of an exponent half as long as n.

    Each entry is the `low` and the `offset` of a Split.
    """
    n, power = key.modulus, gmpy2.powmod(key.short_base, key.n, key.n_squared)
    table = []
    for _ in range((key.bits + 15) // 16):
        base = key.split(power)
        low, offset, inverse = gmpy2.mpz(1), gmpy2.mpz(0), gmpy2.mpz(1)
        powers = []
        for _ in range(256):
            powers.append((low, offset))
            high, low = divmod(low * base.low, n)
            inverse = inverse * base.inverse % n
            offset = (offset + base.offset + high * inverse) % n
        power = key.add_plain(low, offset)
        table.append(powers)
    return table
