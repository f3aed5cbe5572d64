import array
import random

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from rcl_interfaces.msg import Log, ParameterEvent
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import String
from std_srvs.srv import Trigger

from privkf_ros.crypto.private_key import PrivateKey
from privkf_ros.msg import Envelope, State
from privkf_ros.nodes.plumbing.message_types import installed_type
from support import bags
from support.command import write_yaml
from support.lab import nanoseconds, pose_message, xyz
from support.rig import PERIOD, START, Rig, in_groups, measured, sensors

pytestmark = pytest.mark.ros


@pytest.mark.parametrize("extra", [{}, in_groups("ab", "c")], ids=["sensors", "groups"])
def test_the_nodes_are_a_kalman_filter(lab, extra):
    document, x0 = (
        {"sensors": sensors(3), "max_wait": 5, **extra},
        [0.31415, 0.0, 1.0, 0.0, 0.0, 0.0],
    )
    lab.deploy(document)
    poses, states = (
        lab.listen(PoseWithCovarianceStamped, "privkf/pose"),
        lab.listen(State, "privkf/state"),
    )
    events, logs = lab.listen(ParameterEvent, "/parameter_events"), lab.listen(Log, "/rosout")
    shared = lab.listen(State, "privkf/groups/g2/state")
    lab.up(initial_state=x0, publish_estimate=True)
    lab.until_ready(["/a", "/b", "/c"])
    steps = measured("abc", 25)
    for k, readings in enumerate(steps):
        for name, position in readings.items():
            lab.publisher(PoseStamped, f"/{name}").publish(
                pose_message(START + k * PERIOD, position)
            )
        lab.until(lambda k=k: len(lab.odometry) == len(poses) == len(states) == k + 1)

    expected = Rig(document).expected(steps, x0)
    for k, (x, P) in enumerate(expected):
        odometry = lab.odometry[k]
        assert nanoseconds(odometry) == START + k * PERIOD
        assert (odometry.header.frame_id, odometry.child_frame_id) == ("map", "base_link")
        np.testing.assert_allclose(xyz(odometry.pose.pose.position), x[:3], atol=1e-5)
        np.testing.assert_allclose(xyz(odometry.twist.twist.linear), x[3:], atol=1e-5)
        np.testing.assert_allclose(
            odometry.pose.covariance.reshape(6, 6)[:3, :3], P[:3, :3], atol=1e-9
        )
        np.testing.assert_allclose(
            odometry.twist.covariance.reshape(6, 6)[:3, :3], P[3:, 3:], atol=1e-9
        )
        assert odometry.pose.pose.orientation.w == 1
        assert odometry.pose.covariance[35] >= 1e6
        assert poses[k].pose == odometry.pose
        np.testing.assert_allclose(states[k].state, x, atol=1e-5)
    if extra:
        lab.until(lambda: len(shared) == 25)
        assert shared[-1].state == states[-1].state

    names = lab.call(
        ListParameters, "/privkf_query/list_parameters", ListParameters.Request()
    ).result.names
    assert {"deployment", "keys", "initial_state", "tf", "publish_rate"} <= set(names)
    ours = [
        name for name in names if name not in ("use_sim_time", "start_type_description_service")
    ]
    described = lab.call(
        DescribeParameters,
        "/privkf_query/describe_parameters",
        DescribeParameters.Request(names=ours),
    )
    assert all(descriptor.description for descriptor in described.descriptors)
    values = lab.call(
        GetParameters, "/privkf_query/get_parameters", GetParameters.Request(names=names)
    )
    lab.until(lambda: lab.count("query", "count.estimates") == 25)
    assert (lab.status["/privkf/query"]["proved"], lab.count("query", "count.proved")) == (
        "true",
        25,
    )
    public = str([values, events, logs, lab.status, lab.log])
    for private in (x0[0], steps[-1]["a"][0], expected[-1][0][0]):
        assert f"{private:.8f}"[:7] not in public


def test_every_standard_pose_type_from_either_kind_of_publisher(lab):
    names = "abcdefgh"
    types = dict(zip(names, bags.STANDARD_TYPES, strict=True))
    types = {name: kind for name, kind in types.items() if installed_type(kind)}
    lab.deploy({"sensors": {name: sensors(8, 0.05, body="cf1")[name] for name in types}})
    lab.up()
    publishers = {
        name: lab.node.create_publisher(
            installed_type(kind), f"/{name}", qos_profile_sensor_data if name in "aceg" else 10
        )
        for name, kind in types.items()
    }

    def publish(stamp):
        for name, publisher in publishers.items():
            built = bags.message(types[name], stamp, (lab.truth(stamp) / 20).tolist())
            publisher.publish(bytes(bags.STORE.serialize_cdr(built, types[name])))

    lab.until_ready()
    lab.fly_until(
        lambda: len(lab.odometry) > 20 and all(lab.count(n, "count.sent") > 20 for n in types),
        publish=publish,
    )
    last = lab.odometry[-1]
    np.testing.assert_allclose(
        xyz(last.pose.pose.position), lab.truth(nanoseconds(last)) / 20, atol=0.01
    )


