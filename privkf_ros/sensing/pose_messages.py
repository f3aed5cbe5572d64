"""Read samples out of pose messages. Live messages and recorded ones both come through here."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS

RECORDED_POSE = "privkf_ros/msg/RecordedPose"

Samples = Iterable[tuple[str | None, Sample]]  # each with its body's name, if it has one


def read_samples(type_name: str, message: Any, received: int | None) -> Samples:
    """Give every pose in a message of one of POSE_TYPES."""
    return _READERS[type_name](message, received)


def matches_body(wanted: str | None, body: str | None) -> bool:
    """Tell whether a sample is the one asked for. A type without bodies has only one."""
    return wanted is None or body is None or wanted.lstrip("/") == body


def nanoseconds(time: Any) -> int:
    """Read a builtin_interfaces/Time."""
    return int(time.sec) * NANOSECONDS + int(time.nanosec)


def _stamp(message: Any) -> int | None:
    return nanoseconds(message.header.stamp) or None


def _point(point: Any) -> tuple[float, float, float]:
    return point.x, point.y, point.z


def _quaternion(quaternion: Any) -> tuple[float, float, float, float]:
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def _pose(stamp: int | None, received: int | None, pose: Any) -> Sample:
    return Sample(stamp, received, _point(pose.position), _quaternion(pose.orientation))


def _with_covariance(message: Any, received: int | None) -> Samples:
    pose, covariance = message.pose.pose, np.array(message.pose.covariance).reshape(6, 6)
    position, quaternion = _point(pose.position), _quaternion(pose.orientation)
    return [(None, Sample(_stamp(message), received, position, quaternion, covariance))]


def _transform(message: Any, received: int | None) -> tuple[str | None, Sample]:
    position, quaternion = _point(message.transform.translation), message.transform.rotation
    body = message.child_frame_id.lstrip("/") or None
    return body, Sample(_stamp(message), received, position, _quaternion(quaternion))


def _tf(message: Any, received: int | None) -> Samples:
    return [_transform(each, received) for each in message.transforms]


def _named_poses(message: Any, received: int | None) -> Samples:
    return [(each.name, _pose(_stamp(message), received, each.pose)) for each in message.poses]


def _rigid_bodies(message: Any, received: int | None) -> Samples:
    stamp = _stamp(message)
    return [(b.rigid_body_name, _pose(stamp, received, b.pose)) for b in message.rigidbodies]


def _vicon_position(message: Any, received: int | None) -> Samples:
    position = float(message.x_trans), float(message.y_trans), float(message.z_trans)
    quaternion = tuple(map(float, (message.x_rot, message.y_rot, message.z_rot, message.w)))
    if not any(position):  # the Vicon SDK's occlusion, whatever it leaves in the rotation
        quaternion = (0.0, 0.0, 0.0, 0.0)
    sample = Sample(None, received, position, quaternion, scale=0.001)
    return [(message.subject_name or None, sample)]


def _recorded(message: Any, _received: int | None) -> Samples:
    sizes = len(message.position), len(message.quaternion), len(message.covariance)
    if message.version != 1 or sizes[0] != 3 or sizes[1] not in (0, 4) or sizes[2] not in (0, 36):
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


_READERS: dict[str, Callable[[Any, int | None], Samples]] = {
    "geometry_msgs/msg/PoseStamped": lambda m, at: [(None, _pose(_stamp(m), at, m.pose))],
    "geometry_msgs/msg/PoseWithCovarianceStamped": _with_covariance,
    "nav_msgs/msg/Odometry": _with_covariance,
    "geometry_msgs/msg/TransformStamped": lambda m, at: [_transform(m, at)],
    "geometry_msgs/msg/PointStamped": lambda m, at: [
        (None, Sample(_stamp(m), at, _point(m.point)))
    ],
    "geometry_msgs/msg/Pose": lambda m, at: [(None, _pose(None, at, m))],
    "geometry_msgs/msg/Point": lambda m, at: [(None, Sample(None, at, _point(m)))],
    "tf2_msgs/msg/TFMessage": _tf,
    "tf/msg/tfMessage": _tf,
    "motion_capture_tracking_interfaces/msg/NamedPoseArray": _named_poses,
    "motion_capture_tracking_interfaces/msg/NamedPoseArrayV2": _named_poses,
    "mocap4r2_msgs/msg/RigidBodies": _rigid_bodies,
    "vicon_receiver/msg/Position": _vicon_position,
    RECORDED_POSE: _recorded,
}
POSE_TYPES = frozenset(_READERS)
