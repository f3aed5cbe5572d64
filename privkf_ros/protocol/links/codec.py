"""The bytes of each message (docs/formats.md). A length never depends on a value."""

import struct
from collections.abc import Callable, Sequence

from privkf_ros import rotations
from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.mac import SIGNET_BYTES
from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.errors import RejectedError
from privkf_ros.protocol.links.fields import (
    Reader,
    counted_bytes,
    matrix_bytes,
    observation_bytes,
    require_marks,
    row_bytes,
)
from privkf_ros.protocol.links.greeting import Greeting, greeting_bytes, read_greeting
from privkf_ros.protocol.links.messages import (
    Attitude,
    Checks,
    Ciphertexts,
    Comparison,
    Contribution,
    Dispute,
    Excerpt,
    GlobalEstimate,
    Initial,
    LocalEstimate,
    Measurement,
    Message,
    Output,
    PlainReport,
    Receipt,
    Refresh,
    Relayed,
    Report,
    Value,
    Verdict,
    Voucher,
    require,
)
from privkf_ros.stamps import MAX_STAMP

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
    Relayed: 21,
    Excerpt: 22,
    Receipt: 23,
}
# In a later revision, these have a tag of their own, and more fields at the end.
FIRST, SECOND, THIRD = 1, 2, 3
_LATER_TAGS: dict[tuple[type, int], int] = {
    (Report, SECOND): 13,
    (PlainReport, SECOND): 14,
    (Output, THIRD): 15,
    (Report, THIRD): 16,
    (PlainReport, THIRD): 17,
    (Initial, THIRD): 18,
    (Refresh, THIRD): 19,
    (Checks, THIRD): 20,
}
_FORMS = {tag: (kind, FIRST) for kind, tag in _TAGS.items()}
_FORMS |= {tag: form for form, tag in _LATER_TAGS.items()}
_MAX_COMPARISONS = 2
# Beyond these, the arithmetic on a message could overflow.
_MAX_GAP, _LEAST_VARIANCE = 1e9, 1e-30
_HEAD, _MARK = struct.Struct(">Q?B"), struct.Struct(">Qd")
_ROUTING, _RECEIPT = struct.Struct(">BQQ"), struct.Struct(">3Q?")


def encode(message: Message, key: PublicKey, revision: int = THIRD) -> bytes:
    """Serialise, in the newest form that this revision has."""

    def ciphertexts(values: Ciphertexts) -> bytes:
        return bytes([len(values)]) + b"".join(map(key.to_bytes, values))

    match message:
        case Greeting():
            body = greeting_bytes(message)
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
        case Relayed(envelope):
            body = _ROUTING.pack(envelope.kind, envelope.session, envelope.sequence)
            body += counted_bytes(envelope.sender.encode())
            body += counted_bytes(envelope.receiver.encode()) + envelope.payload
        case Excerpt(epoch, run, start, data):
            body = struct.pack(">3Q", epoch, run, start) + data
        case Receipt(run, read, missing_until, has_given_up):
            body = _RECEIPT.pack(run, read, missing_until, has_given_up)
    for form in (THIRD, SECOND):
        if form <= revision and (tag := _LATER_TAGS.get((type(message), form))):
            return bytes([tag]) + body + _later_fields(message, form)
    return bytes([_TAGS[type(message)]]) + body


def decode(data: bytes, key: PublicKey) -> Message:
    """Undo `encode`. Raises RejectedError, and nothing else, for any other bytes."""
    reader = Reader(data)
    message = _read_message(reader, key)
    require(reader.remaining == 0)
    return message


def _contribution(part: Contribution[Value], values: Callable[[Sequence[Value]], bytes]) -> bytes:
    return _HEAD.pack(part.next_due, part.on_clock, len(part.measurements)) + b"".join(
        struct.pack(">Q", each.stamp) + observation_bytes(each.observation) + values(each.values)
        for each in part.measurements
    )


def _later_fields(message: Message, form: int) -> bytes:
    if isinstance(message, Output):
        stamps = struct.pack(f">{len(message.rows_measured)}Q", *message.rows_measured)
        flags = struct.pack(">???", message.has_proof, message.is_held, message.lasting is not None)
        return stamps + flags + (b"" if message.lasting is None else matrix_bytes(message.lasting))
    if isinstance(message, Contribution):
        means = b"".join(_MARK.pack(each.age, each.samples) for each in message.measurements)
        held = struct.pack(">?", message.is_held) if form >= THIRD else b""
        voucher = message.voucher if isinstance(message, Report) and form >= THIRD else None
        return bytes([message.jumps]) + means + held + _voucher(voucher)
    if isinstance(message, Initial):
        return struct.pack(">QQ", message.epoch, message.name)
    if isinstance(message, Checks | Refresh):
        return struct.pack(">Q", message.run)
    return b""


def _voucher(voucher: Voucher | None) -> bytes:
    if voucher is None:
        return b""
    return struct.pack(">QQ", voucher.epoch, voucher.serial) + voucher.signet + voucher.numbers


def _comparison(each: Comparison) -> bytes:
    return (
        struct.pack(">HHBB", *each.sources, *each.jumps)
        + matrix_bytes(each.directions)
        + row_bytes(each.variances)
        + row_bytes(each.spreads)
    )


