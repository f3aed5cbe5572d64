"""What the roles say to each other, and its bytes inside a sealed envelope (docs/formats.md)."""

import json
import struct
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from privkf_ros.crypto.paillier import Ciphertext, PublicKey
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Observation
from privkf_ros.estimation.models import MAX_STATE_SIZE, Matrix

# The last stamp that a ROS header can hold.
MAX_STAMP = 2**31 * 10**9 - 1


@dataclass(frozen=True)
class Greeting:
    """Keeps a channel alive, and shows whether both ends run the same deployment."""

    terms: Mapping[str, str]
    lanes: int = 0  # from the aggregator: how many axes share a plaintext
    wants_initial: bool = False  # from the aggregator


@dataclass(frozen=True, repr=False)
class Measurement:
    """The paper's [[y]], with its H and R."""

    stamp: int
    observation: Observation
    values: Sequence[Ciphertext]  # one for each row of H


@dataclass(frozen=True, repr=False)
class Report:
    """Sensor to aggregator: its part in one step."""

    next_due: int  # the stamp at which the next report is expected
    measurements: Sequence[Measurement]

    @property
    def stamp(self) -> int:
        return max(measurement.stamp for measurement in self.measurements)


@dataclass(frozen=True, repr=False)
class Initial:
    """Query to aggregator: [[x_0]] and P_0."""

    covariance: Matrix
    rows: Sequence[Ciphertext]


@dataclass(frozen=True, repr=False)
class Output:
    """Aggregator to query: the packed, masked [[x_k]], and P_k."""

    number: int
    stamp: int
    covariance: Matrix
    blocks: Sequence[Ciphertext]


@dataclass(frozen=True, repr=False)
class Refresh:
    """Query to aggregator: an output, encrypted afresh."""

    number: int
    rows: Sequence[Ciphertext]


Message = Greeting | Report | Initial | Output | Refresh

_GREETING, _REPORT, _INITIAL, _OUTPUT, _REFRESH = range(1, 6)


def encode(message: Message, key: PublicKey) -> bytes:
    """Serialise. The length depends on shapes and the key, never on a value."""

    def ciphertexts(values: Sequence[Ciphertext]) -> bytes:
        return bytes([len(values)]) + b"".join(map(key.to_bytes, values))

    match message:
        case Greeting():
            return bytes([_GREETING]) + json.dumps(asdict(message)).encode()
        case Report(next_due, measurements):
            return struct.pack(">BqB", _REPORT, next_due, len(measurements)) + b"".join(
                struct.pack(">q", each.stamp)
                + _matrix(each.observation.matrix)
                + _matrix(each.observation.noise)
                + ciphertexts(each.values)
                for each in measurements
            )
        case Initial(covariance, rows):
            return bytes([_INITIAL]) + _matrix(covariance) + ciphertexts(rows)
        case Output(number, stamp, covariance, blocks):
            head = struct.pack(">BQq", _OUTPUT, number, stamp)
            return head + _matrix(covariance) + ciphertexts(blocks)
        case Refresh(number, rows):
            return struct.pack(">BQ", _REFRESH, number) + ciphertexts(rows)


def decode(data: bytes, key: PublicKey) -> Message:
    """Undo `encode`. Raises RejectedError, and nothing else, for any other bytes."""
    reader = _Reader(data, key)
    message = _read_message(reader)
    require(reader.remaining == 0)
    return message


def require(condition: object) -> None:
    """Drop the message at hand unless the condition holds."""
    if not condition:
        raise RejectedError("malformed")


def _matrix(matrix: Matrix) -> bytes:
    return bytes(matrix.shape) + matrix.astype(">f8").tobytes()


class _Reader:
    def __init__(self, data: bytes, key: PublicKey) -> None:
        self._data, self._key, self._at = data, key, 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self._at

    def take(self, count: int) -> bytes:
        require(count <= self.remaining)
        self._at += count
        return self._data[self._at - count : self._at]

    def unsigned(self, size: int) -> int:
        return int.from_bytes(self.take(size), "big")

    def stamp(self) -> int:
        stamp = self.unsigned(8)
        require(stamp <= MAX_STAMP)
        return stamp

    def matrix(self) -> Matrix:
        rows, columns = self.take(2)
        require(0 < rows <= MAX_STATE_SIZE and 0 < columns <= MAX_STATE_SIZE)
        matrix = np.frombuffer(self.take(8 * rows * columns), ">f8").astype(np.float64)
        require(np.isfinite(matrix).all())
        return matrix.reshape(rows, columns)

    def ciphertexts(self) -> list[Ciphertext]:
        width = self._key.ciphertext_bytes
        return [self._key.from_bytes(self.take(width)) for _ in range(self.unsigned(1))]


def _read_message(reader: _Reader) -> Message:
    kind = reader.unsigned(1)
    if kind == _GREETING:
        return _read_greeting(reader.take(reader.remaining))
    if kind == _REPORT:
        next_due, count = reader.stamp(), reader.unsigned(1)
        require(count)
        return Report(next_due, [_read_measurement(reader) for _ in range(count)])
    if kind == _INITIAL:
        return Initial(reader.matrix(), reader.ciphertexts())
    if kind == _OUTPUT:
        return Output(reader.unsigned(8), reader.stamp(), reader.matrix(), reader.ciphertexts())
    require(kind == _REFRESH)
    return Refresh(reader.unsigned(8), reader.ciphertexts())


def _read_measurement(reader: _Reader) -> Measurement:
    stamp, matrix, noise = reader.stamp(), reader.matrix(), reader.matrix()
    values = reader.ciphertexts()
    require(len(matrix) == len(values) and noise.shape == (len(values), len(values)))
    return Measurement(stamp, Observation(matrix, noise), values)


def _read_greeting(data: bytes) -> Greeting:
    try:
        fields = json.loads(data)
        terms = {str(name): str(value) for name, value in fields["terms"].items()}
        return Greeting(terms, int(fields["lanes"]), bool(fields["wants_initial"]))
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise RejectedError("malformed") from None
