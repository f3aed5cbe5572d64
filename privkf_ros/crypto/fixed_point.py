"""The one public fixed-point scale, its bit budget, and packing of many values in a plaintext.

An output is a sum of coefficient * value, and is never multiplied again. It fills one slot:

    | sign 1 | spare 1 | gains 29 | integer 25 | value fraction 36 | coefficient fraction 52 |

With proofs the coefficients are narrower, and a slot has only the bits that its gains need.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from privkf_ros.errors import RejectedError

VALUE_INTEGER_BITS = 25
VALUE_FRACTION_BITS = 36
# Rounding a coefficient errs by its last bit times the value, and UTM values are 2^23 m.
COEFFICIENT_FRACTION_BITS = 52
# A query that is told the coefficients takes that error out again.
NARROW_FRACTION_BITS = 32
SLOT_BITS = 144
# Free bits below the prime. Without them a crafted ciphertext could factor the key.
HEADROOM_BITS = 128

MAX_VALUE = float(2**VALUE_INTEGER_BITS)
_SIGN_AND_SPARE_BITS = 2
_VALUE_BITS = _SIGN_AND_SPARE_BITS + VALUE_INTEGER_BITS + VALUE_FRACTION_BITS
_GAIN_BITS = SLOT_BITS - _VALUE_BITS - COEFFICIENT_FRACTION_BITS
# The most that the absolute coefficients of one output may add up to.
MAX_TOTAL_GAIN = float(2**_GAIN_BITS)
# Outputs are masked with a uniform draw from [-2^-20, 2^-20): just under a micrometre.
MASK_SIZE = 2.0**-20
AXES = 3


def encode_value(value: float) -> int:
    """Scale a value for encryption. Refuses one that the budget does not cover, and NaN."""
    if not abs(value) < MAX_VALUE:
        raise RejectedError("out_of_range")
    return round(math.ldexp(value, VALUE_FRACTION_BITS))


def into_range(values: "NDArray[np.floating[Any]]") -> "NDArray[np.floating[Any]]":
    """Clip values to what can be encrypted."""
    return values.clip(1 - MAX_VALUE, MAX_VALUE - 1)


def encode_coefficient(coefficient: float) -> int:
    """Scale a public factor."""
    return round(math.ldexp(coefficient, COEFFICIENT_FRACTION_BITS))


def decode_rows(
    rows: Sequence[Sequence[int]], coefficient_bits: int = COEFFICIENT_FRACTION_BITS
) -> "NDArray[np.floating[Any]]":
    """Undo both scales for each lane of each row."""
    scale = -(VALUE_FRACTION_BITS + coefficient_bits)
    return np.array([[math.ldexp(entry, scale) for entry in row] for row in rows])


def slots_in_key(key_bits: int) -> int:
    """Count the slots that fit, with headroom, below the larger prime of a modulus."""
    return ((key_bits - 1) // 2 - HEADROOM_BITS) // SLOT_BITS


@dataclass(frozen=True)
class Layout:
    """Where the entries of a state of `rows` x `lanes` lie in plaintexts of `slots` slots.

    Lanes are axes that get the same gains, so that one exponentiation serves all of them. An input
    holds one row, with gaps between its lanes. An output holds a block of rows, which fill the
    gaps: that takes a shift of one slot for each row, where lanes side by side would take three.
    """

    rows: int
    lanes: int
    slots: int  # of the full width
    slot_bits: int = SLOT_BITS

    @functools.cached_property
    def block_rows(self) -> int:
        return min(self.rows, self.slots // self.lanes * SLOT_BITS // self.slot_bits)

    @functools.cached_property
    def lane_bits(self) -> int:
        """The sources fix it, so narrow slots do not change it."""
        return min(self.rows, self.slots // self.lanes) * SLOT_BITS

    @functools.cached_property
    def by_axis(self) -> "Layout":
        """The same state, with a lane for each axis."""
        return Layout(self.rows * self.lanes // AXES, AXES, self.slots)

    def narrowed(self, total_weight: int) -> "Layout":
        """Give slots that just hold a sum whose absolute integer weights add up to this."""
        return _with_slot_bits(self, _VALUE_BITS + total_weight.bit_length())

    @property
    def blocks(self) -> list[range]:
        """The rows of each output ciphertext."""
        return self.blocks_of(self.rows)

    def blocks_of(self, rows: int) -> list[range]:
        """The same for a vector of another length, made from the same inputs."""
        starts = range(0, rows, self.block_rows)
        return [range(start, min(start + self.block_rows, rows)) for start in starts]

    def encode(self, values: Sequence[float]) -> list[list[int]]:
        """Scale a vector, and cut it into rows."""
        scaled = [encode_value(value) for value in values]
        return [scaled[start : start + self.lanes] for start in range(0, len(scaled), self.lanes)]

    def pack(self, block: Sequence[Sequence[int]]) -> int:
        """Pack signed entries, given row by row. An input is a block of one row."""
        return sum(
            entry << self._offset(row, lane)
            for row, entries in enumerate(block)
            for lane, entry in enumerate(entries)
        )

    def unpack(self, packed: int, rows: int) -> list[list[int]]:
        """Undo `pack`. Refuses a number that no block packs to, and shows nothing of it."""
        half = 1 << (self.slot_bits - 1)
        raised = packed + self.pack([[half] * self.lanes] * rows)
        block = [
            [(raised >> self._offset(row, lane)) % (2 * half) - half for lane in range(self.lanes)]
            for row in range(rows)
        ]
        if self.pack(block) != packed:
            raise RejectedError("outside_packed_range")
        return block

    def _offset(self, row: int, lane: int) -> int:
        return lane * self.lane_bits + row * self.slot_bits


@functools.lru_cache(maxsize=64)
def _with_slot_bits(layout: Layout, bits: int) -> Layout:
    return replace(layout, slot_bits=bits)
