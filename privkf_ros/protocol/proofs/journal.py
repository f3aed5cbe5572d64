"""The entries in which the aggregator says what it did, and their bytes (docs/formats.md)."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from privkf_ros.crypto.term import Matrix
from privkf_ros.crypto.weighted_sum import WeightedSum
from privkf_ros.protocol.links.fields import Reader, counted_bytes, tags_bytes
from privkf_ros.protocol.links.messages import require

_NAME_BYTES = _FLOAT_BYTES = 8
_COUNT_BYTES = 4


class Citation(NamedTuple):
    """A report, by its source's place in the sorted names, and its signed label."""

    source: int
    signed_label: bytes


@dataclass(frozen=True, repr=False)
class Claim:
    """What the aggregator says that some ciphertexts hold: matrix @ the terms of these names."""

    names: Sequence[int]
    matrix: Matrix
    tags: Sequence[int]  # the same sums of their tags

    @classmethod
    def of(cls, total: WeightedSum) -> "Claim":
        return cls([term.name for term in total.terms], total.matrix, total.tags())


class CitedReading(NamedTuple):
    """One measurement of a report, as it goes into a check."""

    report: Citation
    part: int
    earlier_checks: int


@dataclass(frozen=True, repr=False)
class CitedDifference:
    """Each instant lists places in `readings`: the one, and then the other source's."""

    sources: tuple[int, int]
    readings: Sequence[CitedReading]
    instants: Sequence[bytes]


@dataclass(frozen=True)
class Start:
    """It started from the query's initial state of this name."""

    name: int


@dataclass(frozen=True, repr=False)
class Distrust:
    """It widened P, as this report's source had misled the state."""

    report: Citation


@dataclass(frozen=True, repr=False)
class Step:
    """It fused some reports, and moved the present on to the newest of those and `withheld`."""

    fused: Sequence[Citation]
    withheld: Sequence[Citation]


@dataclass(frozen=True, repr=False)
class Sent:
    """It sent an output. One that is only a prediction has no ciphertext, and no claim."""

    number: int
    claim: Claim | None


@dataclass(frozen=True)
class Refreshed:
    """It took the query's refresh of this output."""

    number: int


@dataclass(frozen=True, repr=False)
class Round:
    """It sent a round of checks."""

    number: int
    differences: Sequence[CitedDifference]
    claim: Claim


Entry = Start | Distrust | Step | Sent | Refreshed | Round
_KINDS = Start, Distrust, Step, Sent, Refreshed, Round


def entry_bytes(entry: Entry) -> bytes:
    """Serialise."""
    match entry:
        case Start(number) | Refreshed(number):
            body = struct.pack(">Q", number)
        case Distrust(report):
            body = _citation(report)
        case Step(fused, withheld):
            body = _citations(fused) + _citations(withheld)
        case Sent(number, claim):
            body = struct.pack(">Q", number) + (_claim(claim) if claim else b"")
        case Round(number, differences, claim):
            body = struct.pack(">QB", number, len(differences))
            body += b"".join(map(_difference, differences)) + _claim(claim)
    return bytes([_KINDS.index(type(entry))]) + body


def read_entry(data: bytes) -> Entry:
    """Undo `entry_bytes`. Raises RejectedError, and nothing else, for any other bytes."""
    reader = Reader(data)
    entry = _read_entry(reader)
    require(not reader.remaining)
    return entry


def _citation(report: Citation) -> bytes:
    return struct.pack(">H", report.source) + counted_bytes(report.signed_label)


def _citations(reports: Sequence[Citation]) -> bytes:
    return len(reports).to_bytes(_COUNT_BYTES, "big") + b"".join(map(_citation, reports))


def _claim(claim: Claim) -> bytes:
    count = len(claim.names)
    names = struct.pack(f">I{count}Q", count, *claim.names)
    return tags_bytes(claim.tags) + names + claim.matrix.astype(">f8").tobytes()


def _difference(difference: CitedDifference) -> bytes:
    readings, instants = difference.readings, difference.instants
    return b"".join(
        [
            struct.pack(">HHBB", *difference.sources, len(readings), len(instants)),
            *(_citation(each.report) + bytes(each[1:]) for each in readings),
            *map(counted_bytes, instants),
        ]
    )


def _read_entry(reader: Reader) -> Entry:
    index = reader.unsigned(1)
    require(index < len(_KINDS))
    kind = _KINDS[index]
    if kind is Start:
        return Start(reader.unsigned())
    if kind is Distrust:
        return Distrust(_read_citation(reader))
    if kind is Step:
        return Step(_read_citations(reader), _read_citations(reader))
    if kind is Sent:
        return Sent(reader.unsigned(), _read_claim(reader) if reader.remaining else None)
    if kind is Refreshed:
        return Refreshed(reader.unsigned())
    number = reader.unsigned()
    differences = [_read_difference(reader) for _ in range(reader.unsigned(1))]
    return Round(number, differences, _read_claim(reader))


def _read_citation(reader: Reader) -> Citation:
    return Citation(reader.unsigned(2), reader.counted_bytes())


def _read_citations(reader: Reader) -> list[Citation]:
    return [_read_citation(reader) for _ in range(reader.unsigned(_COUNT_BYTES))]


def _read_claim(reader: Reader) -> Claim:
    tags, count = reader.tags(), reader.unsigned(_COUNT_BYTES)
    require(tags and count)
    names = np.frombuffer(reader.read(count * _NAME_BYTES), ">u8").tolist()
    entries = np.frombuffer(reader.read(len(tags) * count * _FLOAT_BYTES), ">f8")
    return Claim(names, entries.astype(np.float64).reshape(len(tags), count), tags)


def _read_difference(reader: Reader) -> CitedDifference:
    first, second, reading_count, instant_count = struct.unpack(">HHBB", reader.read(6))
    readings = [
        CitedReading(_read_citation(reader), reader.unsigned(1), reader.unsigned(1))
        for _ in range(reading_count)
    ]
    instants = [reader.counted_bytes() for _ in range(instant_count)]
    return CitedDifference((first, second), readings, instants)
