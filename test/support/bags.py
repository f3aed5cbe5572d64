"""Write real bags with `rosbags`."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from support.rig import DT, PERIOD, START, path

# From the drivers' own .msg files.
DRIVERS = {
    "motion_capture_tracking_interfaces/msg/NamedPose": ["string name", "geometry_msgs/Pose pose"],
    "motion_capture_tracking_interfaces/msg/NamedPoseArray": [
        "std_msgs/Header header",
        "NamedPose[] poses",
    ],
    "mocap4r2_msgs/msg/Marker": [
        "int8 id_type",
        "int32 marker_index",
        "string marker_name",
        "geometry_msgs/Point translation",
    ],
    "mocap4r2_msgs/msg/RigidBody": [
        "string rigid_body_name",
        "Marker[] markers",
        "geometry_msgs/Pose pose",
    ],
    "mocap4r2_msgs/msg/RigidBodies": [
        "std_msgs/Header header",
        "uint32 frame_number",
        "RigidBody[] rigidbodies",
    ],
    "vicon_receiver/msg/Position": [
        *(f"float32 {axis}_{kind}" for kind in ("trans", "rot") for axis in "xyz"),
        "float32 w",
        "string segment_name",
        "string subject_name",
        "int32 frame_number",
        "string translation_type",
    ],
    "lab_msgs/msg/Secret": ["uint8 anything"],
}
STORE = get_typestore(Stores.ROS2_JAZZY)
for _name, _fields in DRIVERS.items():
    STORE.register(get_types_from_msg("\n".join(_fields), _name))
ROS1_STORE = get_typestore(Stores.ROS1_NOETIC)
QUATERNION = (0.0, 0.0, 0.6, 0.8)


def message(type_name, stamp, position, store=STORE):
    """Build a message with the body `cf1` at a position, and another body if it has room."""

    def new(name, *fields):
        package, _, kind = name.rpartition("/")
        return store.types[f"{package or 'geometry_msgs'}/msg/{kind}"](*fields)

    time = new("builtin_interfaces/Time", *divmod(stamp, 10**9))
    header = new("std_msgs/Header", *[0] * (store is ROS1_STORE), time, "map")
    turn, zero = new("Quaternion", *QUATERNION), new("Vector3", 0.0, 0.0, 0.0)
    point = new("Point", *position)
    pose, other = new("Pose", point, turn), new("Pose", new("Point", 9.0, 9.0, 9.0), turn)
    uncertain = new("PoseWithCovariance", pose, (np.eye(6) * 0.01).ravel())
    moved = new(
        "TransformStamped", header, "cf1", new("Transform", new("Vector3", *position), turn)
    )
    still = new("TransformStamped", header, "cf2", new("Transform", zero, turn))
    twist = new("TwistWithCovariance", new("Twist", zero, zero), np.zeros(36))
    named, rigid = "motion_capture_tracking_interfaces/NamedPose", "mocap4r2_msgs/RigidBody"
    fields = {
        "PoseStamped": lambda: (header, pose),
        "PoseWithCovarianceStamped": lambda: (header, uncertain),
        "Odometry": lambda: (header, "base_link", uncertain, twist),
        "TransformStamped": lambda: (header, "cf1", moved.transform),
        "PointStamped": lambda: (header, point),
        "Pose": lambda: (point, turn),
        "Point": lambda: position,
        "TFMessage": lambda: ([still, moved],),
        "NamedPoseArray": lambda: (header, [new(named, "cf2", other), new(named, "cf1", pose)]),
        "RigidBodies": lambda: (
            header,
            7,
            [new(rigid, "cf2", [], other), new(rigid, "cf1", [], pose)],
        ),
        "Position": lambda: (*np.multiply(position, 1000), *QUATERNION, "cf1", "cf1", 7, "Global"),
        "Secret": lambda: (1,),
    }
    return store.types[type_name](*fields[type_name.rpartition("/")[2]]())


POSE_STAMPED = "geometry_msgs/msg/PoseStamped"
STANDARD_TYPES = [
    *(f"geometry_msgs/msg/{name}" for name in ("PoseStamped", "PoseWithCovarianceStamped")),
    *(
        f"geometry_msgs/msg/{name}"
        for name in ("TransformStamped", "PointStamped", "Pose", "Point")
    ),
    "nav_msgs/msg/Odometry",
    "tf2_msgs/msg/TFMessage",
]
DRIVER_TYPES = [
    "motion_capture_tracking_interfaces/msg/NamedPoseArray",
    "mocap4r2_msgs/msg/RigidBodies",
    "vicon_receiver/msg/Position",
]


def write_bag(folder, topics, steps=range(20), storage="SQLITE3", compression=None, offsets=None):
    """`topics` gives each topic's type, and `offsets` what to add to its header stamps."""
    is_ros1 = folder.suffix == ".bag"
    store = ROS1_STORE if is_ros1 else STORE
    if is_ros1:
        writer = rosbag1.Writer(folder)
    else:
        writer = rosbag2.Writer(folder, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    serialise = store.serialize_ros1 if is_ros1 else store.serialize_cdr
    with writer:
        connections = [
            writer.add_connection(t, name, typestore=store) for t, name in topics.items()
        ]
        for k in steps:
            for connection in connections:
                stamp = START + k * PERIOD
                offset = (offsets or {}).get(connection.topic, 0)
                built = message(connection.msgtype, stamp + offset, path(k * DT).tolist(), store)
                writer.write(connection, stamp, serialise(built, connection.msgtype))
    return folder


def transform(parent, child, stamp, translation, rotation=(0.0, 0.0, 0.0, 1.0)):
    types = STORE.types
    header = types["std_msgs/msg/Header"](
        types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9)), parent
    )
    vector, turn = (types[f"geometry_msgs/msg/{name}"] for name in ("Vector3", "Quaternion"))
    moved = types["geometry_msgs/msg/Transform"](
        vector(*map(float, translation)), turn(*map(float, rotation))
    )
    return types["geometry_msgs/msg/TransformStamped"](header, child, moved)


def tf(*transforms):
    return STORE.types["tf2_msgs/msg/TFMessage"](list(transforms))


def pose_in(frame, stamp, position, quaternion=QUATERNION):
    built = message(POSE_STAMPED, stamp, list(map(float, position)))
    built.header.frame_id = frame
    built.pose.orientation = STORE.types["geometry_msgs/msg/Quaternion"](*map(float, quaternion))
    return built


def write_messages(folder, messages):
    """Each is a receive time, a topic and a message."""
    with rosbag2.Writer(folder, version=9) as writer:
        connections = {}
        for at, topic, built in messages:
            if topic not in connections:
                connections[topic] = writer.add_connection(
                    topic, built.__msgtype__, typestore=STORE
                )
            writer.write(connections[topic], at, STORE.serialize_cdr(built, built.__msgtype__))
    return folder
