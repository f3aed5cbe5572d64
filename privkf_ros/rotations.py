"""Every rotation goes through here. Quaternions are x, y, z, w, as in ROS."""

import math
from collections.abc import Sequence

import numpy as np

from privkf_ros.estimation.models import Matrix

Quaternion = tuple[float, float, float, float]

IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)

try:
    import tf_transformations as _library

    def _matrix(quaternion: Sequence[float]) -> Matrix:
        return np.array(_library.quaternion_matrix(quaternion)[:3, :3])

    def _product(first: Sequence[float], second: Sequence[float]) -> Sequence[float]:
        return tuple(_library.quaternion_multiply(first, second))

    def _euler(roll: float, pitch: float, yaw: float) -> Sequence[float]:
        return tuple(_library.quaternion_from_euler(roll, pitch, yaw))

except ImportError:  # transforms3d, which tf_transformations wraps, puts w first
    from transforms3d import euler, quaternions

    def _matrix(quaternion: Sequence[float]) -> Matrix:
        return np.array(quaternions.quat2mat((quaternion[3], *quaternion[:3])))

    def _product(first: Sequence[float], second: Sequence[float]) -> Sequence[float]:
        w, x, y, z = quaternions.qmult((first[3], *first[:3]), (second[3], *second[:3]))
        return x, y, z, w

    def _euler(roll: float, pitch: float, yaw: float) -> Sequence[float]:
        w, x, y, z = euler.euler2quat(roll, pitch, yaw)
        return x, y, z, w


def normalised(quaternion: Sequence[float] | None) -> Quaternion | None:
    """Scale to length 1. Gives None for what is no rotation: nothing, zeros or NaN."""
    if quaternion is None or not 1e-6 < (length := math.hypot(*quaternion)) < 1e6:
        return None
    return _as_quaternion([entry / length for entry in quaternion])


def to_matrix(quaternion: Quaternion) -> Matrix:
    """Give the 3 x 3 matrix. Quarter turns come out exact, so that axes stay apart."""
    matrix = _matrix(quaternion)
    return np.where(np.abs(matrix - matrix.round()) < 1e-15, matrix.round(), matrix)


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
    return (
        normalised([(1 - share) * a + towards * b for a, b in zip(start, end, strict=True)]) or end
    )


def from_rpy(roll: float, pitch: float, yaw: float) -> Quaternion:
    """Turn about the fixed x, y and z axes, in that order, by radians."""
    return _as_quaternion(_euler(roll, pitch, yaw))


def from_rotation_vector(vector: Sequence[float]) -> Quaternion:
    """Turn about the vector, by its length in radians."""
    angle = math.hypot(*vector)
    if not 0 < angle < math.inf:
        return IDENTITY if angle == 0 else (math.nan,) * 4
    scale = math.sin(angle / 2) / angle
    return _as_quaternion([*(entry * scale for entry in vector), math.cos(angle / 2)])


def _as_quaternion(entries: Sequence[float]) -> Quaternion:
    x, y, z, w = map(float, entries)
    return x, y, z, w
