"""`privkf init` fits tracks to each other."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from support import bags
from support.command import replay, write_yaml
from support.motion import draft, draft_of, lively, poses
from support.paths import flight
from support.ranges import CUBOID
from support.rig import SECOND, START

TURN, SHIFT = Rotation.from_euler("xyz", [0.1, -0.05, 2.0]), np.array([3, -1, 0.5])
ARM, MOUNT = np.array([0.3, -0.1, 0.15]), Rotation.from_euler("xyz", [0, 0.4, 1.0])


def straight(t):
    return np.array([0.3 * t, 1, 1]), Rotation.identity()


def seen_by_slam(motion, latency=0.15):
    def pose_at(t):
        position, attitude = motion(t - latency)
        return TURN.inv().apply(
            position + attitude.apply(ARM) - SHIFT
        ), TURN.inv() * attitude * MOUNT

    return pose_at


def test_transform_latency_mount_and_std(tmp_path):
    document, text = draft_of(
        tmp_path,
        poses("/mocap", "world", 50, 0.001, lively),
        poses("/slam/pose", "slam", 20, 0.02, seen_by_slam(lively)),
        poses("/other/pose", "map", 20, 0.02, lambda t: lively(0.6 * t + 9)),
    )
    assert list(document["sensors"]) == ["mocap", "slam"]
    slam = document["sensors"]["slam"]
    np.testing.assert_allclose(slam["transform"]["translation"], SHIFT, atol=0.01)
    assert (Rotation.from_euler("xyz", slam["transform"]["rpy"]) * TURN.inv()).magnitude() < 0.01
    np.testing.assert_allclose(slam["mount"][:3], ARM, atol=0.01)
    assert (Rotation.from_quat(slam["mount"][3:]) * MOUNT.inv()).magnitude() < 0.02
    assert (slam["latency"], slam["std"]) == pytest.approx((0.15, 0.02), abs=0.004)
    assert "too poor" not in text
    assert "does not seem to follow" in text
    summary, _ = replay(
        tmp_path / "bag", tmp_path / "o", "--deployment", tmp_path / "d.yaml", "--seconds", 3
    )
    assert summary["sensors"]["slam"]["rmse_m"] < 0.045
    assert summary["warnings"] == []


def test_a_straight_line_determines_little_and_says_so(tmp_path):
    document, text = draft_of(
        tmp_path,
        poses("/mocap", "world", 50, 0.001, straight),
        poses("/slam/pose", "slam", 20, 0.02, seen_by_slam(straight)),
    )
    assert not {"latency", "mount"} & set(document["sensors"]["slam"])
    assert re.search("too poor to determine: latency; .*mount", text)


def circling(t):
    return np.array([2 * np.cos(0.7 * t), 2 * np.sin(0.7 * t), 1]), Rotation.from_euler(
        "z", 0.7 * t
    )


def climbing(t):
    return np.array([1, 1, 2 + np.sin(t)]), Rotation.identity()


@pytest.mark.parametrize(("motion", "undetermined"), [(circling, "latency"), (climbing, "yaw")])
def test_what_only_noise_would_determine_is_named(tmp_path, motion, undetermined):
    def seen(t):
        position, attitude = motion(t - 0.3)
        turn = Rotation.from_euler("z", -1)
        return turn.apply(position), turn * attitude

    document, text = draft_of(
        tmp_path,
        poses("/mocap", "world", 50, 0.001, motion),
        poses("/slam/pose", "slam", 20, 0.02, seen),
    )
    assert re.search(f"too poor to determine: [^.]*{undetermined}", text)
    assert "mount" not in document["sensors"]["slam"]


def test_neither_a_setpoint_nor_a_follower_is_a_sensor(tmp_path):
    document, _ = draft_of(
        tmp_path,
        poses("/cf1/pose", "world", 50, 0.001, lively),
        poses("/cf22/pose", "world", 50, 0.002, lambda t: lively(t - 1)),
        poses("/mavros/setpoint_position/local", "map", 50, 0, lambda t: lively(t + 0.4)),
    )
    assert list(document["sensors"]) == ["cf1"]


@pytest.mark.parametrize("motion", [lively, straight])
def test_a_vehicle_in_formation_is_not_taken_for_a_sensor(tmp_path, motion):
    document, _ = draft_of(
        tmp_path,
        poses("/cf1/pose", "world", 50, 0.001, motion),
        poses(
            "/cf22/pose", "world", 50, 0.002, lambda t: (motion(t)[0] + [0.5, 0, 0], motion(t)[1])
        ),
    )
    assert list(document["sensors"]) == ["cf1"]


def test_odometry_that_drifts_is_drafted_as_velocity(tmp_path):
    def odometry():
        random = np.random.default_rng(1)
        for t in np.arange(1200) / 20:
            (position, attitude), stamp = lively(t), START + round(t * SECOND)
            message = bags.message("nav_msgs/msg/Odometry", stamp, [0.0] * 3)
            message.header.frame_id, turn = "odom", Rotation.from_euler("z", -1.0)
            drifted = turn.apply(np.add(position, [0.02 * t, 0, 0]))
            message.pose.pose = bags.pose_in("", stamp, drifted, (turn * attitude).as_quat()).pose
            velocity = attitude.inv().apply(lively(t + 1e-4)[0] - position) / 1e-4
            message.twist.twist.linear = type(message.twist.twist.linear)(
                *random.normal(velocity, 0.03)
            )
            yield stamp, "/odom", message

    document, text = draft_of(tmp_path, poses("/mocap", "world", 20, 0.002, lively, 60), odometry())
    (velocity,) = [each for each in document["sensors"].values() if each["topic"] == "/odom"]
    assert (velocity["measures"], velocity["std"]) == ("velocity", pytest.approx(0.03, rel=0.5))
    assert velocity["transform"]["rpy"] == pytest.approx([0, 0, 1], abs=0.01)
    assert "it drifts" in text


def test_anchors_and_a_second_sensor_in_one_table(tmp_path):
    random, t = np.random.default_rng(1), np.arange(600) / 20
    true = np.array([lively(each)[0] for each in t])
    ranges = np.linalg.norm(true[:, None] - CUBOID[:3], axis=2) + random.normal(0.4, 0.03, (600, 3))
    rows = np.column_stack([t, true, true + random.normal(1, 0.05, true.shape), ranges])
    header = "t,vicon_x,vicon_y,vicon_z,uwb_x,uwb_y,uwb_z,a0,a1,a2"
    np.savetxt(tmp_path / "f.csv", rows, delimiter=",", header=header, comments="")
    document, _ = draft(tmp_path / "f.csv", tmp_path)
    sensors, reach = document["sensors"], np.linalg.norm(true - CUBOID[:3].mean(axis=0), axis=1)
    assert np.median(reach) < document["room"] < reach.max() + 1
    assert sensors["uwb"]["transform"]["translation"] == pytest.approx([-1] * 3, abs=0.02)
    for number, place in enumerate(CUBOID[:3]):
        fitted = sensors[f"a{number}"]
        assert [*fitted["anchor"], fitted["offset"]] == pytest.approx([*place, 0.4], abs=0.15)
    summary, _ = replay(
        tmp_path / "f.csv", tmp_path / "o", "--deployment", tmp_path / "d.yaml", "--seconds", 1
    )
    assert summary["sensors"]["a1"]["rmse_m"] < 0.06


def test_the_yaw_of_real_slam(tmp_path):
    document, _ = draft(flight("vslam-uav-circle"), tmp_path)
    _, (name, slam) = document["sensors"].items()
    assert np.degrees(slam["transform"]["rpy"][2]) == pytest.approx(94, abs=2)
    alone = write_yaml(tmp_path / "slam.yaml", document | {"sensors": {name: slam}})
    flags = "--deployment", alone, "--truth", "My_Quad", "--rate", 5
    summary, _ = replay(flight("vslam-uav-circle"), tmp_path / "o", *flags)
    print(slam, summary["rmse_m"])
    assert summary["rmse_m"] < 0.15


def test_the_lag_of_real_uwb(tmp_path):
    _, uwb = draft(flight("tiers-drone-uwb-1tag"), tmp_path)[0]["sensors"].values()
    assert (uwb["topic"], uwb["latency"]) == (
        "/dwm1001/tag/D3B8/position",
        pytest.approx(0.4, abs=0.05),
    )


def test_a_nav2_run_fuses_without_a_disagreement(tmp_path):
    document, _ = draft(flight("nav2-turtlebot"), tmp_path)
    assert [each["topic"] for each in document["sensors"].values()] == ["/amcl_pose", "/odom"]
    flags = "--deployment", tmp_path / "d.yaml", "--rate", 5
    summary, _ = replay(flight("nav2-turtlebot"), tmp_path / "o", *flags)
    assert summary["warnings"] == []
    assert summary["max_error_m"] < 0.2
