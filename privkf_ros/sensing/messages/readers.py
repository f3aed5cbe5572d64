"""Which message types hold what. Live messages and recorded ones both come through here."""

import functools
from collections.abc import Mapping
from typing import Any

from privkf_ros.deployment.settings import POSITION, RANGE, VELOCITY
from privkf_ros.sensing.messages import poses, px4, recorded, standard
from privkf_ros.sensing.messages.poses import Reader, Samples
from privkf_ros.text import normalised

FIX, SENSOR_RANGE = "sensor_msgs/msg/NavSatFix", "sensor_msgs/msg/Range"
# These may hold anything, so they are ranges only where a deployment says so.
FLOAT_TYPES = ("std_msgs/msg/Float32", "std_msgs/msg/Float64")
RECORDED_SAMPLE = "privkf_ros/msg/RecordedSample"

READERS: Mapping[str, Mapping[str, Reader]] = {
    POSITION: {
        **poses.READERS,
        FIX: standard.fix,
        px4.ODOMETRY: px4.odometry_position,
        px4.LOCAL_POSITION: px4.local_position,
        "privkf_ros/msg/RecordedPose": recorded.recorded_pose,
        "privkf_ros/msg/PlacedPose": recorded.placed_pose,
        RECORDED_SAMPLE: recorded.recorded_sample,
    },
    VELOCITY: {
        "nav_msgs/msg/Odometry": standard.odometry_twist,
        "geometry_msgs/msg/TwistStamped": standard.twist,
        "geometry_msgs/msg/TwistWithCovarianceStamped": standard.twist_with_covariance,
        px4.ODOMETRY: px4.odometry_velocity,
        px4.LOCAL_POSITION: px4.local_velocity,
        RECORDED_SAMPLE: recorded.recorded_sample,
    },
    RANGE: {
        SENSOR_RANGE: standard.sensor_range,
        **dict.fromkeys(FLOAT_TYPES, standard.bare_range),
        RECORDED_SAMPLE: functools.partial(recorded.recorded_sample, size=1),
    },
}
# For a velocity's `attitude_topic`. An attitude is no track of its own.
ATTITUDE, IMU = "attitude", "sensor_msgs/msg/Imu"
_ATTITUDE_READERS = {**poses.READERS, px4.ODOMETRY: px4.odometry_position, IMU: standard.imu}
READ_TYPES = frozenset(name for readers in READERS.values() for name in readers)
# A replay picks one of these by itself only where the recording has no other pose, so that a
# recording's default tracks stay the same when more types become readable.
SECOND_CHOICES = frozenset([FIX, px4.ODOMETRY, px4.LOCAL_POSITION, "mocap_msgs/msg/RigidBodies"])


def read_samples(
    type_name: str, message: Any, received: int | None, measures: str = POSITION
) -> Samples:
    """Give every sample of one kind in a message."""
    samples = readers_of(measures)[type_name](message, received)
    return [(body and normalised(body), sample) for body, sample in samples]


def readers_of(measures: str) -> Mapping[str, Reader]:
    """Give the readers of one kind of measurement, or of ATTITUDE, by their message types."""
    return _ATTITUDE_READERS if measures == ATTITUDE else READERS[measures]


def kinds_in(type_name: str) -> list[str]:
    """List what a type's messages measure."""
    return [measures for measures, readers in READERS.items() if type_name in readers]
