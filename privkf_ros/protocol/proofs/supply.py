"""The terms that one report supplies: its values, and the noise that may have to hide them.

Noise that the aggregator picks would be a free shift. So with proofs the source draws it, and sends
it under a veil that only the query can lift. Each number has a place in its report:

    | values | the guard's cover | blinding for a first check | for a second | an output's mask |
"""

import functools
import operator
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from privkf_ros.crypto import noise
from privkf_ros.crypto.fixed_point import MAX_VALUE, Layout, encode_value
from privkf_ros.crypto.mac import TAG_BYTES, Pads
from privkf_ros.crypto.paillier import Ciphertext
from privkf_ros.crypto.term import Mask, Meaning, Term
from privkf_ros.estimation.kalman import Observation
from privkf_ros.privacy.margin import BLINDING, CHECKS_PER_READING
from privkf_ros.protocol.links.messages import Contribution, Report, Voucher, require
from privkf_ros.protocol.proofs.axes import observed_axes
from privkf_ros.protocol.proofs.label import label_bytes
from privkf_ros.protocol.proofs.names import NAME_BYTES

_DRAW_BYTES = 8
_VALUE, _COVER, _FIRST_BLINDING = 0, 1, 2
# Of each kind of draw, in standard deviations of the reading.
DRAW_SCALES = {_COVER: 1.0} | {_FIRST_BLINDING + n: BLINDING for n in range(CHECKS_PER_READING)}
_KINDS = 1 + len(DRAW_SCALES)
_MASK_PARTS = 2
_LARGEST_DRAW = MAX_VALUE / 2  # its veil takes the other half


class Row(NamedTuple):
    """One row of a reading. It stands where a report had a ciphertext."""

    supply: "Supply"
    part: int  # which of the report's measurements
    line: int  # which row of that
    place: int  # among all the report's rows

    def value(self) -> Term:
        return self.supply.term(_VALUE, self)

    def cover(self) -> Term:
        """Noise with the reading's own R."""
        return self.supply.term(_COVER, self)

    def blinding(self, earlier_checks: int) -> Term:
        return self.supply.term(_FIRST_BLINDING + earlier_checks, self)


class Supply:
    """A subclass says where the terms come from."""

    def __init__(self, source: str, part: Contribution[object], layout: Layout) -> None:
        self.source, self._part, self._layout = source, part, layout
        self._rows = row_count(part)

    def as_rows(self) -> Contribution[Row]:
        part, measurements, first = self._part, [], 0
        for index, each in enumerate(part.measurements):
            rows = [Row(self, index, line, first + line) for line in range(len(each.values))]
            measurements.append(each.holding(rows, each.observation))
            first += len(rows)
        return Contribution(
            part.next_due, part.on_clock, measurements, jumps=part.jumps, is_held=part.is_held
        )

    def term(self, kind: int, row: Row) -> Term:
        raise NotImplementedError

    def mask(self) -> Mask:
        first, rows = _KINDS * self._rows, self._layout.rows
        terms = [self._draw(first + index) for index in range(_MASK_PARTS * rows)]
        return Mask(terms[:rows], terms[rows:])

    @property
    def signed_label(self) -> bytes:
        """The signet, and then the label."""
        raise NotImplementedError

    def _draw(self, place: int) -> Term:
        raise NotImplementedError


class UntaggedSupply(Supply):
    """Without proofs, the aggregator draws the noise."""

    def __init__(self, source: str, report: Contribution[Ciphertext], layout: Layout) -> None:
        super().__init__(source, report, layout)
        self._measurements = report.measurements
        self._drawn: dict[tuple[int, int], list[list[int]]] = {}

    def term(self, kind: int, row: Row) -> Term:
        measurement = self._measurements[row.part]
        if kind == _VALUE:
            return Term(measurement.values[row.line])
        if (kind, row.part) not in self._drawn:
            draws = draw_noise(measurement.observation, DRAW_SCALES[kind], self._layout)
            self._drawn[kind, row.part] = draws
        return Term(plain=self._layout.pack([self._drawn[kind, row.part][row.line]]))


