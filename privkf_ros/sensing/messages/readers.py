"""Which message types hold what. Live messages and recorded ones both come through here."""

import functools
from collections.abc import Mapping
from typing import Any

from privkf_ros.deployment.settings import POSITION, RANGE, VELOCITY
from privkf_ros.sensing.messages import poses, px4, recorded, standard
from privkf_ros.sensing.messages.poses import Reader, Samples

FIX, SENSOR_RANGE = "sensor_msgs/msg/NavSatFix", "sensor_msgs/msg/Range"
# These may hold anything, so they are ranges only where a deployment says so.
FLOAT_TYPES = ("std_msgs/msg/Float32", "std_msgs/msg/Float64")
_RECORDED_SAMPLE = "privkf_ros/msg/RecordedSample"

READERS: Mapping[str, Mapping[str, Reader]] = {
    POSITION: {
        **poses.READERS,
        FIX: standard.fix,
        px4.ODOMETRY: px4.odometry_position,
        px4.LOCAL_POSITION: px4.local_position,
        "privkf_ros/msg/RecordedPose": recorded.recorded_pose,
        "privkf_ros/msg/PlacedPose": recorded.placed_pose,
        _RECORDED_SAMPLE: recorded.recorded_sample,
    },
    VELOCITY: {
        "nav_msgs/msg/Odometry": standard.odometry_twist,
        "geometry_msgs/msg/TwistStamped": standard.twist,
        "geometry_msgs/msg/TwistWithCovarianceStamped": standard.twist_with_covariance,
        px4.ODOMETRY: px4.odometry_velocity,
        px4.LOCAL_POSITION: px4.local_velocity,
        _RECORDED_SAMPLE: recorded.recorded_sample,
    },
    RANGE: {
        SENSOR_RANGE: standard.sensor_range,
        **dict.fromkeys(FLOAT_TYPES, standard.bare_range),
        _RECORDED_SAMPLE: functools.partial(recorded.recorded_sample, size=1),
    },
}
READ_TYPES = frozenset(name for readers in READERS.values() for name in readers)
# A replay picks one of these by itself only where the recording has no other pose, so that a
# recording's default tracks stay the same when more types become readable.
SECOND_CHOICES = frozenset([FIX, px4.ODOMETRY, px4.LOCAL_POSITION, "mocap_msgs/msg/RigidBodies"])


def read_samples(
    type_name: str, message: Any, received: int | None, measures: str = POSITION
) -> Samples:
    """Give every sample of one kind in a message."""
    return READERS[measures][type_name](message, received)


def kinds_in(type_name: str) -> list[str]:
    """List what a type's messages measure."""
    return [measures for measures, readers in READERS.items() if type_name in readers]
