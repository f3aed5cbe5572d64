"""Read ranges, satellite fixes and velocities out of ROS's standard messages."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from privkf_ros.sensing.messages.poses import Samples, nanoseconds, stamped, xyz
from privkf_ros.sensing.sample import Sample

_COVARIANCE_TYPE_UNKNOWN = 0  # of a NavSatFix
# Of a NavSatStatus. From Jazzy on, a driver that never sets it sends the second.
STATUS_FIX, STATUS_UNKNOWN = 0, -2
_NO_ORIENTATION = -1  # as the first entry of an Imu's covariance


def sensor_range(message: Any, received: int | None) -> Samples:
    """Read a Range. Its frame does not matter."""
    value = within_limits(float(message.range), message.min_range, message.max_range)
    return [(None, Sample(nanoseconds(message.header.stamp) or None, received, (value,)))]


def within_limits(distance: float, least: float, most: float) -> float:
    """Give NaN for a range outside its limits. Many drivers leave them at zero."""
    return math.nan if most > least and not least <= distance <= most else distance


def bare_range(message: Any, received: int | None) -> Samples:
    """Read a Float32 or a Float64."""
    return [(None, Sample(None, received, (float(message.data),)))]


def fix(message: Any, received: int | None) -> Samples:
    """Read a NavSatFix. Its frame is the antenna's, not that of its position."""
    values = message.latitude, message.longitude, message.altitude
    status = message.status.status
    is_stated = message.position_covariance_type != _COVARIANCE_TYPE_UNKNOWN
    sample = Sample(
        nanoseconds(message.header.stamp) or None,
        received,
        values if status >= STATUS_FIX or status == STATUS_UNKNOWN else (math.nan,) * 3,
        covariance=np.array(message.position_covariance).reshape(3, 3) if is_stated else None,
        is_geodetic=True,
    )
    return [(None, sample)]


def imu(message: Any, received: int | None) -> Samples:
    """Read an Imu's attitude. Its sample has no values, and its frame is the IMU's own."""
    has_attitude = message.orientation_covariance[0] != _NO_ORIENTATION
    attitude = message.orientation if has_attitude else None
    return [
        (None, replace(stamped(message, received, message.angular_velocity, attitude), values=()))
    ]


def twist(message: Any, received: int | None) -> Samples:
    """Read a TwistStamped."""
    sample = stamped(message, received, message.twist.linear)
    return [(None, replace(sample, turn_rate=xyz(message.twist.angular)))]


def twist_with_covariance(message: Any, received: int | None) -> Samples:
    """Read a TwistWithCovarianceStamped."""
    return [(None, _with_covariance(message, received, None))]


def odometry_twist(message: Any, received: int | None) -> Samples:
    """Read an Odometry's twist, which is in its child frame."""
    child, parent = message.child_frame_id.lstrip("/"), message.header.frame_id.lstrip("/")
    attitude = None if child and child == parent else message.pose.pose.orientation
    return [(None, _with_covariance(message, received, attitude))]


def _with_covariance(message: Any, received: int | None, attitude: Any) -> Sample:
    moving = message.twist.twist
    covariance = np.array(message.twist.covariance).reshape(6, 6)
    sample = stamped(message, received, moving.linear, attitude, covariance[:3, :3])
    return replace(sample, turn_rate=xyz(moving.angular))
