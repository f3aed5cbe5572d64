"""The public half of Paillier's scheme, on gmpy2: encrypting, and computing on ciphertexts."""

import functools
import hashlib
import heapq
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import gmpy2

from privkf_ros.errors import RejectedError

Ciphertext: TypeAlias = Any  # a gmpy2.mpz

_POOL_SIZE = 16


@dataclass(frozen=True, repr=False)
class PublicKey:
    """A modulus `n`, with generator n + 1 as in `phe`.

    `short_base` is h = -x^2 mod n of Damgard, Jurik and Nielsen. It is None for a key whose primes
    are not known to suit their half-length exponents.
    """

    n: int
    short_base: int | None = None

    @functools.cached_property
    def n_squared(self) -> Ciphertext:
        return gmpy2.mpz(self.n) ** 2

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
        """Read a ciphertext. Refuses a number that is none, as it would have no inverse."""
        ciphertext = gmpy2.mpz(int.from_bytes(data, "big"))
        if ciphertext >= self.n_squared or gmpy2.gcd(ciphertext, self.n) != 1:
            raise RejectedError("malformed")
        return ciphertext

    def add(self, first: Ciphertext, second: Ciphertext) -> Ciphertext:
        return first * second % self.n_squared

    def add_plain(self, ciphertext: Ciphertext, plaintext: int) -> Ciphertext:
        """Add a signed integer. The result has the randomness of `ciphertext`."""
        return ciphertext * (1 + gmpy2.mpz(self.n) * plaintext) % self.n_squared

    def shift(self, ciphertext: Ciphertext, bits: int) -> Ciphertext:
        """Multiply the plaintext by 2^bits."""
        return gmpy2.powmod(ciphertext, 1 << bits, self.n_squared)

    def weighted_sum(self, terms: Iterable[tuple[int, Ciphertext]]) -> Ciphertext:
        """Add up weight * plaintext. The weights are signed and public: timing depends on them.

        Bos and Coster's method: a^x b^y = a^(x-y) (ab)^y, always on the two largest exponents.
        It needs no tables, and gets cheaper for each term as terms are added.
        """
        modulus = self.n_squared
        # heapq pops the smallest, so exponents are stored negated.
        heap = [
            (-abs(weight), base if weight > 0 else gmpy2.invert(base, modulus))
            for weight, base in terms
            if weight
        ]
        if not heap:
            return gmpy2.mpz(1)
        heapq.heapify(heap)
        while len(heap) > 1:
            largest, base = heapq.heappop(heap)
            second, second_base = heap[0]
            times, rest = divmod(largest, second)
            power = base if times == 1 else gmpy2.powmod(base, times, modulus)
            heapq.heapreplace(heap, (second, second_base * power % modulus))
            if rest:
                heapq.heappush(heap, (rest, base))
        return gmpy2.powmod(heap[0][1], -heap[0][0], modulus)


class Encryptor:
    """Encrypts with randomisers made ahead of time. Each is used once."""

    def __init__(self, key: PublicKey, *, textbook: bool = False) -> None:
        self._key = key
        self._textbook = textbook or key.short_base is None
        self._pool: list[Ciphertext] = []

    @property
    def prepared(self) -> bool:
        return len(self._pool) >= _POOL_SIZE

    def prepare(self) -> None:
        """Make one randomiser for later. Call it while idle."""
        if not self.prepared:
            self._pool.append(self._new_randomiser())

    def encrypt(self, plaintext: int) -> Ciphertext:
        randomiser = self._pool.pop() if self._pool else self._new_randomiser()
        return self._key.add_plain(randomiser, plaintext)

    def _new_randomiser(self) -> Ciphertext:
        modulus = self._key.n_squared
        if self._textbook:
            return gmpy2.powmod_sec(1 + secrets.randbelow(self._key.n - 1), self._key.n, modulus)
        table = _fixed_base_table(self._key)
        randomiser = gmpy2.mpz(1)
        for powers, digit in zip(table, secrets.token_bytes(len(table)), strict=True):
            randomiser = randomiser * powers[digit] % modulus
        return randomiser


@functools.lru_cache(maxsize=2)  # roles in one process share it
def _fixed_base_table(key: PublicKey) -> list[list[Ciphertext]]:
    """Tabulate (h^n)^(digit * 256^i), for each byte i of an exponent half as long as n."""
    modulus = key.n_squared
    base = gmpy2.powmod(key.short_base, key.n, modulus)
    table = []
    for _ in range((key.bits + 15) // 16):
        powers = [gmpy2.mpz(1)]
        for _ in range(256):
            powers.append(powers[-1] * base % modulus)
        base = powers.pop()
        table.append(powers)
    return table
