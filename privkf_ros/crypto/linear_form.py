"""An encrypted vector that can be filtered for ever.

Multiplying a ciphertext adds fraction bits that nobody can remove without the private key. So the
vector is kept as `matrix @ terms`: a public float matrix, and ciphertexts that were never
multiplied. Linear maps change only the floats; each output multiplies the terms once.
"""

import itertools
from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from privkf_ros.crypto import fixed_point
from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.term import Mask, Matrix, Term
from privkf_ros.crypto.weighted_sum import WeightedSum, sizes
from privkf_ros.errors import RejectedError

# For a filter that never forgets, while no refresh comes.
MAX_TERMS = 65536
# Outputs whose refresh can still be used.
MAX_OUTSTANDING = 256
# Well below the coefficients' last bit, as a long prediction can make a coefficient grow again.
_FORGOTTEN = 2.0 ** -(fixed_point.COEFFICIENT_FRACTION_BITS + 12)
_MAX_MAGNIFICATION = 1e4  # of rounding errors, when open steps are undone


@dataclass(frozen=True, repr=False)
class OpenSteps:
    """Steps that are not yet part of a form, as they may be redone: carry @ x + gain @ terms."""

    carry: Matrix
    gain: Matrix
    terms: Sequence[Term]


@dataclass(frozen=True)
class _Output:
    number: int
    mask: Mask
    open_steps: OpenSteps | None


class LinearForm:
    """An encrypted vector of `layout.rows` entries, each with `layout.lanes` lanes."""

    def __init__(self, layout: Layout, start: Sequence[Term]) -> None:
        self._layout = layout
        self._matrix: Matrix = np.eye(layout.rows)
        self._terms = list(start)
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
        if len(self) > MAX_TERMS:
            raise RejectedError("too_many_terms")

    def forget(self, spared: Container[int] = ()) -> None:
        """Drop the terms whose weights have decayed, except those of these names.

        Raises if an output could overflow its slot.
        """
        kept = sizes(self._matrix, self._terms).max(axis=0) >= _FORGOTTEN
        for index in np.flatnonzero(~kept).tolist():
            kept[index] = self._terms[index].name in spared
        self._keep(kept)

    def output(self, number: int, mask: Mask, open_steps: OpenSteps | None = None) -> WeightedSum:
        """Give the vector, carried through `open_steps`. `number` counts up, for `refresh`."""
        matrix, terms = self._matrix, self._terms
        if open_steps:
            matrix = np.hstack([open_steps.carry @ matrix, open_steps.gain])
            terms = [*terms, *open_steps.terms]
        total = WeightedSum(self._layout, *_merged(matrix, terms), mask)
        self._last_output = number
        output = _Output(number, mask, open_steps)
        self._outstanding = [*self._outstanding, output][-MAX_OUTSTANDING:]
        self._since = np.concatenate([self._since, np.eye(len(matrix))[None]])[-MAX_OUTSTANDING:]
        return total

    def replaceable(self, open_steps: OpenSteps | None) -> int:
        """Count the terms that a refresh of such an output would replace."""
        terms = set(self._terms)
        if open_steps:
            if _way_back(open_steps, _MAX_MAGNIFICATION) is None:
                return 0
            terms -= set(open_steps.terms)
        return len(terms)

    def refresh(self, number: int, rows: Sequence[Term], leeway: float = 1.0) -> bool:
        """Replace all that went into an output by that output, encrypted afresh.

        Returns False, and changes nothing, if a later refresh has already done so, or if rounding
        errors would be magnified by more than `leeway` times the limit.
        """
        index = next((i for i, out in enumerate(self._outstanding) if out.number == number), None)
        if index is None:
            return False
        output, columns = self._outstanding[index], self._since[index]
        # Taking the mask out again keeps it from piling up in the state.
        terms = [row.less(mask) for row, mask in zip(rows, output.mask.coarse, strict=True)]
        if open_steps := output.open_steps:
            if (back := _way_back(open_steps, leeway * _MAX_MAGNIFICATION)) is None:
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


def _merged(matrix: Matrix, terms: Sequence[Term]) -> tuple[Matrix, Sequence[Term]]:
    """Give each term one column. A refresh repeats those of the steps that were open."""
    if len(set(terms)) == len(terms):
        return matrix, terms
    places: dict[Term, int] = {}
    columns = [places.setdefault(term, len(places)) for term in terms]
    merged = np.zeros((len(places), len(matrix)))
    np.add.at(merged, columns, matrix.T)
    return merged.T, list(places)


def _way_back(open_steps: OpenSteps, limit: float) -> Matrix | None:
    """Invert `carry`, unless that would blow up rounding. Such steps soon forget old terms."""
    try:
        back: Matrix = np.linalg.inv(open_steps.carry)
    except np.linalg.LinAlgError:
        return None
    return back if np.abs(back).max() < limit else None
