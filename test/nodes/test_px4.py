"""Over real DDS. The expected values are worked out by hand."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from std_srvs.srv import Trigger

from privkf_ros.nodes.plumbing.message_types import installed_type
from support.lab import nanoseconds, pose_message, xyz
from support.rig import SECOND, sensors

pytestmark = pytest.mark.ros
ODOMETRY = installed_type("px4_msgs/msg/VehicleOdometry")
LOCAL_POSITION = installed_type("px4_msgs/msg/VehicleLocalPosition")
needs_px4 = pytest.mark.skipif(
    ODOMETRY is None, reason="px4_msgs is absent; `make colcon` builds it"
)
TOPIC, HALF = "/fmu/in/vehicle_visual_odometry", 0.5**0.5


def fly_along_y(lab, condition, yaw_rate=0.0):
    """At (2, t, 1), with the nose to +y at the start."""

    def publish(stamp):
        t = (stamp - lab.start) / SECOND
        half_yaw = (np.pi / 2 + yaw_rate * t) / 2
        turn = 0, 0, np.sin(half_yaw), np.cos(half_yaw)
        lab.publisher(PoseStamped, "/a").publish(pose_message(stamp, [2, t, 1], turn))

    lab.fly_until(condition, publish=publish)


@needs_px4
@pytest.mark.parametrize(
    ("frame", "number", "position", "velocity", "q", "noisy_axis"),
    [
        # +y is north, and the nose points there.
        ("ned", 1, lambda t: (t, 2, -1), (1, 0, 0), (1, 0, 0, 0), 0),
        # +y is to the left, and a quarter turn to the left is -90 degrees about down.
        ("frd", 2, lambda t: (2, -t, -1), (0, -1, 0), (HALF, 0, 0, -HALF), 1),
    ],
)
def test_the_estimate_in_px4s_frames(lab, frame, number, position, velocity, q, noisy_axis):
    lab.deploy({"sensors": sensors(1, [0.001, 0.01, 0.001], attitude_std=0.02), "orientation": "a"})
    heard = lab.listen(ODOMETRY, TOPIC, reliable=False)
    lab.up(px4=frame)
    fly_along_y(lab, lambda: len(heard) > 40)
    last = heard[-1]
    assert (last.pose_frame, last.velocity_frame, last.reset_counter) == (number, number, 0)
    t = (last.timestamp_sample * 1000 - lab.start) / SECOND
    np.testing.assert_allclose(last.position, position(t), atol=1e-3)
    np.testing.assert_allclose(last.velocity, velocity, atol=2e-3)
    np.testing.assert_allclose(last.q, q, atol=1e-6)
    np.testing.assert_allclose(last.orientation_variance, 0.0004, rtol=1e-3)
    assert last.position_variance.argmax() == last.velocity_variance.argmax() == noisy_axis
    assert 1e-5 < last.position_variance.max() < 1e-4

    assert lab.call(Trigger, "privkf/reset", Trigger.Request()).success
    fly_along_y(lab, lambda: heard[-1].reset_counter, yaw_rate=0.5)
    count = len(heard)
    fly_along_y(lab, lambda: len(heard) > count + 20, yaw_rate=0.5)
    assert heard[-1].reset_counter == 1
    np.testing.assert_allclose(heard[-1].angular_velocity, (0, 0, -0.5), atol=1e-4)


@needs_px4
def test_what_is_unknown_is_nan(lab):
    lab.deploy({"sensors": sensors(1, 0.001), "model": {"type": "random_walk"}})
    heard = lab.listen(ODOMETRY, TOPIC, reliable=False)
    lab.up(px4="ned")
    fly_along_y(lab, lambda: heard)
    last = heard[-1]
    unknown = last.q, last.orientation_variance, last.velocity, last.angular_velocity
    assert np.isnan(np.concatenate([*unknown, last.velocity_variance])).all()
    assert np.isfinite([last.position, last.position_variance]).all()


@needs_px4
def test_px4s_messages_are_read(lab):
    keys = {"std": "message", "up": "-z"}
    lab.deploy(
        {
            "sensors": {
                "local": {"topic": "/local", **keys},
                "odometry": {"topic": "/odometry", **keys},
                "speed": {"topic": "/odometry", "measures": "velocity", **keys},
            }
        }
    )
    lab.up()

    def publish(stamp):
        # Eastwards, nose first. The local position is off by 50 m, and says that it is invalid.
        east, is_valid = (stamp - lab.start) / SECOND, stamp // SECOND % 2 == 0
        times = {"timestamp": stamp // 1000, "timestamp_sample": stamp // 1000}
        local = LOCAL_POSITION(
            **times, x=2.0 if is_valid else 52.0, y=east, z=-1.0, eph=0.01, epv=0.01
        )
        local.xy_valid = local.z_valid = is_valid
        odometry = ODOMETRY(**times, position=[2.0, east, -1.0], q=[HALF, 0.0, 0.0, HALF])
        odometry.velocity_frame, odometry.velocity = 3, [1.0, 0.0, 0.0]
        odometry.position_variance, odometry.velocity_variance = [1e-4] * 3, [1e-6] * 3
        lab.publisher(LOCAL_POSITION, "/local").publish(local)
        lab.publisher(ODOMETRY, "/odometry").publish(odometry)

    def has_all():
        sent = [lab.count(name, "count.sent") for name in ("local", "odometry", "speed")]
        return min(sent) > 20 and lab.count("local", "dropped.not_finite") > 10 and lab.odometry

    lab.fly_until(has_all, publish=publish)
    last = lab.odometry[-1]
    east = (nanoseconds(last) - lab.start) / SECOND
    np.testing.assert_allclose(xyz(last.pose.pose.position), (2, -east, 1), atol=1e-3)
    np.testing.assert_allclose(xyz(last.twist.twist.linear), (0, -1, 0), atol=1e-3)
    assert last.twist.covariance[0] < 0.1


@pytest.mark.skipif(ODOMETRY is not None, reason="px4_msgs is installed")
def test_without_px4_msgs_the_query_says_so(lab):
    lab.deploy({"sensors": sensors(1)})
    assert lab.up("--only", "query", px4="ned").wait(60) == 2
    assert "needs the px4_msgs of your firmware" in lab.log
