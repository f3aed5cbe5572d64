"""The bytes of each message (docs/formats.md). A length never depends on a value."""

import json
import struct
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from privkf_ros import rotations
from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.errors import RejectedError
from privkf_ros.protocol.links.fields import (
    Reader,
    counted_bytes,
    matrix_bytes,
    observation_bytes,
    row_bytes,
)
from privkf_ros.protocol.links.messages import (
    MAX_OFFER,
    MAX_PACE,
    MAX_PROBLEM_LENGTH,
    MAX_PROBLEMS,
    Attitude,
    Checks,
    Ciphertexts,
    Comparison,
    Contribution,
    Dispute,
    GlobalEstimate,
    Greeting,
    Initial,
    LocalEstimate,
    Measurement,
    Message,
    Output,
    PlainReport,
    Refresh,
    Report,
    Verdict,
    require,
)
from privkf_ros.stamps import MAX_STAMP
from privkf_ros.text import printable

_TAGS: dict[type, int] = {
    Greeting: 1,
    Report: 2,
    Initial: 3,
    Output: 4,
    Refresh: 5,
    PlainReport: 6,
    LocalEstimate: 7,
    GlobalEstimate: 8,
    Attitude: 9,
    Checks: 10,
    Verdict: 11,
    Dispute: 12,
}
# Revision 2 of these has tags of its own.
_MARKED_TAGS: dict[type, int] = {Report: 13, PlainReport: 14}
_MAX_COMPARISONS = 2
_HEAD, _MARK = struct.Struct(">Q?B"), struct.Struct(">Qd")
_SINGLE_SAMPLE = _MARK.pack(0, 1)


def encode(message: Message, key: PublicKey) -> bytes:
    """Serialise."""

    def ciphertexts(values: Ciphertexts) -> bytes:
        return bytes([len(values)]) + b"".join(map(key.to_bytes, values))

    match message:
        case Greeting():
            body = json.dumps(vars(message)).encode()
        case Report():
            body = _contribution(message, ciphertexts)
        case PlainReport():
            body = _contribution(message, row_bytes)
        case LocalEstimate():
            body = _contribution(message, ciphertexts) + matrix_bytes(message.seen)
            body += struct.pack(">Q", message.prior_stamp) + matrix_bytes(message.carry)
        case Initial(covariance, rows):
            body = matrix_bytes(covariance) + ciphertexts(rows)
        case Output(run, number, stamp, measured, wants_refresh, covariance, blocks):
            body = struct.pack(">4Q?", run, number, stamp, measured, wants_refresh)
            body += matrix_bytes(covariance) + ciphertexts(blocks)
        case Refresh(number, rows):
            body = struct.pack(">Q", number) + ciphertexts(rows)
        case GlobalEstimate(stamp, state, covariance):
            body = struct.pack(">Q", stamp) + matrix_bytes(state) + matrix_bytes(covariance)
        case Attitude(stamp, quaternion, covariance):
            body = struct.pack(">Q", stamp) + row_bytes(quaternion) + matrix_bytes(covariance)
        case Checks(number, standings, comparisons, blocks):
            body = struct.pack(">QB", number, len(comparisons)) + counted_bytes(standings)
            body += b"".join(map(_comparison, comparisons)) + ciphertexts(blocks)
        case Verdict(number, rulings):
            body = struct.pack(">Q", number) + counted_bytes(rulings)
        case Dispute(gap, members):
            body = row_bytes([gap]) + counted_bytes(members)
    if isinstance(message, Report | PlainReport) and message.jumps is not None:
        return bytes([_MARKED_TAGS[type(message)]]) + body + _marks(message, message.jumps)
    return bytes([_TAGS[type(message)]]) + body


def decode(data: bytes, key: PublicKey) -> Message:
    """Undo `encode`. Raises RejectedError, and nothing else, for any other bytes."""
    reader = Reader(data)
    message = _read_message(reader, key)
    require(reader.remaining == 0)
    return message


def _contribution(part: Contribution, values: Callable[[Sequence[Any]], bytes]) -> bytes:
    return _HEAD.pack(part.next_due, part.on_clock, len(part.measurements)) + b"".join(
        struct.pack(">Q", each.stamp) + observation_bytes(each.observation) + values(each.values)
        for each in part.measurements
    )


def _marks(part: Contribution, jumps: int) -> bytes:
    return bytes([jumps]) + b"".join(_MARK.pack(m.age, m.samples) for m in part.measurements)


def _comparison(each: Comparison) -> bytes:
    return (
        struct.pack(">HHBB", *each.sources, *each.jumps)
        + matrix_bytes(each.directions)
        + row_bytes(each.variances)
        + row_bytes(each.spreads)
    )


