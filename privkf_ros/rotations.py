"""Every rotation goes through here. Quaternions are x, y, z, w, as in ROS."""

import math
from collections.abc import Sequence

import numpy as np

from privkf_ros.estimation.models import Matrix

Quaternion = tuple[float, float, float, float]

IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)

# A quaternion of any other length is no rotation.
_MIN_LENGTH, _MAX_LENGTH = 1e-6, 1e6
_ROUNDING = 1e-15
# A matrix still counts as a rotation with entries this large, and with M M' this far from I.
_MAX_ENTRY = 1.1
_ORTHOGONALITY_TOLERANCE = 0.05

try:
    import tf_transformations as _library

    def _matrix(quaternion: Sequence[float]) -> Matrix:
        return np.array(_library.quaternion_matrix(quaternion)[:3, :3])

    def _product(first: Sequence[float], second: Sequence[float]) -> Sequence[float]:
        return tuple(_library.quaternion_multiply(first, second))

    def _quaternion(matrix: Matrix) -> Sequence[float]:
        whole = np.eye(4)
        whole[:3, :3] = matrix
        return tuple(_library.quaternion_from_matrix(whole))

    def _euler(roll: float, pitch: float, yaw: float) -> Sequence[float]:
        return tuple(_library.quaternion_from_euler(roll, pitch, yaw))

except ImportError:  # transforms3d, which tf_transformations wraps, puts w first
    from transforms3d import euler, quaternions

    def _matrix(quaternion: Sequence[float]) -> Matrix:
        return np.array(quaternions.quat2mat((quaternion[3], *quaternion[:3])))

    def _product(first: Sequence[float], second: Sequence[float]) -> Sequence[float]:
        w, x, y, z = quaternions.qmult((first[3], *first[:3]), (second[3], *second[:3]))
        return x, y, z, w

    def _quaternion(matrix: Matrix) -> Sequence[float]:
        w, x, y, z = quaternions.mat2quat(matrix)
        return x, y, z, w

    def _euler(roll: float, pitch: float, yaw: float) -> Sequence[float]:
        w, x, y, z = euler.euler2quat(roll, pitch, yaw)
        return x, y, z, w


def normalised(quaternion: Sequence[float] | None) -> Quaternion | None:
    """Scale to length 1. Gives None for what is no rotation: nothing, zeros or NaN."""
    if quaternion is None:
        return None
    length = math.hypot(*quaternion)
    if not _MIN_LENGTH < length < _MAX_LENGTH:
        return None
    return _as_quaternion([entry / length for entry in quaternion])


def to_matrix(quaternion: Quaternion) -> Matrix:
    """Give the 3 x 3 matrix. Quarter turns come out exact, so that axes stay apart."""
    matrix = _matrix(quaternion)
    return np.where(np.abs(matrix - matrix.round()) < _ROUNDING, matrix.round(), matrix)


def compose(first: Quaternion, *others: Quaternion) -> Quaternion:
    """Multiply from left to right: the last rotation is applied first."""
    for other in others:
        first = _as_quaternion(_product(first, other))
    return first


def inverse(quaternion: Quaternion) -> Quaternion:
    """Undo a rotation."""
    x, y, z, w = quaternion
    return -x, -y, -z, w


def between(start: Quaternion, end: Quaternion, share: float) -> Quaternion:
    """Interpolate the short way round. It is meant for rotations that are close together."""
    towards = share if np.dot(start, end) >= 0 else -share
    blend = [(1 - share) * a + towards * b for a, b in zip(start, end, strict=True)]
    return normalised(blend) or end


def from_rpy(roll: float, pitch: float, yaw: float) -> Quaternion:
    """Turn about the fixed x, y and z axes, in that order, by radians."""
    return _as_quaternion(_euler(roll, pitch, yaw))


def from_matrix(matrix: Matrix) -> Quaternion:
    """Undo `to_matrix`. Gives NaN for what is no rotation."""
    is_rotation = (
        np.abs(matrix).max() < _MAX_ENTRY
        and np.abs(matrix @ matrix.T - np.eye(3)).max() < _ORTHOGONALITY_TOLERANCE
    )
    return _as_quaternion(_quaternion(matrix) if is_rotation else [math.nan] * 4)


def from_rotation_vector(vector: Sequence[float]) -> Quaternion:
    """Turn about the vector, by its length in radians."""
    angle = math.hypot(*vector)
    if not 0 < angle < math.inf:
        return IDENTITY if angle == 0 else (math.nan,) * 4
    scale = math.sin(angle / 2) / angle
    return _as_quaternion([*(entry * scale for entry in vector), math.cos(angle / 2)])


def to_rotation_vector(quaternion: Quaternion) -> list[float]:
    """Undo `from_rotation_vector`, the short way round."""
    *vector, w = quaternion
    sine = math.hypot(*vector)
    scale = 2 * math.atan2(sine, abs(w)) / sine if sine else 0.0
    return [entry * math.copysign(scale, w) for entry in vector]


def _as_quaternion(entries: Sequence[float]) -> Quaternion:
    x, y, z, w = map(float, entries)
    return x, y, z, w
