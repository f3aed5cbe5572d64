"""`matrix @ terms` in integers: the only place where a ciphertext is multiplied."""

import functools
import operator
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from privkf_ros.crypto import fixed_point, mac
from privkf_ros.crypto.encryptor import Encryptor
from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.paillier import Ciphertext, PublicKey
from privkf_ros.crypto.term import Mask, Matrix, Term
from privkf_ros.errors import RejectedError


class WeightedSum:
    """The ciphertexts, the plain parts and the tags all get the same rounded weights."""

    coefficient_bits = fixed_point.COEFFICIENT_FRACTION_BITS

    def __init__(
        self, layout: Layout, matrix: Matrix, terms: Sequence[Term], mask: Mask | None = None
    ) -> None:
        sizes(matrix, terms)
        self.layout, self.matrix, self.terms, self.mask = layout, matrix, terms, mask

    def encrypt(self, key: PublicKey, encryptor: Encryptor) -> list[Ciphertext]:
        """Give the packed blocks. A new randomiser hides the weights from the query."""
        pairs = zip(self._products(key), self.plain_blocks(), strict=True)
        return [key.add(product, encryptor.encrypt(plain)) for product, plain in pairs]

    def plain_blocks(self) -> list[int]:
        """Give what the terms' plain parts add to each block."""
        rows = self._as_packed(self._sums(operator.attrgetter("plain")))
        return [self.slots.pack(rows[block.start : block.stop]) for block in self.blocks]

    def tags(self) -> list[int]:
        """Give one for each row."""
        return [total % mac.MODULUS for total in self._sums(operator.attrgetter("tag"))]

    @property
    def slots(self) -> Layout:
        """Where the result lies in its plaintexts."""
        return self.layout

    @functools.cached_property
    def blocks(self) -> list[range]:
        return self.slots.blocks_of(len(self.matrix))

    def _products(self, key: PublicKey) -> Iterator[Ciphertext]:
        for block in self.blocks:
            weighted = zip(self._exponents(block), self.terms, strict=True)
            pairs = ((weight, term.split(key)) for weight, term in weighted if weight)
            yield key.weighted_sum((weight, split) for weight, split in pairs if split)

    def _exponents(self, block: range) -> list[int]:
        """One weight puts a term into the slots of all the block's rows."""
        columns = zip(*self._weights[block.start : block.stop], strict=True)
        return list(map(self._stacked, columns))

    def _stacked(self, weights: Sequence[int]) -> int:
        bits = self.slots.slot_bits
        return sum(weight << (row * bits) for row, weight in enumerate(weights))

    def _as_packed(self, rows: list[int]) -> list[list[int]]:
        return [[row] for row in rows]  # each has its lanes packed already

    @functools.cached_property
    def _weights(self) -> list[list[int]]:
        return [list(map(fixed_point.encode_coefficient, row)) for row in self.matrix.tolist()]

    def _sums(self, part_of: Callable[[Term], int]) -> list[int]:
        parts = list(map(part_of, self.terms))
        sums = [sum(map(operator.mul, row, parts)) for row in self._weights]
        if self.mask is None:
            return sums
        return [
            total + (part_of(coarse) << self.coefficient_bits) + part_of(fine)
            for total, coarse, fine in zip(sums, *self.mask, strict=True)
        ]


def sizes(matrix: Matrix, terms: Sequence[Term]) -> Matrix:
    """Bound each product. Raises if their sum could overflow a slot."""
    bounds: Matrix = np.abs(matrix) * [term.summands for term in terms]
    if not bounds.sum(axis=1).max() < fixed_point.MAX_TOTAL_GAIN:  # true for NaN too
        raise RejectedError("over_bit_budget")
    return bounds
