"""Message definitions for bags that carry none."""

import contextlib
import functools
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from privkf_ros.sensing.messages import px4
from privkf_ros.sensing.messages.readers import SENSOR_RANGE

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
    px4.ODOMETRY: (
        "uint64 timestamp, uint64 timestamp_sample, uint8 pose_frame, float32[3] position, "
        "float32[4] q, uint8 velocity_frame, float32[3] velocity, float32[3] angular_velocity, "
        "float32[3] position_variance, float32[3] orientation_variance, "
        "float32[3] velocity_variance, uint8 reset_counter, int8 quality"
    ),
    # Only its start: the later fields change with each version of PX4.
    px4.LOCAL_POSITION: (
        "uint64 timestamp, uint64 timestamp_sample, bool xy_valid, bool z_valid, bool v_xy_valid, "
        "bool v_z_valid, float32 x, float32 y, float32 z, float32[2] delta_xy, "
        "uint8 xy_reset_counter, float32 delta_z, uint8 z_reset_counter, float32 vx, float32 vy, "
        "float32 vz"
    ),
}
_DRIVER_FIELDS |= {
    name.replace("mocap4r2_msgs", "mocap_msgs"): fields
    for name, fields in _DRIVER_FIELDS.items()
    if name.startswith("mocap4r2_msgs")
}
_LOCAL_POSITION_BYTES, _VARIANCE_BYTES = 68, 4


@functools.cache
def standard_types() -> Typestore:
    """Give ROS 2's own types, and those of the motion-capture drivers."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, fields in _DRIVER_FIELDS.items():
        store.register(get_types_from_msg(fields.replace(", ", "\n"), name))
    return store


def parse_without_definition(data: bytes, type_name: str) -> Any:
    """Deserialise, allowing for the types that differ between versions."""
    parse = standard_types().deserialize_cdr
    if type_name == px4.LOCAL_POSITION:
        return parse(data[:_LOCAL_POSITION_BYTES], type_name)
    if type_name == SENSOR_RANGE:
        with contextlib.suppress(Exception):  # Humble's has no variance
            return parse(bytes(data) + bytes(_VARIANCE_BYTES), type_name)
    return parse(data, type_name)
