"""Read positions out of pose messages."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from privkf_ros.deployment.settings import METRES_PER_UNIT
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS

TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")

Samples = Iterable[tuple[str | None, Sample]]  # each with its body's name, if it has one
Reader = Callable[[Any, int | None], Samples]  # gets a message and its receive time


def matches_body(wanted: str | None, body: str | None) -> bool:
    """Tell whether a sample is the one asked for. A type without bodies has only one."""
    return wanted is None or body is None or wanted.lstrip("/") == body


def nanoseconds(time: Any) -> int:
    """Read a builtin_interfaces/Time."""
    return int(time.sec) * NANOSECONDS + int(time.nanosec)


def xyz(point: Any) -> tuple[float, float, float]:
    """Read a Point or a Vector3."""
    return point.x, point.y, point.z


def _quaternion(quaternion: Any) -> tuple[float, float, float, float]:
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def stamped(
    message: Any,
    received: int | None,
    position: Any,
    quaternion: Any = None,
    covariance: Any = None,
) -> Sample:
    """Make a sample with the stamp and the frame of the message's header."""
    frame = message.header.frame_id.lstrip("/") or None
    turn = None if quaternion is None else _quaternion(quaternion)
    stamp = nanoseconds(message.header.stamp) or None
    return Sample(stamp, received, xyz(position), turn, covariance, frame=frame)


def _pose(message: Any, received: int | None, pose: Any) -> Sample:
    return stamped(message, received, pose.position, pose.orientation)


def _with_covariance(message: Any, received: int | None) -> Samples:
    pose = message.pose.pose
    covariance = np.array(message.pose.covariance).reshape(6, 6)
    return [(None, stamped(message, received, pose.position, pose.orientation, covariance))]


def _transform(message: Any, received: int | None) -> tuple[str | None, Sample]:
    body = message.child_frame_id.lstrip("/") or None
    transform = message.transform
    return body, stamped(message, received, transform.translation, transform.rotation)


def _tf(message: Any, received: int | None) -> Samples:
    return [_transform(each, received) for each in message.transforms]


def _named_poses(message: Any, received: int | None) -> Samples:
    return [(each.name, _pose(message, received, each.pose)) for each in message.poses]


def _rigid_bodies(message: Any, received: int | None) -> Samples:
    return [(b.rigid_body_name, _pose(message, received, b.pose)) for b in message.rigidbodies]


def _vicon_position(message: Any, received: int | None) -> Samples:
    position = float(message.x_trans), float(message.y_trans), float(message.z_trans)
    quaternion = tuple(map(float, (message.x_rot, message.y_rot, message.z_rot, message.w)))
    if not any(position):  # the Vicon SDK's occlusion, whatever it leaves in the rotation
        quaternion = (0.0, 0.0, 0.0, 0.0)
    sample = Sample(None, received, position, quaternion, scale=METRES_PER_UNIT["mm"])
    return [(message.subject_name or None, sample)]


READERS: dict[str, Reader] = {
    "geometry_msgs/msg/PoseStamped": lambda m, at: [(None, _pose(m, at, m.pose))],
    "geometry_msgs/msg/PoseWithCovarianceStamped": _with_covariance,
    "nav_msgs/msg/Odometry": _with_covariance,
    "geometry_msgs/msg/TransformStamped": lambda m, at: [_transform(m, at)],
    "geometry_msgs/msg/PointStamped": lambda m, at: [(None, stamped(m, at, m.point))],
    "geometry_msgs/msg/Pose": lambda m, at: [
        (None, Sample(None, at, xyz(m.position), _quaternion(m.orientation)))
    ],
    "geometry_msgs/msg/Point": lambda m, at: [(None, Sample(None, at, xyz(m)))],
    **dict.fromkeys(TF_TYPES, _tf),
    "motion_capture_tracking_interfaces/msg/NamedPoseArray": _named_poses,
    "motion_capture_tracking_interfaces/msg/NamedPoseArrayV2": _named_poses,
    "mocap4r2_msgs/msg/RigidBodies": _rigid_bodies,
    "vicon_receiver/msg/Position": _vicon_position,
    "mocap_msgs/msg/RigidBodies": _rigid_bodies,  # mocap4r2_msgs' earlier name
}
