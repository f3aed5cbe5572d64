"""An encrypted vector that can be filtered for ever.

Multiplying a ciphertext adds fraction bits that nobody can remove without the private key. So the
vector is kept as `matrix @ inputs`: a public float matrix, and ciphertexts that were never
multiplied. Linear maps change only the floats; each output multiplies the inputs once.
"""

import itertools
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from privkf_ros.crypto import fixed_point
from privkf_ros.crypto.encryptor import Encryptor
from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.paillier import Ciphertext, PublicKey, Split
from privkf_ros.errors import RejectedError

Matrix: TypeAlias = NDArray["np.floating[Any]"]  # quoted for numpy 1.21

# For a filter that never forgets, while no refresh comes.
MAX_TERMS = 65536
# Outputs whose refresh can still be used.
MAX_OUTSTANDING = 256
# Well below the coefficients' last bit, as a long prediction can make a coefficient grow again.
_FORGOTTEN = 2.0 ** -(fixed_point.COEFFICIENT_FRACTION_BITS + 12)
_MAX_MAGNIFICATION = 1e4  # of rounding errors, when open steps are undone
_ZERO = Ciphertext(1)  # encrypted with a randomiser of 1


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """A ciphertext that was never multiplied: one input, or the sum of several."""

    split: Split
    summands: int = 1  # it bounds the plaintext's size

    @classmethod
    def sum_of(cls, key: PublicKey, inputs: Sequence[Ciphertext]) -> "Term":
        return cls(key.split(key.add_all(inputs)), len(inputs))

    @classmethod
    def known(cls, key: PublicKey, layout: Layout, lanes: Sequence[float]) -> "Term":
        """Enter one row of plain values. Only the output's own randomiser hides them."""
        plaintext = layout.pack([[fixed_point.encode_value(value) for value in lanes]])
        return cls(key.split(key.add_plain(_ZERO, plaintext)))


@dataclass(frozen=True, repr=False)
class OpenSteps:
    """Steps that are not yet part of a form, as they may be redone: carry @ x + gain @ terms."""

    carry: Matrix
    gain: Matrix
    terms: Sequence[Term]


@dataclass(frozen=True)
class _Output:
    number: int
    masks: list[list[int]]
    open_steps: OpenSteps | None


class LinearForm:
    """An encrypted vector of `layout.rows` entries, each with `layout.lanes` lanes."""

    def __init__(self, key: PublicKey, layout: Layout, start: Sequence[Ciphertext]) -> None:
        self._key, self._layout = key, layout
        self._matrix: Matrix = np.eye(layout.rows)
        self._terms = [Term(key.split(row)) for row in start]
        self._entered = np.zeros(layout.rows, np.int64)  # the last output before each term came
        self._last_output = 0
        self._outstanding: list[_Output] = []
        # What the vector has been multiplied by since each outstanding output was sent.
        self._since: Matrix = np.empty((0, layout.rows, layout.rows))

    def __len__(self) -> int:
        return len(self._terms)

    def transform(self, matrix: Matrix) -> None:
        """x = matrix @ x."""
        self._matrix = matrix @ self._matrix
        self._since = matrix @ self._since

    def add(self, gain: Matrix, terms: Sequence[Term]) -> None:
        """x += gain @ terms."""
        self._append(gain, terms, self._last_output)

    def add_means(self, gain: Matrix, inputs: Sequence[Sequence[Ciphertext]]) -> None:
        """x += gain @ y, where y[i] is the mean of inputs[i]. Each mean becomes one term."""
        terms = [Term.sum_of(self._key, alike) for alike in inputs]
        self.add(gain / [term.summands for term in terms], terms)

    def check_budget(self) -> None:
        """Drop what the filter has forgotten. Raises if an output could overflow its slot."""
        self._keep(_sizes(self._matrix, self._terms).max(axis=0) >= _FORGOTTEN)
        if len(self) > MAX_TERMS:
            raise RejectedError("too_many_terms")

    def output(
        self, number: int, encryptor: Encryptor, open_steps: OpenSteps | None = None
    ) -> list[Ciphertext]:
        """Evaluate the vector, carried through `open_steps`. `number` counts up, for `refresh`."""
        self.check_budget()
        matrix, terms = self._matrix, self._terms
        if open_steps:
            columns = np.hstack([open_steps.carry @ matrix, open_steps.gain])
            matrix, terms = _merged(columns, [*terms, *open_steps.terms])
        ciphertexts, masks = evaluate(self._key, self._layout, matrix, terms, encryptor)
        self._last_output = number
        output = _Output(number, masks, open_steps)
        self._outstanding = [*self._outstanding, output][-MAX_OUTSTANDING:]
        self._since = np.concatenate([self._since, np.eye(len(matrix))[None]])[-MAX_OUTSTANDING:]
        return ciphertexts

    @property
    def last_mask(self) -> Matrix:
        """What `output` last added to each entry. It is the aggregator's secret."""
        masks = self._outstanding[-1].masks
        return np.array([[fixed_point.decode_output(mask) for mask in row] for row in masks])

    def replaceable(self, open_steps: OpenSteps | None) -> int:
        """Count the terms that a refresh of such an output would replace."""
        if open_steps is None:
            return len(self)
        if _way_back(open_steps) is None:
            return 0
        return len({*self._terms} - {*open_steps.terms})

    def refresh(self, number: int, rows: Sequence[Ciphertext]) -> bool:
        """Replace all that went into an output by that output, encrypted afresh.

        Returns False, and changes nothing, if a later refresh has already done so.
        """
        index = next((i for i, out in enumerate(self._outstanding) if out.number == number), None)
        if index is None:
            return False
        key = self._key
        output, columns = self._outstanding[index], self._since[index]
        # Taking the mask out again keeps it from piling up in the state.
        terms = []
        for row, masks in zip(rows, output.masks, strict=True):
            mask = self._layout.pack([[_to_value_scale(lane) for lane in masks]])
            terms.append(Term(key.split(key.add_plain(row, -mask))))
        if open_steps := output.open_steps:
            if (back := _way_back(open_steps)) is None:
                return False
            columns = columns @ np.hstack([back, -back @ open_steps.gain])
            terms += open_steps.terms
        self._append(columns, terms, number)
        self._keep(self._entered >= number)
        self._outstanding, self._since = self._outstanding[index + 1 :], self._since[index + 1 :]
        return True

    def _append(self, columns: Matrix, terms: Sequence[Term], entered: int) -> None:
        self._terms = [*self._terms, *terms]
        self._matrix = np.concatenate([self._matrix, columns], axis=1)
        self._entered = np.concatenate([self._entered, np.full(len(terms), entered)])

    def _keep(self, kept: NDArray[np.bool_]) -> None:
        if not kept.all():
            self._matrix, self._entered = self._matrix[:, kept], self._entered[kept]
            self._terms = list(itertools.compress(self._terms, kept))


