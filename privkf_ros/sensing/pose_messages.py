"""Read samples out of pose messages. Live messages and recorded ones both come through here."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from privkf_ros import rotations
from privkf_ros.sensing.frames.transform import UNKNOWN, Transform
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS

RECORDED_POSE = "privkf_ros/msg/RecordedPose"
TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")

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


def _point(point: Any) -> tuple[float, float, float]:
    return point.x, point.y, point.z


def _quaternion(quaternion: Any) -> tuple[float, float, float, float]:
    return quaternion.x, quaternion.y, quaternion.z, quaternion.w


def _stamped(
    message: Any,
    received: int | None,
    position: Any,
    quaternion: Any = None,
    covariance: Any = None,
) -> Sample:
    frame = message.header.frame_id.lstrip("/") or None
    turn = None if quaternion is None else _quaternion(quaternion)
    stamp = nanoseconds(message.header.stamp) or None
    return Sample(stamp, received, _point(position), turn, covariance, frame=frame)


def _pose(message: Any, received: int | None, pose: Any) -> Sample:
    return _stamped(message, received, pose.position, pose.orientation)


def _with_covariance(message: Any, received: int | None) -> Samples:
    pose, covariance = message.pose.pose, np.array(message.pose.covariance).reshape(6, 6)
    return [(None, _stamped(message, received, pose.position, pose.orientation, covariance))]


def _transform(message: Any, received: int | None) -> tuple[str | None, Sample]:
    body, transform = message.child_frame_id.lstrip("/") or None, message.transform
    return body, _stamped(message, received, transform.translation, transform.rotation)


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


def _placed(message: Any, received: int | None) -> Samples:
    numbers, samples = tuple(message.placement), _recorded(message.pose, received)
    if message.version != 1 or len(numbers) not in (0, 7):
        return []
    if not numbers:
        return samples
    rotation = rotations.normalised(numbers[3:])
    placement = Transform(numbers[:3], rotation) if rotation else UNKNOWN
    return [(body, replace(sample, placement=placement)) for body, sample in samples]


_READERS: dict[str, Callable[[Any, int | None], Samples]] = {
    "geometry_msgs/msg/PoseStamped": lambda m, at: [(None, _pose(m, at, m.pose))],
    "geometry_msgs/msg/PoseWithCovarianceStamped": _with_covariance,
    "nav_msgs/msg/Odometry": _with_covariance,
    "geometry_msgs/msg/TransformStamped": lambda m, at: [_transform(m, at)],
    "geometry_msgs/msg/PointStamped": lambda m, at: [(None, _stamped(m, at, m.point))],
    "geometry_msgs/msg/Pose": lambda m, at: [
        (None, Sample(None, at, _point(m.position), _quaternion(m.orientation)))
    ],
    "geometry_msgs/msg/Point": lambda m, at: [(None, Sample(None, at, _point(m)))],
    **dict.fromkeys(TF_TYPES, _tf),
    "motion_capture_tracking_interfaces/msg/NamedPoseArray": _named_poses,
    "motion_capture_tracking_interfaces/msg/NamedPoseArrayV2": _named_poses,
    "mocap4r2_msgs/msg/RigidBodies": _rigid_bodies,
    "vicon_receiver/msg/Position": _vicon_position,
    RECORDED_POSE: _recorded,
    "privkf_ros/msg/PlacedPose": _placed,
}
POSE_TYPES = frozenset(_READERS)
