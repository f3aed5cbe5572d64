"""Sums for a query that is told their weights. They need less hiding, and fewer digits."""

import functools
import operator
from collections import Counter
from collections.abc import Sequence

import numpy as np

from privkf_ros.crypto.encryptor import Encryptor
from privkf_ros.crypto.fixed_point import AXES, NARROW_FRACTION_BITS, Layout
from privkf_ros.crypto.paillier import Ciphertext, PublicKey
from privkf_ros.crypto.term import Mask, Matrix, Term
from privkf_ros.crypto.weighted_sum import WeightedSum

_ONE = 2.0**NARROW_FRACTION_BITS


class NarrowSum(WeightedSum):
    """Its `matrix` is rounded to short weights, and its slots are as wide as those need."""

    coefficient_bits = NARROW_FRACTION_BITS

    def __init__(
        self, layout: Layout, matrix: Matrix, terms: Sequence[Term], mask: Mask | None = None
    ) -> None:
        super().__init__(layout, rounded(matrix), terms, mask)

    def encrypt(self, key: PublicKey, encryptor: Encryptor) -> list[Ciphertext]:
        """The inputs' randomisers say nothing of their values, so they can stay."""
        return list(map(key.add_plain, self._products(key), self.plain_blocks()))

    def rows_from(self, packed: list[list[int]]) -> list[list[int]] | None:
        """Give the sum's rows from those of its blocks, or None if these hold anything else."""
        return packed

    @functools.cached_property
    def slots(self) -> Layout:
        return self.layout.narrowed(self._total_weight)

    @functools.cached_property
    def _weights(self) -> list[list[int]]:
        weights: list[list[int]] = (self.matrix * _ONE).astype(np.int64).tolist()
        return weights

    @property
    def _total_weight(self) -> int:
        """In integers, so that every machine gets the same. The mask counts as one more value."""
        summands = [term.summands for term in self.terms]
        totals = (sum(map(operator.mul, map(abs, row), summands)) for row in self._weights)
        return max(totals) + int(_ONE)


class AxisSum(NarrowSum):
    """Each row is of one of the `axes`, and each ciphertext has its value in its axis's lane.

    So no weight has to move a value across the other axes' slots, which would take most of the
    squarings. A ciphertext's weights on the other axes have to be zero.
    """

    def __init__(
        self,
        layout: Layout,
        matrix: Matrix,
        terms: Sequence[Term],
        mask: Mask | None,
        axes: Sequence[int],
    ) -> None:
        super().__init__(layout, matrix, terms, mask)
        self._rows_of = [
            [row for row, own in enumerate(axes) if own == axis] for axis in range(AXES)
        ]
        self._depth = max(Counter(axes).values())

    def rows_from(self, packed: list[list[int]]) -> list[list[int]] | None:
        values = [0] * len(self.matrix)
        for axis, rows in enumerate(self._rows_of):
            for place, row in enumerate(rows):
                values[row] = packed[place][axis]
        return [[value] for value in values] if self._as_packed(values) == packed else None

    @functools.cached_property
    def slots(self) -> Layout:
        return self.layout.by_axis.narrowed(self._total_weight)

    @functools.cached_property
    def blocks(self) -> list[range]:
        return self.slots.blocks_of(self._depth)

    def _exponents(self, block: range) -> list[int]:
        weights = [
            [self._weights[row] for row in rows[block.start : block.stop]] for rows in self._rows_of
        ]
        return [
            self._stacked([row[column] for row in weights[term.axis]])
            for column, term in enumerate(self.terms)
        ]

    def _as_packed(self, rows: list[int]) -> list[list[int]]:
        packed = [[0] * AXES for _ in range(self._depth)]
        for axis, own_rows in enumerate(self._rows_of):
            for place, row in enumerate(own_rows):
                packed[place][axis] = rows[row]
        return packed


def rounded(matrix: Matrix) -> Matrix:
    """Give the nearest narrow weights."""
    nearest: Matrix = np.rint(matrix * _ONE) / _ONE
    return nearest
