"""Recorded samples as messages to publish."""

from typing import Any

import numpy as np

from privkf_ros import rotations
from privkf_ros.deployment.settings import POSITION, RANGE, VELOCITY
from privkf_ros.estimation.models import MAX_MAGNITUDE
from privkf_ros.msg import PlacedPose, RecordedPose, RecordedSample
from privkf_ros.nodes.plumbing.message_types import (
    installed_type,
    set_quaternion,
    set_time,
    set_vector,
)
from privkf_ros.sensing.conversion.geodetic import has_fix
from privkf_ros.sensing.messages.readers import FIX, SENSOR_RANGE
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import MAX_STAMP

_STATUS_FIX, _STATUS_NO_FIX = 0, -1  # of a NavSatStatus
_NO_STAMP = -1  # in a RecordedPose


def type_for(measures: str, *, is_geodetic: bool) -> str:
    """Name the type that `as_plain_message` gives."""
    if measures == POSITION:
        return FIX if is_geodetic else "geometry_msgs/msg/PoseStamped"
    return SENSOR_RANGE if measures == RANGE else "geometry_msgs/msg/TwistStamped"


def as_plain_message(measures: str, sample: Sample, frame: str, shift: int = 0) -> Any:
    """Convert to metres, where the source states its unit. No attitude becomes NaN."""
    message_type: Any = installed_type(type_for(measures, is_geodetic=sample.is_geodetic))
    message = message_type()
    values = [float(value * (sample.scale or 1)) for value in sample.values]
    message.header.frame_id = frame
    if sample.stamp is not None:
        set_time(message.header.stamp, min(max(sample.stamp + shift, 0), MAX_STAMP))
    if sample.is_geodetic:
        message.latitude, message.longitude, message.altitude = values
        message.status.status = _STATUS_FIX if has_fix(values) else _STATUS_NO_FIX
        if sample.covariance is not None:
            message.position_covariance = sample.covariance.ravel().tolist()
            message.position_covariance_type = message.COVARIANCE_TYPE_KNOWN
    elif measures == RANGE:
        message.range = values[0] if abs(values[0]) < MAX_MAGNITUDE else np.nan
    elif measures == VELOCITY:
        quaternion = rotations.IDENTITY if sample.quaternion is None else sample.quaternion
        turn = rotations.normalised(quaternion)
        velocity = (rotations.to_matrix(turn) @ values).tolist() if turn else [np.nan] * 3
        set_vector(message.twist.linear, velocity)
    else:
        set_vector(message.pose.position, values)
        set_quaternion(message.pose.orientation, sample.quaternion or [np.nan] * 4)
    return message


def as_recorded_pose(sample: Sample) -> Any:
    """Keep everything as it is."""
    stamp = _NO_STAMP if sample.stamp is None else sample.stamp
    covariance = sample.covariance
    if covariance is not None:
        covariance = np.pad(covariance, (0, 6 - len(covariance)))
    return RecordedPose(
        version=RecordedPose.VERSION,
        stamp=stamp if _NO_STAMP <= stamp <= MAX_STAMP else MAX_STAMP + 1,
        received=min(max(sample.received or 0, 0), MAX_STAMP + 1),
        position=list(map(float, sample.values)),
        quaternion=list(map(float, sample.quaternion or ())),
        covariance=[] if covariance is None else covariance.ravel().tolist(),
        scale=float(sample.scale or 0),
    )


def as_placed_pose(sample: Sample) -> Any:
    """Keep what TF has said of its frame too."""
    placement = [float(entry) for part in sample.placement or () for entry in part]
    return PlacedPose(
        version=PlacedPose.VERSION, pose=as_recorded_pose(sample), placement=placement
    )


def as_recorded_sample(sample: Sample) -> Any:
    """Keep what only ranges, velocities and some positions have, too."""
    return RecordedSample(
        version=RecordedSample.VERSION,
        sample=as_placed_pose(sample),
        is_geodetic=sample.is_geodetic,
        is_z_down=sample.is_z_down,
        frame=sample.frame or "",
        turn_rate=list(map(float, sample.turn_rate or ())),
    )
