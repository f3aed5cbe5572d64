"""Frames in bags, and `mount`. Expected values come from scipy's rotations."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from privkf_ros.api import OfflineEstimator, parse_deployment
from support.bags import STORE, pose_in, tf, transform, write_messages
from support.command import positions, replay, write_yaml
from support.faults import circle
from support.rig import DT, PERIOD, SECOND, START, Rig, in_groups, sensors

TURN, SHIFT = Rotation.from_euler("z", 1.1), np.array([2.0, -1.5, 0.3])
MOCAP = transform("map", "mocap", 0, SHIFT, TURN.as_quat())
both_protocols = pytest.mark.parametrize("extra", [{}, in_groups("a")], ids=["sensors", "groups"])


def flight(steps=60):
    random = np.random.default_rng(1)
    for k in range(steps):
        yield START + k * PERIOD, k * DT, circle(k * DT) + random.normal(0, 0.01, 3)


def in_mocap(position):
    return TURN.inv().apply(position - SHIFT)


def replayed(tmp_path, messages, document, **options):
    bag, file = (
        write_messages(tmp_path / "bag", messages),
        write_yaml(tmp_path / "d.yaml", document),
    )
    summary, rows = replay(bag, tmp_path / "out", "--deployment", file, **options)
    errors = positions(rows) - [circle(t - START / SECOND) for t in rows["t"]]
    return summary, rows, np.linalg.norm(errors, axis=1)


@pytest.mark.parametrize("offline", [True, pytest.param(False, marks=pytest.mark.ros)])
@both_protocols
@pytest.mark.soak_if("groups-False", "sensors-True")
def test_a_pose_is_brought_into_the_frame_by_tf_static(tmp_path, extra, offline):
    if not offline:
        pytest.importorskip("rclpy")
    messages = [(stamp, "/a", pose_in("/mocap", stamp, in_mocap(y))) for stamp, _, y in flight()]
    messages.insert(
        30, (messages[30][0], "/tf_static", tf(MOCAP))
    )  # a recorder can be slow to get it
    document = {"sensors": sensors(1, 0.01), "orientation": "a", "max_wait": 5, **extra}
    summary, rows, errors = replayed(tmp_path, messages, document, offline=offline)
    assert (len(errors), summary["warnings"]) == (60, [])
    assert errors.max() < 0.04
    turn = Rotation.from_quat([rows[f"q{axis}"][30] for axis in "xyzw"])
    assert (turn.inv() * TURN * Rotation.from_quat([0, 0, 0.6, 0.8])).magnitude() < 1e-5


def test_a_path_may_go_up_and_down_the_tree(tmp_path):
    earth = Rotation.from_euler("xyz", [0.2, -0.4, 2.0])
    static = tf(
        transform("earth", "map", 0, [5, 6, 7], earth.as_quat()),
        transform(
            "earth", "mocap", 0, np.add(earth.apply(SHIFT), [5, 6, 7]), (earth * TURN).as_quat()
        ),
    )
    messages = [(stamp, "/a", pose_in("mocap", stamp, in_mocap(y))) for stamp, _, y in flight()]
    _, _, errors = replayed(
        tmp_path, [(START, "/tf_static", static), *messages], {"sensors": sensors(1, 0.01)}
    )
    assert errors.max() < 0.04


@pytest.mark.parametrize("tf_is_upright", [True, False])
def test_up_is_not_applied_twice(tmp_path, tf_is_upright):
    y_up = Rotation.from_euler("x", np.pi / 2)
    static = transform("map", "mocap", 0, SHIFT, (TURN * y_up if tf_is_upright else TURN).as_quat())
    messages = [
        (s, "/a", pose_in("mocap", s, y_up.inv().apply(in_mocap(y)))) for s, _, y in flight(20)
    ]
    document = {"sensors": sensors(1, 0.01, up="y")}
    assert (
        replayed(tmp_path, [(START, "/tf_static", tf(static)), *messages], document)[2].max() < 0.04
    )


def test_transform_wins_over_tf(tmp_path):
    messages = [
        (stamp, "/a", pose_in("mocap", stamp, y - np.array([1, 0, 0])))
        for stamp, _, y in flight(20)
    ]
    document = {"sensors": sensors(1, 0.01, transform={"translation": [1, 0, 0]})}
    assert (
        replayed(tmp_path, [(START, "/tf_static", tf(MOCAP)), *messages], document)[2].max() < 0.04
    )


def chain(child, offset=(0, 0, 0), localised_until=np.inf, steps=60):
    """map -> odom creeps, at 10 Hz and dated ahead, as a localiser's does."""

    def odom(t):
        return Rotation.from_euler("z", 1.1 + 0.1 * t), SHIFT + 0.2 * t

    for k, (stamp, t, y) in enumerate(flight(steps)):
        if k % 5 == 0 and t < localised_until:
            for ahead in (0, 0.1)[k > 0 :]:
                turn, shift = odom(t + ahead)
                yield (
                    stamp,
                    "/tf",
                    tf(
                        transform(
                            "map", "odom", stamp + round(ahead * SECOND), shift, turn.as_quat()
                        )
                    ),
                )
        (turn, shift), heading = odom(t), Rotation.from_euler("z", t)
        position = turn.inv().apply(y - heading.apply(offset) - shift)
        yield (
            stamp,
            "/tf",
            tf(transform("odom", child, stamp, position, (turn.inv() * heading).as_quat())),
        )


