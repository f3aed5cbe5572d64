"""The messages in which a replay hands recorded samples to a sensor's node."""

from dataclasses import replace
from typing import Any

import numpy as np

from privkf_ros import rotations
from privkf_ros.sensing.frames.transform import UNKNOWN, Transform
from privkf_ros.sensing.messages.poses import Samples
from privkf_ros.sensing.sample import Sample

_VERSION = 1
_MIN_SCALE, _MAX_SCALE = 1e-9, 1e9  # metres for each unit; any other counts as not stated


def recorded_pose(message: Any, _received: int | None, size: int = 3) -> Samples:
    """Read a RecordedPose."""
    if (
        message.version != _VERSION
        or len(message.position) != size
        or len(message.quaternion) not in (0, 4)
        or len(message.covariance) not in (0, 6 * 6)
    ):
        return []
    sample = Sample(
        message.stamp if message.stamp >= 0 else None,
        message.received,
        tuple(message.position),
        tuple(message.quaternion) or None,
        np.array(message.covariance).reshape(6, 6) if len(message.covariance) else None,
        message.scale if _MIN_SCALE < message.scale < _MAX_SCALE else None,
    )
    return [(None, sample)]


def placed_pose(message: Any, received: int | None, size: int = 3) -> Samples:
    """Read a PlacedPose."""
    numbers = tuple(message.placement)  # a translation and a quaternion, or nothing
    samples = recorded_pose(message.pose, received, size)
    if message.version != _VERSION or len(numbers) not in (0, 7):
        return []
    if not numbers:
        return samples
    rotation = rotations.normalised(numbers[3:])
    placement = Transform(numbers[:3], rotation) if rotation else UNKNOWN
    return [(body, replace(sample, placement=placement)) for body, sample in samples]


def recorded_sample(message: Any, received: int | None, size: int = 3) -> Samples:
    """Read a RecordedSample."""
    if message.version != _VERSION or len(message.turn_rate) not in (0, 3):
        return []
    more: dict[str, Any] = {
        "is_geodetic": message.is_geodetic and size == 3,
        "is_z_down": message.is_z_down,
        "frame": message.frame or None,
        "turn_rate": tuple(message.turn_rate) or None,
    }
    return [(None, replace(s, **more)) for _, s in placed_pose(message.sample, received, size)]
