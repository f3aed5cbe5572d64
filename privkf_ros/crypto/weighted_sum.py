"""`matrix @ terms` in integers: the only place where a ciphertext is multiplied."""

import functools
import operator
from collections.abc import Callable, Sequence

import numpy as np

from privkf_ros.crypto import fixed_point, mac
from privkf_ros.crypto.encryptor import Encryptor
from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.paillier import Ciphertext, PublicKey
from privkf_ros.crypto.term import Mask, Matrix, Term
from privkf_ros.errors import RejectedError


class WeightedSum:
    """The ciphertexts, the plain parts and the tags all get the same rounded weights."""

    def __init__(
        self, layout: Layout, matrix: Matrix, terms: Sequence[Term], mask: Mask | None = None
    ) -> None:
        sizes(matrix, terms)
        self.layout, self.matrix, self.terms, self.mask = layout, matrix, terms, mask

    def encrypt(self, key: PublicKey, encryptor: Encryptor) -> list[Ciphertext]:
        """Give the packed blocks, re-randomised."""
        splits = [term.split(key) for term in self.terms]
        blocks = []
        for block, plain in zip(self._blocks, self.plain_blocks(), strict=True):
            # One weight puts a term into the slots of all the block's rows.
            columns = zip(*self._weights[block.start : block.stop], strict=True)
            weights = (self.layout.pack([[entry] for entry in column]) for column in columns)
            pairs = zip(weights, splits, strict=True)
            packed = key.weighted_sum((weight, split) for weight, split in pairs if split)
            blocks.append(key.add(packed, encryptor.encrypt(plain)))
        return blocks

    def plain_blocks(self) -> list[int]:
        """Give what the terms' plain parts add to each block."""
        rows = self._sums(operator.attrgetter("plain"))
        return [self.layout.pack([[rows[row]] for row in block]) for block in self._blocks]

    def tags(self) -> list[int]:
        """Give one for each row."""
        return [total % mac.MODULUS for total in self._sums(operator.attrgetter("tag"))]

    @property
    def _blocks(self) -> list[range]:
        return self.layout.blocks_of(len(self.matrix))

    @functools.cached_property
    def _weights(self) -> list[list[int]]:
        return [list(map(fixed_point.encode_coefficient, row)) for row in self.matrix.tolist()]

    def _sums(self, part_of: Callable[[Term], int]) -> list[int]:
        parts = list(map(part_of, self.terms))
        sums = [sum(map(operator.mul, row, parts)) for row in self._weights]
        if self.mask is None:
            return sums
        return [
            total + (part_of(coarse) << fixed_point.COEFFICIENT_FRACTION_BITS) + part_of(fine)
            for total, coarse, fine in zip(sums, *self.mask, strict=True)
        ]


def sizes(matrix: Matrix, terms: Sequence[Term]) -> Matrix:
    """Bound each product. Raises if their sum could overflow a slot."""
    bounds: Matrix = np.abs(matrix) * [term.summands for term in terms]
    if not bounds.sum(axis=1).max() < fixed_point.MAX_TOTAL_GAIN:  # true for NaN too
        raise RejectedError("over_bit_budget")
    return bounds
