"""The private half of Paillier's scheme. Only the query and key generation import this."""

import contextlib
import math
import secrets
from collections.abc import Sequence

import gmpy2
import phe

from privkf_ros.crypto.accelerated.secret_power import SecretPower
from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.paillier import Ciphertext, PublicKey
from privkf_ros.errors import RejectedError


class PrivateKey:
    """Decrypts packed outputs, modulo one prime and with a constant-time exponentiation."""

    def __init__(self, public: PublicKey, p: int, q: int) -> None:
        self.public = public
        self.phe_key = phe.PaillierPrivateKey(phe.PaillierPublicKey(public.n), p, q)
        # phe sorts the primes. The bit budget counts on the larger one.
        self._prime = gmpy2.mpz(self.phe_key.q)
        self._power = SecretPower(self.phe_key.q - 1, self.phe_key.q**2)

    @classmethod
    def generate(cls, bits: int) -> "PrivateKey":
        """Draw keys with `phe` until one suits half-length exponents; about one in six does."""
        while True:
            public, private = phe.generate_paillier_keypair(n_length=bits)
            p, q = private.p, private.q
            are_blum_primes = p % 4 == q % 4 == 3
            if are_blum_primes and math.gcd(p - 1, q - 1) == 2:
                root = 1 + secrets.randbelow(public.n - 1)
                return cls(PublicKey(public.n, -(root**2) % public.n), p, q)

    def decrypt_rows(
        self, blocks: Sequence[Ciphertext], layout: Layout, rows: int, veils: Sequence[int] = ()
    ) -> list[list[int]] | None:
        """Decrypt a vector of this many rows, less each block's veil. None is no packed one.

        Every block is decrypted either way, so that the time taken does not tell which it was.
        """
        ranges = layout.blocks_of(rows)
        if len(blocks) != len(ranges):
            raise RejectedError("malformed")
        values: list[list[int]] = []
        for ciphertext, block, veil in zip(blocks, ranges, veils or [0] * len(blocks), strict=True):
            with contextlib.suppress(RejectedError):
                values += self.decrypt_block(ciphertext, layout, len(block), veil)
        return values if len(values) == rows else None

    def decrypt_block(
        self, ciphertext: Ciphertext, layout: Layout, rows: int, veil: int = 0
    ) -> list[list[int]]:
        """Decrypt one output, or refuse it.

        The residue never leaves this method: that of a plaintext above the prime would give the
        prime away.
        """
        prime = self._prime
        power = self._power(ciphertext)
        shifted = ((power - 1) // prime * self.phe_key.hq - veil + prime // 2) % prime
        return layout.unpack(int(shifted - prime // 2), rows)
