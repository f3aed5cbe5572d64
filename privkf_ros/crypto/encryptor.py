"""Paillier encryption. Nearly all its cost is the randomiser, which can be made ahead."""

import array
import functools
import itertools
import math
import secrets
from collections.abc import Iterator, Sequence

import gmpy2

from privkf_ros.crypto.accelerated.secret_power import SecretPower
from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.paillier import BigInt, Ciphertext, PublicKey

# (a, b) stands for a * (1 + n * b), as in a Split.
_Pair = tuple[BigInt, BigInt]

_POOL_SIZE = 16  # randomisers
_BATCH = 4  # the pool is low once so many are used
_ROUNDS = 8  # of the comb, each with one squaring
# At 2048 bits, a randomiser takes 176 half products from the quick comb's 1,300 entries, and 96
# from the 23,000 of the full one.
_QUICK_TEETH, _FULL_TEETH = 6, 11
_ENTRIES_AT_A_TIME = 32


class Encryptor:
    """Encrypts with randomisers made ahead of time. Each is used once."""

    def __init__(self, key: PublicKey, *, textbook: bool = False) -> None:
        self._key = key
        self._comb = None if textbook or key.short_base is None else _comb(key)
        self._pool: list[_Pair] = []
        self._has_idled = False
        self.has_encrypted = False

    @property
    def prepared(self) -> bool:
        return len(self._pool) >= _POOL_SIZE and not self._is_comb_growing

    @property
    def is_low(self) -> bool:
        return len(self._pool) <= _POOL_SIZE - _BATCH or self._is_comb_growing

    @property
    def _is_comb_growing(self) -> bool:
        return self._comb is not None and not self._comb.is_full

    def prepare(self, *, only_randomisers: bool = False) -> bool:
        """Do about a millisecond of work ahead, if there is any. Call it while idle."""
        self._has_idled = True
        if len(self._pool) < _POOL_SIZE:
            count = _BATCH if self._comb else 1  # a textbook one takes long enough
            count = min(count, _POOL_SIZE - len(self._pool))
            self._pool += [self._new_randomiser() for _ in range(count)]
        elif self._comb and not self._comb.is_full and not only_randomisers:
            self._comb.grow()
        else:
            return False
        return True

    def encrypt(self, plaintext: int) -> Ciphertext:
        self.has_encrypted = True
        if self._comb and not self._has_idled:
            self._comb.grow()  # a caller that is never idle needs the full comb most
        product, offset = self._pool.pop() if self._pool else self._new_randomiser()
        return self._key.add_plain(product, offset + plaintext)

    def encrypt_vector(
        self, values: Sequence[float], layout: Layout, axes: Sequence[int] = ()
    ) -> list[Ciphertext]:
        """Encrypt a row in each plaintext. With `axes`, each goes into the lane of its axis."""
        plaintexts = [layout.pack([row]) for row in layout.encode(values)]
        for row, axis in enumerate(axes):
            plaintexts[row] <<= axis * layout.by_axis.lane_bits
        return list(map(self.encrypt, plaintexts))

    def _new_randomiser(self) -> _Pair:
        if self._comb:
            return self._comb.draw()
        root = 1 + secrets.randbelow(self._key.n - 1)
        return self._nth_power(root), 0

    @functools.cached_property
    def _nth_power(self) -> SecretPower:
        return SecretPower(self._key.n, self._key.n**2)


class _Comb:
    """Random powers of h^n, with exponents half as long as n, by Lim and Lee's comb.

    Bit i of the digit for table t, in the round that is r from the last, is bit
    (t * teeth + i) * _ROUNDS + r of the exponent. A quick comb serves until the full one is built.
    """

    def __init__(self, key: PublicKey) -> None:
        self.is_full = False
        self._key = key
        self._tables: list[list[_Pair]] = []
        self._growth = self._build()

    def grow(self) -> None:
        next(self._growth, None)

    def draw(self) -> _Pair:
        while not self._tables:
            self.grow()
        tables, modulus = self._tables, self._key.n_squared
        digits = iter(array.array("H", secrets.token_bytes(2 * _ROUNDS * len(tables))))
        product, offset = gmpy2.mpz(1), gmpy2.mpz(0)
        for _ in range(_ROUNDS):
            drawn = [
                table[digit % len(table)] for table, digit in zip(tables, digits, strict=False)
            ]
            lows, offsets = [low for low, _ in drawn], [offset for _, offset in drawn]
            product = product * product % modulus
            offset = sum(offsets, 2 * offset)
            # Two at a time: one long division costs less than two short ones.
            for low, other in itertools.zip_longest(lows[::2], lows[1::2], fillvalue=1):
                product = product * (low * other) % modulus
        return product, offset

    def _build(self) -> Iterator[None]:
        key, n = self._key, self._key.modulus
        power = gmpy2.powmod(key.short_base, n, key.n_squared)
        bases = []
        for _ in range(math.ceil(key.bits / (2 * _ROUNDS))):
            bases.append(key.split(power))
            power = gmpy2.powmod(power, 1 << _ROUNDS, key.n_squared)
        for teeth in (_QUICK_TEETH, _FULL_TEETH):
            tables = []
            for first in range(0, len(bases), teeth):
                entries = [(gmpy2.mpz(1), gmpy2.mpz(0))]
                inverses = [gmpy2.mpz(1)]
                for base in bases[first : first + teeth]:
                    for index in range(len(entries)):
                        low, offset = entries[index]
                        high, low = divmod(low * base.low, n)
                        inverses.append(inverses[index] * base.inverse % n)
                        entries.append((low, (offset + base.offset + high * inverses[-1]) % n))
                        if len(entries) % _ENTRIES_AT_A_TIME == 0:
                            yield
                tables.append(entries)
            self._tables = tables
        self.is_full = True


@functools.lru_cache(maxsize=2)  # roles in one process share it
def _comb(key: PublicKey) -> _Comb:
    return _Comb(key)
