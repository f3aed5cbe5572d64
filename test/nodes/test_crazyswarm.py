"""Over real DDS, against a subscriber that asks for what Crazyswarm2's server does."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from privkf_ros.nodes.plumbing.message_types import installed_type
from support.lab import nanoseconds, pose_message, stamped, xyz
from support.paths import ROOT
from support.rig import sensors

pytestmark = pytest.mark.ros
ARRAY = installed_type("motion_capture_tracking_interfaces/msg/NamedPoseArray")
POSE = installed_type("motion_capture_tracking_interfaces/msg/NamedPose")
needs_type = pytest.mark.skipif(
    ARRAY is None, reason="motion_capture_tracking_interfaces is absent; `make colcon` builds it"
)
SERVER_QOS = QoSProfile(
    depth=1,
    reliability=ReliabilityPolicy.BEST_EFFORT,
    durability=DurabilityPolicy.VOLATILE,
    deadline=Duration(nanoseconds=10_000_000),
)
TURN = (0.0, 0.0, 0.6, 0.8)


def server(lab):
    heard = []
    lab.node.create_subscription(ARRAY, "poses", heard.append, SERVER_QOS)
    return heard


def driver(lab, topic, turn):
    """Another robot comes first, and the QoS is the driver's own."""
    publisher = lab.node.create_publisher(ARRAY, topic, SERVER_QOS)

    def publish(stamp):
        other = POSE(name="cf5", pose=pose_message(0, [9, 9, 9]).pose)
        ours = POSE(name="cf231", pose=pose_message(0, lab.truth(stamp), turn()).pose)
        message = stamped(ARRAY(poses=[other, ours]), stamp)
        message.header.frame_id = "mocap"
        publisher.publish(message)

    return publish


def quaternion(message):
    turn = message.poses[0].pose.orientation
    return [turn.x, turn.y, turn.z, turn.w]


@needs_type
def test_the_recipe_from_the_drivers_poses_to_the_servers(lab):
    mocap = {"topic": "/mocap/poses", "body": "cf231", "std": 0.001}
    lab.deploy({"sensors": {"mocap": mocap}, "orientation": "mocap", "frame": "mocap"})
    heard, turns = server(lab), [TURN]
    lab.up("--params-file", ROOT / "config/query_crazyswarm.yaml")
    publish = driver(lab, "/mocap/poses", lambda: turns[-1])
    lab.fly_until(lambda: len(heard) > 50, publish=publish)
    assert {(m.header.frame_id, *(pose.name for pose in m.poses)) for m in heard} == {
        ("mocap", "cf231")
    }
    errors = [xyz(m.poses[0].pose.position) - lab.truth(nanoseconds(m)) for m in heard]
    assert np.median(np.linalg.norm(errors, axis=1)) < 0.005
    assert any(np.allclose(quaternion(message), TURN) for message in heard)

    turns.append([np.nan] * 4)  # as when only one marker is seen
    lab.fly_until(lambda: np.isnan(quaternion(heard[-1])).all(), publish=publish)
    first_without = nanoseconds(heard[-1])
    (odometry,) = lab.until(lambda: [m for m in lab.odometry if nanoseconds(m) == first_without])
    assert odometry.pose.pose.orientation.z == pytest.approx(0.6)  # still held there
    turns.append(TURN)
    lab.fly_until(lambda: np.allclose(quaternion(heard[-1]), TURN), publish=publish)


@needs_type
def test_a_query_in_a_namespace_reaches_the_server_by_the_recipes_rule(lab):
    lab.deploy({"sensors": sensors(1, 0.002)})
    heard = server(lab)
    rules = ["-r", "__ns:=/cf231", "-r", "privkf_query:poses:=/poses"]
    lab.up("--ros-args", "-p", "crazyswarm:=cf231", *rules)
    lab.fly_until(lambda: heard)
    assert heard[0].poses[0].name == "cf231"


@needs_type
def test_without_an_attitude_the_quaternion_is_nan_and_no_sensor_feeds_on_it(lab):
    lab.deploy({"sensors": sensors(1, 0.002) | {"echo": {"topic": "/poses", "std": 0.002}}})
    heard = server(lab)
    lab.up(crazyswarm="cf231")
    lab.fly_until(lambda: len(heard) > 20)
    assert np.isnan([quaternion(message) for message in heard]).all()
    lab.until_says("echo", "/poses is the query's own output")
    assert lab.count("echo", "count.sent") == 0


@needs_type
@pytest.mark.parametrize(
    ("axes", "shift", "words"),
    [("xy", 0, "no sensor has measured one of x, y and z"), ("xyz", 40, "beyond 32.767 m")],
)
def test_a_pose_that_would_mislead_the_crazyflie_is_held_back(lab, axes, shift, words):
    lab.deploy({"sensors": sensors(1, 0.002, axes=axes)})
    heard = server(lab)
    lab.up(crazyswarm="cf231")
    lab.until(lambda: lab.node.count_publishers("poses"))

    def publish(stamp):
        lab.publisher(PoseStamped, "/a").publish(pose_message(stamp, lab.truth(stamp) + shift))

    lab.fly(50, publish=publish)
    lab.until_says("query", words)
    assert heard == []


@pytest.mark.skipif(ARRAY is not None, reason="the package is installed here")
def test_without_its_messages_the_query_says_what_to_source(lab):
    lab.deploy({"sensors": sensors(1)})
    assert lab.up("--only", "query", crazyswarm="cf231").wait(60) == 2
    assert "needs motion_capture_tracking_interfaces; source the workspace" in lab.log
