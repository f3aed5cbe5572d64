"""An encrypted vector that can be filtered for ever.

Multiplying a ciphertext adds fraction bits that nobody can remove without the private key. So the
vector is kept as `matrix @ inputs`: a public float matrix, and ciphertexts that were never
multiplied. Linear maps change only the floats; each output multiplies the inputs once.
"""

import functools
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from privkf_ros.crypto import fixed_point
from privkf_ros.crypto.encryptor import Encryptor
from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.paillier import Ciphertext, PublicKey, Split
from privkf_ros.errors import RejectedError

Matrix = NDArray[np.floating[Any]]

# For a filter that never forgets, while no refresh comes.
MAX_TERMS = 65536
# Outputs whose refresh can still be used.
MAX_OUTSTANDING = 256
# Well below the coefficients' last bit, as a long prediction can make a coefficient grow again.
_FORGOTTEN = 2.0 ** -(fixed_point.COEFFICIENT_FRACTION_BITS + 12)


@dataclass(frozen=True)
class _Output:
    number: int
    masks: list[list[int]]


class LinearForm:
    """An encrypted vector of `layout.rows` entries, each with `layout.lanes` lanes."""

    def __init__(self, key: PublicKey, layout: Layout, start: Sequence[Ciphertext]) -> None:
        self._key, self._layout = key, layout
        self._matrix: Matrix = np.eye(layout.rows)
        self._inputs = self._split(start)
        self._summands = np.ones(layout.rows)  # of each input; it bounds the input's size
        self._entered = np.zeros(layout.rows, np.int64)  # the last output before each input came
        self._last_output = 0
        self._outstanding: list[_Output] = []
        # What each outstanding output has been multiplied by since it was sent.
        self._since: Matrix = np.empty((0, layout.rows, layout.rows))

    def __len__(self) -> int:
        return len(self._inputs)

    def transform(self, matrix: Matrix) -> None:
        """x = matrix @ x."""
        self._matrix = matrix @ self._matrix
        self._since = matrix @ self._since

    def add_means(self, gain: Matrix, inputs: Sequence[Sequence[Ciphertext]]) -> None:
        """x += gain @ y, where y[i] is the mean of inputs[i]. Each mean becomes one term."""
        summands = np.array([len(alike) for alike in inputs], dtype=np.float64)
        sums = [functools.reduce(self._key.add, alike) for alike in inputs]
        self._append(gain / summands, sums, summands, self._last_output)

    def check_budget(self) -> None:
        """Drop what the filter has forgotten. Raises if an output could overflow its slot."""
        sizes = np.abs(self._matrix) * self._summands
        if not sizes.sum(axis=1).max() < fixed_point.MAX_TOTAL_GAIN:  # true for NaN too
            raise RejectedError("over_bit_budget")
        self._keep(sizes.max(axis=0) >= _FORGOTTEN)
        if len(self) > MAX_TERMS:
            raise RejectedError("too_many_terms")

    def output(self, number: int, encryptor: Encryptor) -> list[Ciphertext]:
        """Evaluate, pack, mask and re-randomise. `number` counts up, and names it for `refresh`."""
        self.check_budget()
        layout, key = self._layout, self._key
        masks = [[_draw_mask() for _ in range(layout.lanes)] for _ in range(layout.rows)]
        ciphertexts = []
        for block in layout.blocks:
            packed = key.weighted_sum(self._terms(block))
            mask = encryptor.encrypt(layout.pack([masks[row] for row in block]))
            ciphertexts.append(key.add(packed, mask))
        self._last_output = number
        self._outstanding = [*self._outstanding, _Output(number, masks)][-MAX_OUTSTANDING:]
        self._since = np.concatenate([self._since, np.eye(layout.rows)[None]])[-MAX_OUTSTANDING:]
        return ciphertexts

    @property
    def last_mask(self) -> Matrix:
        """What `output` last added to each entry. It is the aggregator's secret."""
        masks = self._outstanding[-1].masks
        return np.array([[fixed_point.decode_output(mask) for mask in row] for row in masks])

    def refresh(self, number: int, rows: Sequence[Ciphertext]) -> bool:
        """Replace all that went into an output by that output, encrypted afresh.

        Returns False, and changes nothing, if a later refresh has already done so.
        """
        index = next((i for i, out in enumerate(self._outstanding) if out.number == number), None)
        if index is None:
            return False
        # Taking the mask out again keeps it from piling up in the state.
        unmasked = [
            self._key.add_plain(row, -self._layout.pack([[_to_value_scale(m) for m in masks]]))
            for row, masks in zip(rows, self._outstanding[index].masks, strict=True)
        ]
        self._append(self._since[index], unmasked, np.ones(len(unmasked)), number)
        self._keep(self._entered >= number)
        self._outstanding, self._since = self._outstanding[index + 1 :], self._since[index + 1 :]
        return True

    def _terms(self, block: range) -> Iterator[tuple[int, Split]]:
        """Give each input with one weight that puts it into the slots of all the block's rows."""
        columns = self._matrix[block.start : block.stop].T.tolist()
        for column, term in zip(columns, self._inputs, strict=True):
            weight = self._layout.pack([[fixed_point.encode_coefficient(c)] for c in column])
            yield weight, term

    def _append(
        self, columns: Matrix, inputs: Sequence[Ciphertext], summands: Matrix, entered: int
    ) -> None:
        self._inputs = np.concatenate([self._inputs, self._split(inputs)])
        self._matrix = np.concatenate([self._matrix, columns], axis=1)
        self._summands = np.concatenate([self._summands, summands])
        self._entered = np.concatenate([self._entered, [entered] * len(inputs)])

    def _split(self, inputs: Sequence[Ciphertext]) -> NDArray[np.object_]:
        return np.fromiter(map(self._key.split, inputs), dtype=object, count=len(inputs))

    def _keep(self, kept: NDArray[np.bool_]) -> None:
        if not kept.all():
            self._matrix, self._inputs = self._matrix[:, kept], self._inputs[kept]
            self._summands, self._entered = self._summands[kept], self._entered[kept]


def _draw_mask() -> int:
    return secrets.randbits(fixed_point.MASK_BITS + 1) - (1 << fixed_point.MASK_BITS)


def _to_value_scale(output: int) -> int:
    return fixed_point.encode_value(fixed_point.decode_output(output))
