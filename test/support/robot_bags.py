"""The messages of a ground robot, for real bags."""

import numpy as np

from support import earth
from support.bags import STORE
from support.driving import DATUM


def new(name, *fields):
    package, _, kind = name.rpartition("/")
    return STORE.types[f"{package or 'geometry_msgs'}/msg/{kind}"](*fields)


def header(stamp, frame):
    return new("std_msgs/Header", new("builtin_interfaces/Time", *divmod(stamp, 10**9)), frame)


def vector(values=(0, 0, 0)):
    return new("Vector3", *map(float, values))


def nav_sat_fix(stamp, position, std=0.5, status=0):
    state = new("sensor_msgs/NavSatStatus", status, 1)
    covariance = (np.eye(3) * std**2).ravel()
    where = earth.near(DATUM, position)
    return new("sensor_msgs/NavSatFix", header(stamp, "gps"), state, *where, covariance, 2)


def imu(stamp, turn, frame="base_link", has_attitude=True):
    covariance, none = np.full(9, 0.0 if has_attitude else -1.0), np.zeros(9)
    attitude = new("Quaternion", *turn.as_quat())
    return new(
        "sensor_msgs/Imu",
        header(stamp, frame),
        attitude,
        covariance,
        vector(),
        none,
        vector(),
        none,
    )


def _twist(velocity, variances):
    moving = new("Twist", vector(velocity), vector())
    return new("TwistWithCovariance", moving, np.diag([*variances, 0.0, 0, 0]).ravel())


def twist(stamp, frame, velocity, variances=(0, 0, 0)):
    return new("TwistWithCovarianceStamped", header(stamp, frame), _twist(velocity, variances))


def odometry(stamp, turn, velocity, variances=(0, 0, 0)):
    pose = new("Pose", new("Point", 0.0, 0.0, 0.0), new("Quaternion", *turn.as_quat()))
    place = new("PoseWithCovariance", pose, np.zeros(36))
    moving = _twist(velocity, variances)
    return new("nav_msgs/Odometry", header(stamp, "odom"), "base_link", place, moving)
