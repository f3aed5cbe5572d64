import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile

from privkf_ros.nodes.plumbing.message_types import installed_type
from support import bags
from support.lab import PRIVKF, nanoseconds, pose_message, stamped
from support.rig import SECOND, START, sensors

pytestmark = pytest.mark.ros
TF = installed_type("tf2_msgs/msg/TFMessage")
needs_tf = pytest.mark.skipif(TF is None, reason="tf2_msgs is not installed in this workspace")
SHIFT = np.array([2.0, -1.0, 0.5])
RANDOM = np.random.default_rng(0)


def seen(lab, stamp):
    return lab.truth(stamp) + RANDOM.normal(0, 0.01, 3)


def send_tf(publisher, *transforms):
    publisher.publish(
        bytes(bags.STORE.serialize_cdr(bags.tf(*transforms), "tf2_msgs/msg/TFMessage"))
    )


def send_pose(lab, topic, frame, stamp, position):
    message = pose_message(stamp, position)
    message.header.frame_id = frame
    lab.publisher(PoseStamped, topic).publish(message)


@needs_tf
def test_tf_static_and_a_chain_on_tf(lab):
    on_tf = {"topic": "/tf", "body": "base_link", "std": 0.01}
    lab.deploy({"sensors": sensors(1, 0.01) | {"b": on_tf}})
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    send_tf(
        lab.node.create_publisher(TF, "/tf_static", latched),
        bags.transform("map", "mocap", 0, SHIFT),
    )
    moving = lab.publisher(TF, "/tf")
    lab.up()
    lab.until_ready(["/a"])

    def publish(stamp):
        send_pose(lab, "/a", "mocap", stamp, seen(lab, stamp) - SHIFT)
        send_tf(moving, bags.transform("map", "odom", stamp, -SHIFT))
        send_tf(moving, bags.transform("odom", "base_link", stamp, seen(lab, stamp) + SHIFT))

    lab.fly_until(lambda: min(lab.count(name, "count.sent") for name in "ab") > 50, publish=publish)
    assert lab.errors().max() < 0.06


@needs_tf
def test_a_sensor_on_tf_never_reads_the_querys_own_transform(lab):
    lab.deploy({"sensors": {"a": {"topic": "/tf", "body": "base_link", "std": 0.01}}})
    driver, sent = lab.publisher(TF, "/tf"), []
    lab.up(publish_rate=50)
    lab.until_ready()

    def publish(stamp):
        sent.append(stamp)
        send_tf(driver, bags.transform("map", "base_link", stamp, seen(lab, stamp)))

    lab.fly(60, publish=publish)
    lab.until_says("a", "waiting for /tf")
    lab.until_says("query", "waiting for estimates")
    assert nanoseconds(lab.odometry[-1]) < sent[-1] + 1.1 * SECOND
    assert lab.count("a", "count.samples") <= len(sent)
    assert "a sensor reads base_link from /tf" in lab.log


@needs_tf
def test_odometry_is_not_corrected_by_the_querys_own_map_to_odom(lab):
    lab.deploy({"sensors": sensors(1, 0.01)})
    corrections = lab.listen(TF, "/tf")
    lab.up(tf="odom", odom_topic="wheels")
    lab.until_ready(["/a"])

    def publish(stamp):
        send_pose(lab, "/a", "odom", stamp, seen(lab, stamp))
        wheels = stamped(Odometry(child_frame_id="base_link"), stamp)
        wheels.header.frame_id, wheels.pose.pose = (
            "odom",
            pose_message(0, lab.truth(stamp) - 0.1).pose,
        )
        lab.publisher(Odometry, "wheels").publish(wheels)

    lab.fly_until(lambda: len(corrections) > 75, publish=publish)
    assert lab.errors().max() < 0.06


def test_a_sensor_does_not_read_the_querys_topic(lab):
    lab.deploy({"sensors": sensors(1, 0.01) | {"b": {"topic": "privkf/odometry", "std": 0.01}}})
    lab.up()
    lab.until_says("b", "/privkf/odometry is the query's own output")
    lab.fly(40)
    assert lab.count("b", "count.samples") == 0


@needs_tf
def test_play_publishes_a_bags_fixed_transforms(lab):
    messages = [
        (START, "/tf_static", bags.tf(bags.transform("map", name, 0, SHIFT))) for name in "xy"
    ]
    bag = bags.write_messages(
        lab.folder / "bag", [*messages, (START, "/a", bags.pose_in("x", START, SHIFT))]
    )
    lab.run(*PRIVKF, "play", bag, "--loop", "--delay", 0)
    lab.until(lambda: lab.node.count_publishers("/a"))
    heard, latched = [], QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    lab.node.create_subscription(TF, "/tf_static", heard.append, latched)
    assert [each.child_frame_id for each in lab.until(lambda: heard)[0].transforms] == ["x", "y"]


def test_operators_see_who_is_left_out_and_when_the_estimate_is_in_doubt(lab):
    lab.deploy({"sensors": sensors(3, 0.01)})
    lab.up()
    lab.until_ready(["/a", "/b", "/c"])

    def fly_until(words, **offsets):
        def publish(stamp):
            for name, offset in offsets.items():
                send_pose(
                    lab, f"/{name}", "map", stamp, seen(lab, stamp) + np.array([offset, 0, 0])
                )

        lab.fly_until(lambda: words in lab.status["/privkf/query"]["message"], publish=publish)
        return lab.status["/privkf/query"]

    status = fly_until("a and b disagree by 0.", a=0.5, b=0)
    assert status["level"] == DiagnosticStatus.ERROR
    status = fly_until("a is left out: it disagrees with the others by 0.", a=0.5, b=0, c=0)
    assert float(status["message"].split(" by ")[-1].split()[0]) == pytest.approx(0.5, abs=0.2)
    fly_until("running", a=0, b=0, c=0)
    assert lab.count("query", "count.verdicts") >= 2
    lab.until(lambda: lab.count("aggregator", "dropped.left_out") > 10)