def evaluate(
    key: PublicKey, layout: Layout, matrix: Matrix, terms: Sequence[Term], encryptor: Encryptor
) -> tuple[list[Ciphertext], list[list[int]]]:
    """Compute matrix @ terms; pack, mask and re-randomise it. Gives the masks too."""
    _sizes(matrix, terms)
    masks = [[_draw_mask() for _ in range(layout.lanes)] for _ in matrix]
    ciphertexts = []
    for block in layout.blocks_of(len(matrix)):
        # One weight puts a term into the slots of all the block's rows.
        weights = (
            layout.pack([[fixed_point.encode_coefficient(entry)] for entry in column])
            for column in matrix[block.start : block.stop].T.tolist()
        )
        packed = key.weighted_sum(zip(weights, (term.split for term in terms), strict=True))
        mask = encryptor.encrypt(layout.pack([masks[row] for row in block]))
        ciphertexts.append(key.add(packed, mask))
    return ciphertexts, masks


def _sizes(matrix: Matrix, terms: Sequence[Term]) -> Matrix:
    """Bound each product. Raises if their sum could overflow a slot."""
    sizes: Matrix = np.abs(matrix) * [term.summands for term in terms]
    if not sizes.sum(axis=1).max() < fixed_point.MAX_TOTAL_GAIN:  # true for NaN too
        raise RejectedError("over_bit_budget")
    return sizes


def _merged(matrix: Matrix, terms: Sequence[Term]) -> tuple[Matrix, list[Term]]:
    """Give each term one column."""
    places: dict[Term, int] = {}
    columns = [places.setdefault(term, len(places)) for term in terms]
    merged = np.zeros((len(places), len(matrix)))
    np.add.at(merged, columns, matrix.T)
    return merged.T, list(places)


def _way_back(open_steps: OpenSteps) -> Matrix | None:
    """Invert `carry`, unless that would blow up rounding. Such steps soon forget old terms."""
    try:
        back: Matrix = np.linalg.inv(open_steps.carry)
    except np.linalg.LinAlgError:
        return None
    return back if np.abs(back).max() < _MAX_MAGNIFICATION else None


def _draw_mask() -> int:
    return secrets.randbits(fixed_point.MASK_BITS + 1) - (1 << fixed_point.MASK_BITS)


def _to_value_scale(output: int) -> int:
    return fixed_point.encode_value(fixed_point.decode_output(output))
