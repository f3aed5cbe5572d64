"""Ranges, fixes and velocities through live nodes."""

import signal

import numpy as np
import pytest
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, NavSatFix, Range
from std_msgs.msg import Float32

from privkf_ros.msg import State
from support import earth
from support.bags import write_messages
from support.command import positions, replay, write_yaml
from support.lab import PRIVKF, nanoseconds, pose_message, stamped, xyz
from support.paths import ROOT, flight
from support.ranges import CUBOID, anchors
from support.rig import SECOND, START, path
from support.robot_bags import imu, odometry

pytestmark = pytest.mark.ros
DATUM = [47.4, 8.5, 410.0]


def test_ranges_from_both_kinds_of_message(lab):
    places = CUBOID[[0, 3, 5, 6]]
    lab.deploy({"sensors": anchors(places, 0.01), "rate": 10, "room": 6})
    states = lab.listen(State, "privkf/state")
    lab.up()

    def publish(stamp):
        ranges = np.linalg.norm(places - [1, 2, 1], axis=1)
        lab.publisher(Float32, "/a0").publish(Float32(data=ranges[0]))
        for number in (1, 2, 3):
            message = stamped(Range(range=ranges[number], max_range=50.0), stamp)
            lab.publisher(Range, f"/a{number}").publish(message)

    def has_all():
        return min(lab.count(f"a{number}", "count.sent") for number in range(4)) > 15 and states

    lab.fly_until(has_all, publish=publish)
    np.testing.assert_allclose(xyz(lab.odometry[-1].pose.pose.position), [1, 2, 1], atol=0.02)
    assert (len(states[-1].state), len(states[-1].covariance)) == (6, 36)


def test_a_fix_a_twist_and_one_odometry_for_two_sensors(lab):
    document = {
        "datum": DATUM,
        "orientation": "pose",
        "rate": 25,
        "sensors": {
            "gps": {"topic": "/fix", "std": "message"},
            "pose": {"topic": "/odom", "std": 0.05},
            "wheels": {"topic": "/odom", "measures": "velocity", "std": 0.02},
            "flow": {"topic": "/flow", "measures": "velocity", "std": 0.02},
        },
    }
    lab.deploy(document)
    lab.up()

    def publish(stamp):
        t, position = (stamp - lab.start) / SECOND, lab.truth(stamp)
        velocity, turn = (path(t + 1e-4) - path(t)) / 1e-4, Rotation.from_euler("z", 0.7 * t)
        fix = stamped(NavSatFix(position_covariance_type=2), stamp)
        has_fix = stamp // SECOND % 2 == 0
        fix.status.status, fix.position_covariance = has_fix - 1, (np.eye(3) * 1e-4).ravel()
        fix.latitude, fix.longitude, fix.altitude = earth.near(DATUM, position + 9 * (not has_fix))
        odometry, twist = (
            stamped(Odometry(child_frame_id="base_link"), stamp),
            stamped(TwistStamped(), stamp),
        )
        odometry.pose.pose = pose_message(stamp, position, turn.as_quat()).pose
        for linear, values in (
            (odometry.twist.twist.linear, turn.inv().apply(velocity)),
            (twist.twist.linear, velocity),
        ):
            linear.x, linear.y, linear.z = values
        for topic, message in (("/fix", fix), ("/odom", odometry), ("/flow", twist)):
            lab.publisher(type(message), topic).publish(message)

    def has_all():
        sent = min(lab.count(name, "count.sent") for name in document["sensors"])
        return sent > 30 and lab.count("gps", "dropped.no_fix") > 10

    lab.fly_until(has_all, publish=publish)
    assert lab.errors()[-20:].max() < 0.05
    last = lab.odometry[-1]
    np.testing.assert_allclose(xyz(last.twist.twist.angular), [0, 0, 0.7], atol=1e-3)
    assert last.twist.covariance[35] < 10
    assert "disagree" not in lab.log


def test_a_topic_of_another_kind_is_named(lab):
    lab.deploy({"sensors": {"a": {"topic": "/a", "std": 0.1}}})
    lab.up("--only", "a")
    lab.publisher(Range, "/a")
    lab.until_says("a", "needs `measures: range`")


def test_the_variance_of_an_unknown_attitude_for_mavros(lab):
    lab.deploy({"sensors": {"a": {"topic": "/a", "std": 0.01}}})
    lab.up("--params-file", ROOT / "config/query_px4.yaml")
    lab.fly(5)
    assert lab.odometry[-1].pose.covariance[[21, 28, 35]].tolist() == [0, 0, 0]


def test_the_papers_testbed_through_ten_nodes(tmp_path):
    flags = "--deployment", ROOT / "config/paper_testbed_uwb.yaml", "--seconds", 10
    (live, rows), (_, offline) = (
        replay(flight("paper-testbed-uwb"), tmp_path / str(mode), *flags, offline=mode)
        for mode in (False, True)
    )
    assert live["estimates"] > 50
    assert live["mean_nees"] < 5
    _, ours, theirs = np.intersect1d(rows["t"], offline["t"], return_indices=True)
    assert np.median(np.abs(positions(rows)[ours] - positions(offline)[theirs])) < 0.01


