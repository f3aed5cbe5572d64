"""The bytes of each message (docs/formats.md). A length never depends on a value."""

import functools
import json
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from privkf_ros import rotations
from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Observation, is_usable_noise
from privkf_ros.estimation.models import MAX_STATE_SIZE, Matrix
from privkf_ros.protocol.links.messages import (
    Attitude,
    Ciphertexts,
    Contribution,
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
}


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
            body = _contribution(message, _row)
        case LocalEstimate():
            body = _contribution(message, ciphertexts) + _matrix(message.seen)
            body += struct.pack(">Q", message.prior_stamp) + _matrix(message.carry)
        case Initial(covariance, rows):
            body = _matrix(covariance) + ciphertexts(rows)
        case Output(run, number, stamp, measured, wants_refresh, covariance, blocks):
            body = struct.pack(">4Q?", run, number, stamp, measured, wants_refresh)
            body += _matrix(covariance) + ciphertexts(blocks)
        case Refresh(number, rows):
            body = struct.pack(">Q", number) + ciphertexts(rows)
        case GlobalEstimate(stamp, state, covariance):
            body = struct.pack(">Q", stamp) + _matrix(state) + _matrix(covariance)
        case Attitude(stamp, quaternion, covariance):
            body = struct.pack(">Q", stamp) + _row(quaternion) + _matrix(covariance)
    return bytes([_TAGS[type(message)]]) + body


def decode(data: bytes, key: PublicKey) -> Message:
    """Undo `encode`. Raises RejectedError, and nothing else, for any other bytes."""
    reader = _Reader(data, key)
    message = _read_message(reader)
    require(reader.remaining == 0)
    return message


def _matrix(matrix: Matrix) -> bytes:
    return bytes(matrix.shape) + matrix.astype(">f8").tobytes()


def _row(values: Sequence[float]) -> bytes:
    return _matrix(np.array([values]))


def _contribution(part: Contribution, values: Callable[[Sequence[Any]], bytes]) -> bytes:
    return struct.pack(">Q?B", part.next_due, part.on_clock, len(part.measurements)) + b"".join(
        struct.pack(">Q", each.stamp)
        + _matrix(each.observation.matrix)
        + _matrix(each.observation.noise)
        + values(each.values)
        for each in part.measurements
    )


class _Reader:
    def __init__(self, data: bytes, key: PublicKey) -> None:
        self._data, self._key, self._at = data, key, 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self._at

    def read(self, count: int) -> bytes:
        taken = self._data[self._at : self._at + count]
        if len(taken) < count:
            raise RejectedError("malformed")
        self._at += count
        return taken

    def unsigned(self, size: int = 8) -> int:
        return int.from_bytes(self.read(size), "big")

    def stamp(self) -> int:
        stamp = int.from_bytes(self.read(8), "big")
        require(stamp <= MAX_STAMP)
        return stamp

    def matrix(self) -> Matrix:
        return _parse_matrix(self._matrix_bytes())

    def observation(self) -> Observation:
        return _parse_observation(self._matrix_bytes(), self._matrix_bytes())

    def _matrix_bytes(self) -> bytes:
        rows, columns = self._data[self._at : self._at + 2].ljust(2, b"\0")
        require(0 < rows <= MAX_STATE_SIZE and 0 < columns <= MAX_STATE_SIZE)
        return self.read(2 + 8 * rows * columns)

    def row(self) -> list[float]:
        row: list[float] = self.matrix().ravel().tolist()
        return row

    def ciphertexts(self) -> Ciphertexts:
        width = self._key.ciphertext_bytes
        return [self._key.from_bytes(self.read(width)) for _ in range(self.read(1)[0])]


def _parse_matrix(data: bytes) -> Matrix:
    matrix = np.frombuffer(data, ">f8", offset=2).astype(np.float64)
    require(np.abs(matrix).max() < 1e100)  # false for NaN too
    return matrix.reshape(data[0], data[1])


@functools.lru_cache(maxsize=2048)  # most sensors send the same H and R every time
def _parse_observation(matrix: bytes, noise: bytes) -> Observation:
    observation = Observation(_parse_matrix(matrix), _parse_matrix(noise))
    require(observation.noise.shape == (len(observation.matrix),) * 2)
    require(is_usable_noise(observation.noise))
    return observation


def _read_message(reader: _Reader) -> Message:
    tag = reader.read(1)[0]
    if tag == _TAGS[Report]:
        return Report(*_read_contribution(reader, reader.ciphertexts))
    if tag == _TAGS[Greeting]:
        return _read_greeting(reader.read(reader.remaining))
    if tag == _TAGS[PlainReport]:
        return PlainReport(*_read_contribution(reader, reader.row))
    if tag == _TAGS[LocalEstimate]:
        part = _read_contribution(reader, reader.ciphertexts)
        return LocalEstimate(*part, reader.matrix(), reader.stamp(), reader.matrix())
    if tag == _TAGS[Initial]:
        return Initial(reader.matrix(), reader.ciphertexts())
    if tag == _TAGS[Output]:
        head = reader.unsigned(), reader.unsigned(), reader.stamp(), reader.stamp()
        return Output(*head, bool(reader.unsigned(1)), reader.matrix(), reader.ciphertexts())
    if tag == _TAGS[Refresh]:
        return Refresh(reader.unsigned(), reader.ciphertexts())
    if tag == _TAGS[GlobalEstimate]:
        return GlobalEstimate(reader.stamp(), reader.matrix(), reader.matrix())
    require(tag == _TAGS[Attitude])
    stamp, entries, covariance = reader.stamp(), reader.row(), reader.matrix()
    quaternion = rotations.normalised(entries) if len(entries) == 4 else None
    if quaternion is None or covariance.shape != (3, 3):
        raise RejectedError("malformed")
    return Attitude(stamp, quaternion, covariance)


def _read_contribution(
    reader: _Reader, read_values: Callable[[], Sequence[Any]]
) -> tuple[int, bool, list[Measurement]]:
    next_due, on_clock, count = struct.unpack(">Q?B", reader.read(10))
    require(count and next_due <= MAX_STAMP)
    measurements = []
    for _ in range(count):
        stamp, observation, values = reader.stamp(), reader.observation(), read_values()
        require(len(observation.matrix) == len(values))
        measurements.append(Measurement(stamp, observation, values))
    return next_due, on_clock, measurements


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
        )
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise RejectedError("malformed") from None