ON_TF = {"a": {"topic": "/tf", "body": "base_link", "std": 0.01}}


@both_protocols
def test_a_chain_is_followed(tmp_path, extra):
    summary, _, errors = replayed(tmp_path, chain("base_link"), {"sensors": ON_TF, **extra})
    assert (len(errors), summary["warnings"]) == (60, [])
    assert errors.max() < 0.04


def test_a_body_that_is_fixed_to_another_frame(tmp_path):
    static = (START, "/tf_static", tf(transform("base_footprint", "base_link", 0, [0.3, 0, 0.2])))
    messages = [static, *chain("base_footprint", [0.3, 0, 0.2])]
    assert replayed(tmp_path, messages, {"sensors": ON_TF})[2].max() < 0.04


def test_a_link_that_stops_is_not_guessed(tmp_path):
    messages = chain("base_link", localised_until=0.5, steps=200)
    summary, rows, _ = replayed(tmp_path, messages, {"sensors": ON_TF})
    assert rows["t"][-1] - START / SECOND < 1.6
    assert summary["warnings"] == [
        "a: TF has no recent transform for its frame, so samples are skipped"
    ]


def test_a_recorded_transform_of_the_query_is_not_followed(tmp_path):
    own = json.dumps({"version": 1, "topics": [], "transforms": [["map", "mocap"]]})
    messages = [(START, "/cf1/privkf/outputs", STORE.types["std_msgs/msg/String"](own))]
    for stamp, _, y in flight(20):
        messages += [
            (stamp, "/tf", tf(transform("map", "mocap", stamp, SHIFT))),
            (stamp, "/a", pose_in("mocap", stamp, y)),
        ]
    assert replayed(tmp_path, messages, {"sensors": sensors(1, 0.01)})[2].max() < 0.04


@pytest.mark.parametrize(("second", "warns"), [("world", False), ("", False), ("odom", True)])
def test_frames_without_a_path_count_as_one(tmp_path, second, warns):
    messages = [
        (stamp, topic, pose_in(frame, stamp, y))
        for stamp, _, y in flight(20)
        for topic, frame in (("/a", "world"), ("/b", second))
    ]
    summary, _, errors = replayed(tmp_path, messages, {"sensors": sensors(2, 0.01)})
    assert errors.max() < 0.04
    assert [text[:36] for text in summary["warnings"]] == [
        "a is in 'world', b is in 'odom', and"
    ] * warns


@pytest.mark.parametrize("extra", [{}, in_groups("a", "b"), in_groups("ab")])
def test_the_aggregator_names_frames_that_differ(extra):
    rig = Rig({"sensors": sensors(2, 0.01), **extra})
    for _, t, y in flight(40):
        rig.sample("a", t, y, frame="world")
        rig.sample("b", t, y, frame="odom")
    assert rig.aggregator.status.problems(rig.now)[0].startswith("a is in 'world', b is in 'odom'")


@both_protocols
def test_mount_takes_the_lever_arm_out(extra):
    arm, tilt = np.array([0.3, 0, 0.1]), Rotation.from_euler("y", 0.5)
    rig = Rig(
        {"sensors": sensors(1, 0.01, mount=[*arm, *tilt.as_quat()]), "orientation": "a", **extra}
    )
    for _, t, y in flight(100):
        heading = Rotation.from_euler("zx", [2 * t, 0.2])
        rig.sample("a", t, y + heading.apply(arm), quaternion=(heading * tilt).as_quat())
    estimates = rig.take_estimates()
    errors = [each.position - circle(k * DT) for k, each in enumerate(estimates)]
    assert np.sqrt(np.square(errors).sum(axis=1).mean()) < 0.017
    assert (Rotation.from_quat(estimates[-1].orientation).inv() * heading).magnitude() < 1e-9


def test_mount_needs_an_attitude():
    estimator = OfflineEstimator(parse_deployment({"sensors": sensors(1, mount=[0.3, 0, 0])}))
    assert estimator.measure("a", START, [1, 2, 3]) == []
    assert estimator.warnings == [
        "a: `mount` needs each sample's attitude, so those without one are skipped"
    ]
    (estimate,) = estimator.measure("a", START + PERIOD, [1, 2, 3], orientation=[0, 0, 1, 0])
    np.testing.assert_allclose(estimate.position, [1.3, 2, 3], atol=1e-5)