def test_a_table_of_ranges_and_fixes_is_played_on_a_deployments_topics(lab):
    rows = [f"{k / 20},{2 + k / 100},47.4,{8.5 + k / 1e6},410" for k in range(40)]
    (lab.folder / "f.csv").write_text("\n".join(["t,door,lat,lon,alt", *rows]))
    door = anchors(CUBOID[:1])["a0"] | {"topic": "/uwb/door"}
    document = {"datum": DATUM, "sensors": {"door": door, "gps": {"topic": "/gps", "std": 1}}}
    ranges, fixes = lab.listen(Range, "/uwb/door"), lab.listen(NavSatFix, "/gps")
    file = write_yaml(lab.folder / "d.yaml", document)
    lab.run(*PRIVKF, "play", "f.csv", "--deployment", file, "--loop", "--delay", 0)
    lab.until(lambda: ranges and fixes)
    assert ranges[-1].range == pytest.approx(2 + (nanoseconds(ranges[-1]) / SECOND - 1000) / 5)
    assert (fixes[-1].latitude, fixes[-1].status.status) == (47.4, 0)


def test_wheels_beside_a_map_pose_with_tf_odom_and_the_advice_that_they_get(lab):
    """The base was switched on facing north."""
    wheels = {"topic": "/odom", "measures": "velocity", "std": 0.05}
    pose = {"topic": "/pose", "std": 0.05}

    def publish_pose(stamp):
        message = pose_message(stamp, lab.truth(stamp))
        message.header.frame_id = "map"
        lab.publisher(type(message), "/pose").publish(message)

    def heading(stamp):
        return Rotation.from_euler("z", 0.7 * (stamp - lab.start) / SECOND)

    def publish_imu(stamp):
        message = stamped(Imu(), stamp)
        message.orientation = pose_message(
            stamp, (0, 0, 0), heading(stamp).as_quat()
        ).pose.orientation
        lab.publisher(Imu, "/imu").publish(message)

    def publish_odometry(stamp):
        message = stamped(Odometry(child_frame_id="base_link"), stamp)
        message.header.frame_id = "odom"
        in_odom = Rotation.from_euler("z", -np.pi / 2) * heading(stamp)
        message.pose.pose = pose_message(stamp, (0, 0, 0), in_odom.as_quat()).pose
        velocity = (lab.truth(stamp + 100_000) - lab.truth(stamp)) / 1e-4
        linear = message.twist.twist.linear
        linear.x, linear.y, linear.z = heading(stamp).inv().apply(velocity)
        lab.publisher(Odometry, "/odom").publish(message)

    lab.deploy({"rate": 20, "sensors": {"pose": pose, "wheels": wheels}})
    lab.up("--only", "query,aggregator,pose", tf="odom")
    unturned = lab.up("--only", "wheels")
    with lab.streaming((publish_pose, 5, 0), (publish_odometry, 20, 0.007)):
        lab.until_says("aggregator", "set `attitude_topic`")
        lab.until_says("query", "corrections keep pointing one way")
        unturned.send_signal(signal.SIGINT)
        lab.until(lambda: unturned.poll() is not None)
        turned = wheels | {"attitude_topic": "/imu"}
        lab.file = write_yaml(lab.file, {"rate": 20, "sensors": {"pose": pose, "wheels": turned}})
        lab.up("--only", "wheels")
        lab.until_says("wheels", "waiting for /imu")
        with lab.streaming((publish_imu, 33, 0.003)):
            lab.until(lambda: lab.count("wheels", "count.sent") > 60)
            lab.until(lambda: "corrections" not in lab.status["/privkf/query"]["message"])
            assert np.median(lab.errors()[-20:]) < 0.05
    assert "attitude_topic" not in lab.status["/privkf/aggregator"]["message"]


def test_play_publishes_the_attitude_that_a_deployment_asks_for(lab):
    turn = Rotation.from_euler("z", 1)
    messages = [
        (stamp, topic, message)
        for stamp in range(START, START + SECOND, SECOND // 10)
        for topic, message in {
            "/imu": imu(stamp, turn),
            "/odom": odometry(stamp, turn, (1, 0, 0)),
        }.items()
    ]
    wheels = {"topic": "/odom", "measures": "velocity", "std": 0.05, "attitude_topic": "/imu"}
    file = write_yaml(lab.folder / "d.yaml", {"sensors": {"wheels": wheels}})
    heard = lab.listen(Imu, "/imu")
    bag = write_messages(lab.folder / "bag", messages)
    lab.run(*PRIVKF, "play", bag, "--deployment", file, "--loop", "--delay", 0)
    assert lab.until(lambda: heard)[0].orientation.z == pytest.approx(np.sin(0.5))
