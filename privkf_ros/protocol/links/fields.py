"""The fields that messages are made of: numbers, matrices and ciphertexts."""

import functools
import struct
from collections.abc import Sequence

import numpy as np

from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Observation, is_usable_noise
from privkf_ros.estimation.models import MAX_STATE_SIZE, Matrix
from privkf_ros.protocol.links.messages import (
    Ciphertexts,
    require,
)
from privkf_ros.stamps import MAX_STAMP


def matrix_bytes(matrix: Matrix) -> bytes:
    """Write the shape, then the entries."""
    return bytes(matrix.shape) + matrix.astype(">f8").tobytes()


def row_bytes(values: Sequence[float]) -> bytes:
    """Write a matrix of one row."""
    return matrix_bytes(np.array([values]))


def counted_bytes(data: bytes) -> bytes:
    """Write the length, then the bytes."""
    return struct.pack(">H", len(data)) + data


class Reader:
    """Raises RejectedError for bytes that do not fit."""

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

    def counted_bytes(self) -> bytes:
        return self.read(self.unsigned(2))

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