class TaggedSupply(Supply):
    """The aggregator's, with proofs. The voucher has all tags, and then all veiled draws."""

    def __init__(self, source: str, report: Report, voucher: Voucher, layout: Layout) -> None:
        super().__init__(source, report, layout)
        self.voucher, self._measurements = voucher, report.measurements
        self._first_name = _first_name(voucher.signet)
        self._draws_start = place_count(report, layout) * TAG_BYTES

    @functools.cached_property
    def signed_label(self) -> bytes:
        return self.voucher.signet + label_bytes(self.voucher.serial, self._part)

    def term(self, kind: int, row: Row) -> Term:
        measurement = self._measurements[row.part]
        if kind == _VALUE:
            name = self._first_name + row.place
            term = Term(measurement.values[row.line], 0, self._tag(row.place), name)
        else:
            term = self._draw(kind * self._rows + row.place)
        term.axis = observed_axes(measurement.observation)[row.line]
        return term

    def _draw(self, place: int) -> Term:
        width = self._layout.lanes * _DRAW_BYTES
        start = self._draws_start + (place - self._rows) * width
        lanes = [
            int.from_bytes(self.voucher.numbers[at : at + _DRAW_BYTES], "big", signed=True)
            for at in range(start, start + width, _DRAW_BYTES)
        ]
        return Term(None, self._layout.pack([lanes]), self._tag(place), self._first_name + place)

    def _tag(self, place: int) -> int:
        start = place * TAG_BYTES
        return int.from_bytes(self.voucher.numbers[start : start + TAG_BYTES], "big")


class PadSupply(Supply):
    """The query's. It has the pads for the tags, the veils for the draws, and no value."""

    def __init__(
        self, source: str, serial: int, part: Contribution[None], pads: Pads, layout: Layout
    ) -> None:
        super().__init__(source, part, layout)
        self.serial, self._pads = serial, pads
        self._first_name = _first_name(pads.signet)

    def term(self, kind: int, row: Row) -> Term:
        measurement = self._part.measurements[row.part]
        observation = measurement.observation
        std = float(observation.noise[row.line, row.line]) ** 0.5
        if kind == _VALUE:
            time = measurement.stamp - measurement.age
            term = Term(None, 0, self._pads.pad(row.place), self._first_name + row.place)
            term.meaning = Meaning(std, observation.matrix[row.line], time)
        else:
            term = self._draw(kind * self._rows + row.place)
            term.meaning = Meaning(std * DRAW_SCALES[kind])
        term.axis = observed_axes(observation)[row.line]
        return term

    def _draw(self, place: int) -> Term:
        veil = self._layout.pack([self._pads.veils(place)])
        return Term(None, veil, self._pads.pad(place), self._first_name + place)


def row_count(part: Contribution[object]) -> int:
    """Count the rows of all its measurements."""
    return sum(len(each.values) for each in part.measurements)


def place_count(part: Contribution[object], layout: Layout) -> int:
    """Count the tags that a report has."""
    return _KINDS * row_count(part) + _MASK_PARTS * layout.rows


def require_whole(report: Report, voucher: Voucher, layout: Layout) -> None:
    """Drop a report whose voucher has too few numbers, or too many."""
    places = place_count(report, layout)
    draws = (places - row_count(report)) * layout.lanes
    require(len(voucher.numbers) == places * TAG_BYTES + draws * _DRAW_BYTES)


def draw_all_noise(observations: Sequence[Observation], layout: Layout) -> Iterator[list[int]]:
    """Give the lanes of each place between a report's values and its mask."""
    for scale in DRAW_SCALES.values():
        for observation in observations:
            yield from draw_noise(observation, scale, layout)


def draw_noise(observation: Observation, scale: float, layout: Layout) -> list[list[int]]:
    """Draw noise of scale^2 R for each lane, in the fixed-point scale."""
    root, lanes = _root(observation), layout.lanes
    unit = noise.gaussian(scale, len(root) * lanes)
    by_lane = [unit[lane::lanes] for lane in range(lanes)]
    return [[_encoded(sum(map(operator.mul, row, each))) for each in by_lane] for row in root]


def _encoded(draw: float) -> int:
    return encode_value(max(-_LARGEST_DRAW, min(draw, _LARGEST_DRAW)))


@functools.lru_cache(maxsize=64)  # a sensor has the same R every time
def _root(observation: Observation) -> list[list[float]]:
    root: list[list[float]] = np.linalg.cholesky(observation.noise).tolist()
    return root


def _first_name(signet: bytes) -> int:
    return int.from_bytes(signet[:NAME_BYTES], "big")