def _read_message(reader: Reader, key: PublicKey) -> Message:
    tag = reader.read(1)[0]
    require(tag in _FORMS)
    kind, form = _FORMS[tag]
    if kind is Report:
        report = Report(*_read_contribution(reader, lambda: reader.ciphertexts(key)))
        _read_marks(reader, report, form)
        if form >= THIRD and reader.remaining:
            epoch, serial, signet = reader.unsigned(), reader.unsigned(), reader.read(SIGNET_BYTES)
            report.voucher = Voucher(epoch, serial, signet, reader.rest())
        return report
    if kind is PlainReport:
        plain_report = PlainReport(*_read_contribution(reader, reader.row))
        _read_marks(reader, plain_report, form)
        return plain_report
    if kind is Greeting:
        return read_greeting(reader.rest())
    if kind is LocalEstimate:
        part = _read_contribution(reader, lambda: reader.ciphertexts(key))
        return LocalEstimate(*part, reader.matrix(), reader.stamp(), reader.matrix())
    if kind is Initial:
        covariance, rows = reader.matrix(), reader.ciphertexts(key)
        if form < THIRD:
            return Initial(covariance, rows)
        return Initial(covariance, rows, reader.unsigned(), reader.unsigned())
    if kind is Output:
        return _read_output(reader, key, form)
    if kind is Refresh:
        number, rows = reader.unsigned(), reader.ciphertexts(key)
        if form < THIRD:
            return Refresh(number, rows)
        return Refresh(number, rows, reader.unsigned())
    if kind is Relayed:
        return _read_relayed(reader)
    if kind is Excerpt:
        return Excerpt(reader.unsigned(), reader.unsigned(), reader.unsigned(), reader.rest())
    if kind is Receipt:
        return Receipt(*_RECEIPT.unpack(reader.read(_RECEIPT.size)))
    if kind is GlobalEstimate:
        return GlobalEstimate(reader.stamp(), reader.matrix(), reader.matrix())
    if kind is Checks:
        number, count, standings = reader.unsigned(), reader.unsigned(1), reader.counted_bytes()
        require(count <= _MAX_COMPARISONS)
        comparisons = [_read_comparison(reader, len(standings)) for _ in range(count)]
        blocks = reader.ciphertexts(key)
        run = reader.unsigned() if form >= THIRD else 0
        return Checks(number, standings, comparisons, blocks, run)
    if kind is Verdict:
        return Verdict(reader.unsigned(), reader.counted_bytes())
    if kind is Dispute:
        gap, *more = reader.row()
        require(0 <= gap < _MAX_GAP and not more)
        return Dispute(gap, reader.counted_bytes())
    stamp, entries, covariance = reader.stamp(), reader.row(), reader.matrix()
    quaternion = rotations.normalised(entries) if len(entries) == 4 else None
    if quaternion is None or covariance.shape != (3, 3):
        raise RejectedError("malformed")
    return Attitude(stamp, quaternion, covariance)


def _read_contribution(
    reader: Reader, read_values: Callable[[], Sequence[Value]]
) -> tuple[int, bool, list[Measurement[Value]]]:
    next_due, on_clock, count = _HEAD.unpack(reader.read(_HEAD.size))
    measurements = []
    for _ in range(count):
        stamp, observation, values = reader.stamp(), reader.observation(), read_values()
        if len(observation.matrix) != len(values):
            raise RejectedError("malformed")
        measurements.append(Measurement(stamp, observation, values))
    require(count and next_due <= MAX_STAMP)
    return next_due, on_clock, measurements


def _read_marks(reader: Reader, part: Contribution[object], form: int) -> None:
    if form < SECOND:
        return
    part.jumps = reader.unsigned(1)
    for measurement in part.measurements:
        age, samples = _MARK.unpack(reader.read(_MARK.size))
        require_marks(measurement.stamp, age, samples)
        measurement.age, measurement.samples = age, samples
    if form >= THIRD:
        part.is_held = bool(reader.unsigned(1))


def _read_relayed(reader: Reader) -> Relayed:
    kind, session, sequence = _ROUTING.unpack(reader.read(_ROUTING.size))
    sender, receiver = reader.counted_bytes(), reader.counted_bytes()
    require(sender.isascii() and receiver.isascii())
    envelope = Envelope(kind, sender.decode(), receiver.decode(), session, sequence, reader.rest())
    return Relayed(envelope)


def _read_output(reader: Reader, key: PublicKey, form: int) -> Output:
    run, number = reader.unsigned(), reader.unsigned()
    stamp, measured = reader.stamp(), reader.stamp()
    wants_refresh = bool(reader.unsigned(1))
    covariance, blocks = reader.matrix(), reader.ciphertexts(key)
    fields = run, number, stamp, measured, wants_refresh, covariance, blocks
    if form < THIRD:
        return Output(*fields, [measured] * len(covariance))
    rows_measured = [reader.stamp() for _ in covariance]
    has_proof, is_held, has_lasting = map(bool, reader.read(3))
    lasting = reader.matrix() if has_lasting else None
    require(lasting is None or lasting.shape == covariance.shape)
    return Output(*fields, rows_measured, lasting, is_held, has_proof)


def _read_comparison(reader: Reader, source_count: int) -> Comparison:
    first, second, *jumps = struct.unpack(">HHBB", reader.read(6))
    directions, variances, spreads = reader.matrix(), reader.row(), reader.row()
    require(first != second and max(first, second) < source_count)
    require(len(directions) == len(variances) == len(spreads))
    require(min(*variances, *spreads) > _LEAST_VARIANCE)
    return Comparison((first, second), (jumps[0], jumps[1]), directions, variances, spreads)