def test_bad_and_recorded_messages_never_stop_a_node(lab):
    lab.deploy({"sensors": sensors(1, 0.002)})
    heard = lab.listen(Envelope, "privkf/sealed/aggregator", reliable=False, raw=True)
    up = lab.up()
    lab.until_ready(["/a"])
    lab.fly(10)
    chance, genuine = random.Random(6), heard[-1]
    altered = deserialize_message(genuine, Envelope)
    altered.payload = array.array("B", bytes(len(altered.payload)))

    def garbage(template):
        data = bytearray(template)
        for _ in range(3):
            data[chance.randrange(4, 70)] = chance.choice([0, 127, 255])
        cut, huge = template[: chance.randrange(8, 60)], template[:4] + chance.randbytes(200_000)
        return chance.choice([bytes(data)] * 3 + [cut, huge, template[:4] + chance.randbytes(64)])

    def publish(stamp):
        lab.publisher(PoseStamped, "/a").publish(pose_message(stamp, lab.truth(stamp)))
        lab.publisher(PoseStamped, "/a").publish(serialize_message(PoseStamped())[:20])
        for party in lab.parties:
            lab.publisher(Envelope, f"privkf/sealed/{party}").publish(garbage(genuine))
        for message in (genuine, altered):
            lab.publisher(Envelope, "privkf/sealed/aggregator").publish(message)

    counted = [("aggregator", "replayed"), ("aggregator", "not_authentic")]
    counted += [(party, "malformed") for party in lab.parties]
    lab.fly_until(
        lambda: all(lab.count(p, f"dropped.{cause}") > 30 for p, cause in counted), publish=publish
    )
    lab.fly(10)
    assert lab.errors().max() < 0.01
    assert all(lab.node_of(up, party).is_running() for party in lab.parties)


def test_a_node_that_gets_nothing_says_what_it_waits_for(lab):
    document = {"sensors": sensors(4)}
    lab.deploy(document, "stranger", PrivateKey.generate(2048))
    lab.up("--only", "d")
    lab.deploy(document)
    lab.publisher(PoseStamped, "/b")
    lab.publisher(String, "/c")
    lab.up("--only", "aggregator", "a")
    lab.up("--only", "b", "--use-sim-time")
    lab.file = write_yaml(lab.folder / "other.yaml", document | {"rate": 10})
    lab.up("--only", "c")
    for party, words in [
        ("a", "waiting for /a: it has no publisher"),
        ("b", "waiting for /b: its publisher is silent"),
        ("b", "waiting for /clock"),
        ("c", "/c has type std_msgs/msg/String"),
        ("c", "it disagrees on rate"),
        ("d", "aggregator listens but does not answer: one of the two has the wrong key"),
        ("aggregator", "d has the wrong key"),
        ("aggregator", "waiting for query"),
    ]:
        lab.until_says(party, words)
    lab.until(lambda: "a: waiting for /a: it has no publisher" in lab.log)


def test_the_reset_service(lab):
    lab.deploy({"sensors": sensors(1, 0.002)})
    lab.up()
    lab.fly(10)
    assert lab.odometry[-1].twist.covariance[0] < 1
    assert lab.call(Trigger, "privkf/reset", Trigger.Request()).success
    lab.until(lambda: lab.count("aggregator", "count.restarts.reset") == 1)
    before = len(lab.odometry)
    lab.fly(10)
    assert lab.odometry[before].twist.covariance[0] > 50
    assert lab.errors().max() < 0.01


def test_two_vehicles_in_two_namespaces_with_different_keys(lab):
    outputs = {}
    for name, key in (("one", None), ("two", PrivateKey.generate(2048))):
        lab.deploy(
            {"sensors": {"a": {"topic": "pose", "std": 0.002}}, "child_frame": name}, name, key
        )
        lab.up("--namespace", name)
        outputs[name] = lab.listen(
            installed_type("nav_msgs/msg/Odometry"), f"/{name}/privkf/odometry"
        )

    def publish(stamp):
        lab.publisher(PoseStamped, "/one/pose").publish(pose_message(stamp, lab.truth(stamp)))
        lab.publisher(PoseStamped, "/two/pose").publish(
            pose_message(stamp, lab.truth(stamp) + np.array([3, 0, 0]))
        )

    lab.fly_until(lambda: min(map(len, outputs.values())) > 10, publish=publish)
    assert lab.errors(outputs["one"]).max() < 0.01
    np.testing.assert_allclose(lab.errors(outputs["two"]), 3, atol=0.01)


def test_overload_is_counted_and_leaves_no_backlog(lab):
    lab.deploy({"sensors": sensors(1, 0.002), "rate": 1000})
    lab.up()
    lab.until_ready(["/a"])
    sent = []

    def flood(_):
        for _ in range(60):
            sent.append(lab.start + len(sent) * 10**6)
            lab.publisher(PoseStamped, "/a").publish(pose_message(sent[-1], lab.truth(sent[-1])))

    def dropped():
        return sum(lab.count(party, "dropped.overload") for party in lab.parties)

    lab.fly_until(lambda: dropped() > 1000, publish=flood)
    # Sensors that have been slowed down pass over the last few milliseconds too.
    lab.until(lambda: lab.odometry and nanoseconds(lab.odometry[-1]) >= sent[-100])
    assert len(lab.odometry) < len(sent) - 1000
    assert lab.errors().max() < 0.01
