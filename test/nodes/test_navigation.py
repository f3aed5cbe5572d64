import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation

from privkf_ros.nodes.plumbing.message_types import installed_type
from support import turning
from support.lab import nanoseconds, pose_message, stamped, xyz
from support.rig import PERIOD, SECOND, sensors

pytestmark = pytest.mark.ros
YAW_90 = Rotation.from_euler("z", 90, degrees=True)
TF = installed_type("tf2_msgs/msg/TFMessage")
needs_tf = pytest.mark.skipif(TF is None, reason="tf2_msgs is not installed in this workspace")


def turn_of(quaternion):
    return Rotation.from_quat([quaternion.x, quaternion.y, quaternion.z, quaternion.w])


def along_y(lab, stamp):
    position = [2, (stamp - lab.start) / SECOND, 1]
    lab.publisher(PoseStamped, "/a").publish(pose_message(stamp, position, YAW_90.as_quat()))
    return np.array(position)


@needs_tf
def test_the_twist_is_in_the_child_frame_and_tf_follows_the_pose(lab):
    lab.deploy({"sensors": sensors(1, [0.001, 0.01, 0.001]), "orientation": "a"})
    transforms = lab.listen(TF, "/tf")
    lab.up()
    lab.until_ready(["/a"])
    lab.fly(30, publish=lambda stamp: along_y(lab, stamp))
    last = lab.odometry[-1]
    np.testing.assert_allclose(xyz(last.twist.twist.linear), [1, 0, 0], atol=1e-3)
    assert last.twist.covariance[0] > 2 * last.twist.covariance[7]  # the noisy axis is now x
    assert last.pose.covariance[7] > 2 * last.pose.covariance[0]
    assert (turn_of(last.pose.pose.orientation) * YAW_90.inv()).magnitude() < 1e-9
    assert last.pose.covariance[35] < 0.01
    (found,) = lab.until(
        lambda: [t for m in transforms for t in m.transforms if t.header == last.header]
    )
    assert found.child_frame_id == "base_link"
    assert (xyz(found.transform.translation) == xyz(last.pose.pose.position)).all()
    assert found.transform.rotation == last.pose.pose.orientation


@needs_tf
def test_the_recipe_for_ardupilot_moves_the_transform_to_its_topic(lab):
    lab.deploy({"sensors": sensors(1, 0.002), "frame": "odom"})
    ordinary, autopilots = lab.listen(TF, "/tf"), lab.listen(TF, "/ap/tf")
    lab.up("--ros-args", "-p", "publish_rate:=40", "-r", "privkf_query:/tf:=/ap/tf")
    lab.fly_until(lambda: len(autopilots) > 10)
    links = {(t.header.frame_id, t.child_frame_id) for m in autopilots for t in m.transforms}
    assert links == {("odom", "base_link")}
    assert ordinary == []


@needs_tf
def test_map_to_odom_takes_the_odometrys_drift_out(lab):
    lab.deploy({"sensors": sensors(1, 0.001), "orientation": "a"})
    transforms = lab.listen(TF, "/tf")
    lab.up(tf="odom", odom_topic="wheels")
    turn, shift = Rotation.from_euler("z", 0.4), np.array([5, -1, 0])

    def publish(stamp):
        position = along_y(lab, stamp) + np.array([0, 0.007, 0])
        own = pose_message(0, turn.inv().apply(position - shift), (turn.inv() * YAW_90).as_quat())
        message = stamped(Odometry(child_frame_id="base_link"), stamp + 7_000_000)
        message.header.frame_id, message.pose.pose = "odom", own.pose
        lab.publisher(Odometry, "wheels").publish(message)

    lab.fly_until(lambda: len(transforms) > 20, publish=publish)
    (last,) = transforms[-1].transforms
    assert (last.header.frame_id, last.child_frame_id) == ("map", "odom")
    np.testing.assert_allclose(xyz(last.transform.translation), shift, atol=1e-4)
    assert (turn_of(last.transform.rotation) * turn.inv()).magnitude() < 1e-6


