"""One input of a weighted sum: a row of values, with a number for each lane."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from privkf_ros.crypto import fixed_point
from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.paillier import Ciphertext, PublicKey, Split

Matrix: TypeAlias = NDArray["np.floating[Any]"]  # quoted for numpy 1.21
_COARSE_MASK_BITS = fixed_point.encode_value(fixed_point.MASK_SIZE).bit_length()


class Meaning(NamedTuple):
    """What the query knows of one summand: it is `observed @ x + known`, give or take `std`."""

    std: float
    observed: Matrix | None = None
    stamp: int = 0  # of that x
    known: Matrix | None = None


@dataclass(eq=False, repr=False, slots=True)
class Term:
    """A value that was never multiplied, or the sum of several.

    At the aggregator, the value is what `ciphertext` holds plus `plain`, and `tag` is its MAC. The
    query follows the same sums without ciphertexts. Its `plain` is the veil that the aggregator's
    has on it, and its `tag` is the pad.
    """

    ciphertext: Ciphertext | None = None
    plain: int = 0  # packed
    tag: int = 0
    name: int = 0  # the same at both
    meaning: Meaning | None = None
    summands: int = 1  # it bounds the value's size
    axis: int = 0  # where axes are kept apart, the ciphertext has its value in that lane
    _split: Split | None = None

    @classmethod
    def sum_of(cls, key: PublicKey, terms: Sequence["Term"]) -> "Term":
        """It has the name, the meaning and the axis of the first."""
        first = terms[0]
        if len(terms) == 1:
            return first
        ciphertexts = [term.ciphertext for term in terms if term.ciphertext is not None]
        return cls(
            key.add_all(ciphertexts) if ciphertexts else None,
            sum(term.plain for term in terms),
            sum(term.tag for term in terms),
            first.name,
            first.meaning,
            sum(term.summands for term in terms),
            first.axis,
        )

    @classmethod
    def known(cls, layout: Layout, lanes: Sequence[float]) -> "Term":
        """Enter one row of plain values. Only the output's own randomiser hides them."""
        return cls(plain=layout.pack([[fixed_point.encode_value(value) for value in lanes]]))

    def less(self, mask: "Term") -> "Term":
        """Take out a value that is not encrypted, and too small to change the size."""
        return replace(self, plain=self.plain - mask.plain, tag=self.tag - mask.tag)

    def split(self, key: PublicKey) -> Split | None:
        if self._split is None and self.ciphertext is not None:
            self._split = key.split(self.ciphertext)
        return self._split


class Mask(NamedTuple):
    """Uniform noise for each row of an output, in two parts that each fit a value.

    The coarse part has a weight of 1. The fine part fills the bits below a value's last.
    """

    coarse: Sequence[Term]
    fine: Sequence[Term]

    @classmethod
    def sum_of(cls, key: PublicKey, masks: Sequence["Mask"]) -> "Mask":
        coarse = zip(*(mask.coarse for mask in masks), strict=True)
        fine = zip(*(mask.fine for mask in masks), strict=True)
        return cls(
            [Term.sum_of(key, row) for row in coarse], [Term.sum_of(key, row) for row in fine]
        )

    @classmethod
    def drawn(cls, layout: Layout) -> "Mask":
        """Give one that the aggregator knows, for outputs that need no proof."""
        draws = draw_mask(layout, fixed_point.COEFFICIENT_FRACTION_BITS)
        rows = [Term(plain=layout.pack([lanes])) for lanes in draws]
        return cls(rows[: layout.rows], rows[layout.rows :])


def draw_mask(layout: Layout, coefficient_bits: int) -> list[list[int]]:
    """Give the lanes of each coarse row, and then of each fine row."""
    return [
        [_around_zero(bits) for _ in range(layout.lanes)]
        for bits in (_COARSE_MASK_BITS, coefficient_bits)
        for _ in range(layout.rows)
    ]


def _around_zero(bits: int) -> int:
    return secrets.randbits(bits) - (1 << (bits - 1))
