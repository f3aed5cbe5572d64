"""Message definitions for bags that carry none."""

import functools

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

_CRAZYSWARM = "motion_capture_tracking_interfaces/msg"
_DRIVER_FIELDS = {
    f"{_CRAZYSWARM}/NamedPose": "string name, geometry_msgs/Pose pose",
    f"{_CRAZYSWARM}/NamedPoseArray": "std_msgs/Header header, NamedPose[] poses",
    f"{_CRAZYSWARM}/LatencyInfo": "string source, uint32 latency",
    f"{_CRAZYSWARM}/NamedPoseArrayV2": (
        "std_msgs/Header header, uint64 timestamp, LatencyInfo[] latencies, NamedPose[] poses"
    ),
    "mocap4r2_msgs/msg/Marker": (
        "int8 id_type, int32 marker_index, string marker_name, geometry_msgs/Point translation"
    ),
    "mocap4r2_msgs/msg/RigidBody": (
        "string rigid_body_name, Marker[] markers, geometry_msgs/Pose pose"
    ),
    "mocap4r2_msgs/msg/RigidBodies": (
        "std_msgs/Header header, uint32 frame_number, RigidBody[] rigidbodies"
    ),
    "vicon_receiver/msg/Position": (
        "float32 x_trans, float32 y_trans, float32 z_trans, float32 x_rot, float32 y_rot, "
        "float32 z_rot, float32 w, string segment_name, string subject_name, int32 frame_number, "
        "string translation_type"
    ),
}


@functools.cache
def standard_types() -> Typestore:
    """Give ROS 2's own types, and those of the motion-capture drivers."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, fields in _DRIVER_FIELDS.items():
        store.register(get_types_from_msg(fields.replace(", ", "\n"), name))
    return store
