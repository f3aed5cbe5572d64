"""The messages in which a replay hands recorded samples to a sensor's node."""

from dataclasses import replace
from typing import Any

import numpy as np

from privkf_ros import rotations
from privkf_ros.sensing.frames.transform import UNKNOWN, Transform
from privkf_ros.sensing.messages.poses import Samples
from privkf_ros.sensing.sample import Sample


def recorded_pose(message: Any, _received: int | None, size: int = 3) -> Samples:
    """Read a RecordedPose."""
    sizes = len(message.position), len(message.quaternion), len(message.covariance)
    if (
        message.version != 1
        or sizes[0] != size
        or sizes[1] not in (0, 4)
        or sizes[2] not in (0, 36)
    ):
        return []
    sample = Sample(
        message.stamp if message.stamp >= 0 else None,
        message.received,
        tuple(message.position),
        tuple(message.quaternion) or None,
        np.array(message.covariance).reshape(6, 6) if sizes[2] else None,
        message.scale if 1e-9 < message.scale < 1e9 else None,
    )
    return [(None, sample)]


def placed_pose(message: Any, received: int | None, size: int = 3) -> Samples:
    """Read a PlacedPose."""
    numbers, samples = tuple(message.placement), recorded_pose(message.pose, received, size)
    if message.version != 1 or len(numbers) not in (0, 7):
        return []
    if not numbers:
        return samples
    rotation = rotations.normalised(numbers[3:])
    placement = Transform(numbers[:3], rotation) if rotation else UNKNOWN
    return [(body, replace(sample, placement=placement)) for body, sample in samples]


def recorded_sample(message: Any, received: int | None, size: int = 3) -> Samples:
    """Read a RecordedSample."""
    if message.version != 1 or len(message.turn_rate) not in (0, 3):
        return []
    more: dict[str, Any] = {
        "is_geodetic": message.is_geodetic and size == 3,
        "is_z_down": message.is_z_down,
        "frame": message.frame or None,
        "turn_rate": tuple(message.turn_rate) or None,
    }
    return [(None, replace(s, **more)) for _, s in placed_pose(message.sample, received, size)]