def _read_message(reader: Reader, key: PublicKey) -> Message:
    tag = reader.read(1)[0]
    if tag == _MARKED_TAGS[Report]:
        return _read_marked(Report, reader, lambda: reader.ciphertexts(key))
    if tag == _MARKED_TAGS[PlainReport]:
        return _read_marked(PlainReport, reader, reader.row)
    if tag == _TAGS[Report]:
        return Report(*_read_contribution(reader, lambda: reader.ciphertexts(key)))
    if tag == _TAGS[Greeting]:
        return _read_greeting(reader.read(reader.remaining))
    if tag == _TAGS[PlainReport]:
        return PlainReport(*_read_contribution(reader, reader.row))
    if tag == _TAGS[LocalEstimate]:
        part = _read_contribution(reader, lambda: reader.ciphertexts(key))
        return LocalEstimate(*part, reader.matrix(), reader.stamp(), reader.matrix())
    if tag == _TAGS[Initial]:
        return Initial(reader.matrix(), reader.ciphertexts(key))
    if tag == _TAGS[Output]:
        head = reader.unsigned(), reader.unsigned(), reader.stamp(), reader.stamp()
        return Output(*head, bool(reader.unsigned(1)), reader.matrix(), reader.ciphertexts(key))
    if tag == _TAGS[Refresh]:
        return Refresh(reader.unsigned(), reader.ciphertexts(key))
    if tag == _TAGS[GlobalEstimate]:
        return GlobalEstimate(reader.stamp(), reader.matrix(), reader.matrix())
    if tag == _TAGS[Checks]:
        number, count, standings = reader.unsigned(), reader.unsigned(1), reader.counted_bytes()
        require(count <= _MAX_COMPARISONS)
        comparisons = [_read_comparison(reader, len(standings)) for _ in range(count)]
        return Checks(number, standings, comparisons, reader.ciphertexts(key))
    if tag == _TAGS[Verdict]:
        return Verdict(reader.unsigned(), reader.counted_bytes())
    if tag == _TAGS[Dispute]:
        gap, *more = reader.row()
        require(0 <= gap < 1e9 and not more)
        return Dispute(gap, reader.counted_bytes())
    require(tag == _TAGS[Attitude])
    stamp, entries, covariance = reader.stamp(), reader.row(), reader.matrix()
    quaternion = rotations.normalised(entries) if len(entries) == 4 else None
    if quaternion is None or covariance.shape != (3, 3):
        raise RejectedError("malformed")
    return Attitude(stamp, quaternion, covariance)


def _read_contribution(
    reader: Reader, read_values: Callable[[], Sequence[Any]]
) -> tuple[int, bool, list[Measurement]]:
    next_due, on_clock, count = _HEAD.unpack(reader.read(_HEAD.size))
    measurements = []
    for _ in range(count):
        stamp, observation, values = reader.stamp(), reader.observation(), read_values()
        if len(observation.matrix) != len(values):
            raise RejectedError("malformed")
        measurements.append(Measurement(stamp, observation, values))
    require(count and next_due <= MAX_STAMP)
    return next_due, on_clock, measurements


def _read_marked(
    kind: type[Report | PlainReport], reader: Reader, read_values: Callable[[], Sequence[Any]]
) -> Report | PlainReport:
    next_due, on_clock, measurements = _read_contribution(reader, read_values)
    marks = reader.read(1 + _MARK.size * len(measurements))
    if marks[1:] != _SINGLE_SAMPLE:
        for index, (age, samples) in enumerate(_MARK.iter_unpack(marks[1:])):
            require(age <= measurements[index].stamp and 1 <= samples <= 1e9)
            measurements[index] = replace(measurements[index], age=age, samples=samples)
    return kind(next_due, on_clock, measurements, jumps=marks[0])


def _read_comparison(reader: Reader, source_count: int) -> Comparison:
    first, second, *jumps = struct.unpack(">HHBB", reader.read(6))
    directions, variances, spreads = reader.matrix(), reader.row(), reader.row()
    require(first != second and max(first, second) < source_count)
    require(len(directions) == len(variances) == len(spreads) and min(*variances, *spreads) > 1e-30)
    return Comparison((first, second), (jumps[0], jumps[1]), directions, variances, spreads)


def _read_greeting(data: bytes) -> Greeting:
    try:
        fields = json.loads(data)
        return Greeting(
            {str(name): str(value) for name, value in fields["terms"].items()},
            [str(name) for name in fields["differing"]],
            int(fields["lanes"]),
            bool(fields["wants_initial"]),
            bool(fields["epochs_differ"]),
            int(fields["abandoned_run"]),
            int(fields.get("revision", 1)),
            int(fields.get("resets", 0)),
            max(0.0, min(MAX_OFFER, float(fields.get("offered", 0)))),
            max(1.0, min(MAX_PACE, float(fields.get("pace", 1)))),
            {str(name): str(frame) for name, frame in fields.get("frames", {}).items()},
            float(fields.get("clock", 0)),
            float(fields.get("echo", 0)),
            bool(fields.get("wants_problems")),
            [
                printable(str(each), MAX_PROBLEM_LENGTH)
                for each in fields.get("problems", [])[:MAX_PROBLEMS]
            ],
        )
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise RejectedError("malformed") from None
