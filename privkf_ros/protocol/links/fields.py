"""The fields that messages are made of: numbers, matrices and ciphertexts."""

import functools
import struct
from collections.abc import Sequence

import numpy as np

from privkf_ros.crypto.mac import TAG_BYTES, tag_bytes
from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Observation, is_usable_noise
from privkf_ros.estimation.models import MAX_STATE_SIZE, Matrix
from privkf_ros.protocol.links.messages import Ciphertexts, require
from privkf_ros.stamps import MAX_STAMP

_LARGEST_TOTAL = 1e100  # of a matrix's entries, so that products of a few stay finite
_MAX_SAMPLES = 1e9
_SHAPE_BYTES, _FLOAT_BYTES = 2, 8


def matrix_bytes(matrix: Matrix) -> bytes:
    """Write the shape, then the entries."""
    return bytes(matrix.shape) + matrix.astype(">f8").tobytes()


@functools.lru_cache(maxsize=64)  # a sensor sends the same H and R every time
def observation_bytes(observation: Observation) -> bytes:
    """Write H, then R."""
    return matrix_bytes(observation.matrix) + matrix_bytes(observation.noise)


def row_bytes(values: Sequence[float]) -> bytes:
    """Write a matrix of one row."""
    return matrix_bytes(np.array([values]))


def counted_bytes(data: bytes) -> bytes:
    """Write the length, then the bytes."""
    return struct.pack(">H", len(data)) + data


def tags_bytes(tags: Sequence[int]) -> bytes:
    """Write the count, then the tags."""
    return bytes([len(tags)]) + b"".join(map(tag_bytes, tags))


def require_marks(stamp: int, age: int, samples: float) -> None:
    """Drop a measurement whose stamp, age or count of samples cannot be."""
    require(age <= stamp <= MAX_STAMP and 1 <= samples <= _MAX_SAMPLES)


class Reader:
    """Raises RejectedError for bytes that do not fit."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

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
        rows, columns = self.read(_SHAPE_BYTES)
        require(0 < rows <= MAX_STATE_SIZE and 0 < columns <= MAX_STATE_SIZE)
        entries = struct.unpack(f">{rows * columns}d", self.read(_FLOAT_BYTES * rows * columns))
        require(sum(map(abs, entries)) < _LARGEST_TOTAL)  # false for NaN too
        return np.array(entries).reshape(rows, columns)

    def observation(self) -> Observation:
        start, data = self._at, self._data
        rows, columns = data[start : start + _SHAPE_BYTES].ljust(_SHAPE_BYTES, b"\0")
        entries = rows * columns + rows * rows  # of H, and of R
        return _parse_observation(self.read(2 * _SHAPE_BYTES + _FLOAT_BYTES * entries))

    def row(self) -> list[float]:
        row: list[float] = self.matrix().ravel().tolist()
        return row

    def counted_bytes(self) -> bytes:
        return self.read(self.unsigned(2))

    def rest(self) -> bytes:
        return self.read(self.remaining)

    def tags(self) -> list[int]:
        return [self.unsigned(TAG_BYTES) for _ in range(self.unsigned(1))]

    def ciphertexts(self, key: PublicKey) -> Ciphertexts:
        width = key.ciphertext_bytes
        return [key.from_bytes(self.read(width)) for _ in range(self.read(1)[0])]


@functools.lru_cache(maxsize=2048)  # most sensors send the same H and R every time
def _parse_observation(data: bytes) -> Observation:
    reader = Reader(data)
    observation = Observation(reader.matrix(), reader.matrix())
    require(observation.noise.shape == (len(observation.matrix),) * 2)
    require(is_usable_noise(observation.noise))
    return observation