@needs_tf
@pytest.mark.parametrize("publish_rate", [0, 40])
def test_map_to_odom_goes_on_through_a_dropout_in_a_turn(lab, publish_rate):
    lab.deploy({"sensors": sensors(2, 0.002), "orientation": "b"})
    messages, odometry_stamps, silent = lab.listen(TF, "/tf"), [], []
    lab.up(tf="odom", publish_rate=publish_rate, tf_hold=2.5)
    lab.until_ready(["/a", "/b"])

    def pose(place, stamp):
        position, turn = place((stamp - lab.start) / SECOND)
        return pose_message(stamp, position, turn.as_quat())

    def sensor(topic):
        publisher = lab.publisher(PoseStamped, topic)
        return lambda stamp: silent or publisher.publish(pose(turning.in_map, stamp))

    def wheels(stamp):
        message = stamped(Odometry(child_frame_id="base_link"), stamp)
        message.header.frame_id, message.pose.pose = "odom", pose(turning.in_odom, stamp).pose
        lab.publisher(Odometry, "odom").publish(message)
        odometry_stamps.append(stamp)

    def drive_for(seconds):
        end = time.time_ns() + seconds * SECOND
        lab.until(lambda: messages and nanoseconds(messages[-1].transforms[0]) > end)

    with lab.streaming((sensor("/a"), 50, 0), (sensor("/b"), 20, 0.007), (wheels, 50, 0.004)):
        drive_for(1)
        messages.clear()
        silent.append(True)
        drive_for(2)
        assert "map -> odom is held" in lab.status["/privkf/query"]["message"]
        silent.clear()
        drive_for(1)
        transforms = [message.transforms[0] for message in messages]
        silent.append(True)
        lab.until_says("query", "beyond tf_hold, so map -> odom has stopped")

    # A pause of this test's own odometry is none of the query's.
    own_pause = np.diff(odometry_stamps).max() - PERIOD
    assert np.diff([nanoseconds(each) for each in transforms]).max() - own_pause < 0.15 * SECOND
    poses = [(xyz(t.transform.translation), turn_of(t.transform.rotation)) for t in transforms]
    metres, degrees = np.max([turning.error(p, turn.as_quat()) for p, turn in poses], axis=0)
    print(f"{metres:.4f} m, {degrees:.4f} degrees")
    assert metres < 0.03
    assert degrees < 2


def test_a_steady_rate_predicts_to_the_present_until_the_timeout(lab):
    lab.deploy({"sensors": sensors(1, 0.001), "timeout": 0.5})
    lab.up(publish_rate=40, tf="none")
    sent = []
    lab.fly(30, publish=lambda stamp: sent.append(stamp) or along_y(lab, stamp))
    lab.until_says("query", "waiting for estimates")
    stamps = np.array([nanoseconds(message) for message in lab.odometry])
    assert (np.diff(stamps) > 0).all()
    assert len(set(stamps // (SECOND // 40))) == len(stamps)
    assert sent[-1] + 0.2 * SECOND < stamps[-1] <= sent[-1] + 0.52 * SECOND
    last, ahead = lab.odometry[-1], (stamps[-1] - sent[-1]) / SECOND
    assert last.pose.pose.position.y == pytest.approx((stamps[-1] - lab.start) / SECOND, abs=1e-3)
    assert last.pose.covariance[0] > 4 * ahead**3 / 3
    assert not lab.node.count_publishers("/tf")


def test_simulated_time_that_leaps_pauses_and_loops(lab):
    lab.deploy({"sensors": sensors(1, 0.002, stamps="receive")})
    lab.up("--use-sim-time", publish_rate=50)
    clock, lab.start = lab.publisher(Clock, "/clock"), 4000 * SECOND
    lab.until_ready(["/a"])
    lab.until_says("query", "waiting for /clock")
    ticks = []

    def tick(_):
        # The pose goes out just before the next tick, when the nodes' clocks surely show its time.
        if ticks:
            lab.publisher(PoseStamped, "/a").publish(pose_message(0, lab.truth(ticks[-1]) / 10))
            time.sleep(0.005)
        ticks.append(lab.start + len(ticks) * PERIOD * 3)
        clock.publish(Clock(clock=stamped(PoseStamped(), ticks[-1]).header.stamp))

    lab.fly(40, publish=tick)
    lab.until_says("query", "waiting for estimates")  # paused
    first_lap = [nanoseconds(message) for message in lab.odometry]
    assert set(first_lap) <= set(ticks)
    assert (np.diff(first_lap) > 0).all()

    ticks.clear()
    lab.fly(10, publish=tick)
    assert max(nanoseconds(message) for message in lab.odometry[len(first_lap) :]) <= ticks[-1]
    last = lab.odometry[-1]
    np.testing.assert_allclose(
        xyz(last.pose.pose.position), lab.truth(nanoseconds(last)) / 10, atol=0.03
    )
    lab.until(lambda: lab.count("aggregator", "count.restarts.time_went_back") == 1)
