"""Other people's recordings. Expected values come from reading them with numpy or rosbags."""

import numpy as np
import pytest
from rosbags import rosbag1
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from support.bags import STORE
from support.command import positions, replay, write_yaml
from support.paths import flight

MOCAP, UWB = "/vrpn_client_node/drone/pose", "/dwm1001/tag/D3B8/position"
SLAM = "/visual_slam/tracking/vo_pose_covariance"
# A few steps each second over a long stretch, to keep the tests short.
COARSE = ("--rate", 2)


def from_bag(name, topic, pose_of=lambda message: message.pose):
    with AnyReader([flight(name)], default_typestore=STORE) as reader:
        wanted = [each for each in reader.connections if each.topic == topic]
        messages = [reader.deserialize(data, c.msgtype) for c, _, data in reader.messages(wanted)]
    stamps = [m.header.stamp.sec + m.header.stamp.nanosec / 1e9 for m in messages]
    points = [pose_of(message).position for message in messages]
    return np.array([[t, p.x, p.y, p.z] for t, p in zip(stamps, points, strict=True)])


def from_table(name, columns, skip=0, scale=(1, 1, 1, 1)):
    rows = np.genfromtxt(
        flight(name), delimiter=",", skip_header=skip, usecols=columns, encoding="utf-8"
    )
    return rows[np.isfinite(rows).all(axis=1)] * scale


def my_quad():
    return from_bag("vslam-uav-circle", "/poses", lambda message: message.poses[0].pose)


def distances(rows, track):
    expected = np.column_stack([np.interp(rows["t"], track[:, 0], axis) for axis in track[:, 1:].T])
    return np.linalg.norm(positions(rows) - expected, axis=1)


MM = (1, 1e-3, 1e-3, 1e-3)
TIERS = "/vrpn_client_node/uwb_01/pose"
VICON = "vicon-tracker-csv/tesi_drone_test.csv"
CUBS = "cubs2-mcap/cub_stabilize_2025_11_13.mcap"
RECORDINGS = {
    "paper-testbed": ((), lambda: from_table("paper-testbed/mocap.csv", (0, 2, 3, 4))),
    "euroc-v1-02": (
        (),
        lambda: from_table("euroc-v1-02/groundtruth.csv", range(4), 0, (1e-9, 1, 1, 1)),
    ),
    "vslam-uav-circle": (("--body", "My_Quad"), my_quad),
    "px4-vicon-ros2": ((), lambda: from_bag("px4-vicon-ros2", "/vicon/pose")),
    CUBS: ((), lambda: from_bag(CUBS, "/cub1/pose")),
    "tiers-tf-ros1": (("--topic", TIERS), lambda: from_bag("tiers-tf-ros2", TIERS)),
    "tiers-tf-ros2": (("--body", "uwb_01"), lambda: from_bag("tiers-tf-ros2", TIERS)),
    "tiers-drone-uwb-1tag": (
        ("--topic", MOCAP),
        lambda: from_bag("tiers-drone-uwb-1tag/flight01.bag", MOCAP),
    ),
    VICON: ((), lambda: (from_table(VICON, (0, 5, 6, 7), 5, MM) - (1, 0, 0, 0)) / (100, 1, 1, 1)),
    "motive-rigidbody-csv": (
        (),
        lambda: from_table("motive-rigidbody-csv/test.csv", (1, 6, 7, 8), 7, MM),
    ),
}


@pytest.mark.parametrize("name", RECORDINGS)
@pytest.mark.soak_if("cubs2", "vslam", "tiers-drone", "paper-testbed", "euroc")
def test_every_recording_replays_and_follows_its_track(name, tmp_path):
    flags, read_track = RECORDINGS[name]
    _, rows = replay(flight(name), tmp_path, *flags, *COARSE)
    track = read_track()
    assert rows["t"][-1] - rows["t"][0] > 0.95 * (track[-1, 0] - track[0, 0])
    assert distances(rows, track).max() < 0.01


@pytest.mark.parametrize("name", ["paper-testbed", CUBS])
def test_the_estimate_is_closer_than_any_simulated_sensor(name, tmp_path):
    summary, rows = replay(flight(name), tmp_path, "--simulate", 4, "--noise", 0.05, "--seconds", 4)
    rmse = np.sqrt(np.mean(distances(rows, RECORDINGS[name][1]()) ** 2))
    assert summary["rmse_m"] == pytest.approx(rmse, abs=1e-4)
    assert summary["warnings"] == []
    assert rmse < 0.5 * min(sensor["rmse_m"] for sensor in summary["sensors"].values())


@pytest.mark.soak
@pytest.mark.parametrize("name", RECORDINGS)
def test_simulated_sensors_on_a_whole_recording_raise_no_alarm(name, tmp_path):
    summary, _ = replay(flight(name), tmp_path, *RECORDINGS[name][0], "--simulate", 4)
    assert [text for text in summary["warnings"] if "recorded track" not in text] == []
    assert "aggregator" not in summary["skipped"]


def test_the_two_tiers_bags_give_the_same_estimate(tmp_path):
    flags = "--body", "uwb_02", "--seconds", 4
    one, other = (replay(flight(f"tiers-tf-ros{n}"), tmp_path / n, *flags)[1] for n in "12")
    np.testing.assert_array_equal(one["t"], other["t"])
    np.testing.assert_allclose(positions(one), positions(other), atol=3e-6)


def test_euroc_velocity_is_scored_against_the_recorded_one(tmp_path):
    summary, rows = replay(flight("euroc-v1-02"), tmp_path, "--seconds", 8)
    recorded = from_table("euroc-v1-02/groundtruth.csv", (0, 8, 9, 10), 0, (1e-9, 1, 1, 1))
    errors = [
        rows[f"v{axis}"] - np.interp(rows["t"], recorded[:, 0], recorded[:, n])
        for n, axis in enumerate("xyz", 1)
    ]
    rmse = np.sqrt(np.square(errors).sum(axis=0).mean())
    assert summary["velocity_rmse_m_s"] == pytest.approx(rmse, rel=0.01)
    assert rmse < 0.03


def test_without_mocap_for_ten_seconds_the_estimate_carries_on_from_uwb(tmp_path):
    source, cut = flight("tiers-drone-uwb-1tag/flight01.bag"), tmp_path / "cut.bag"
    with rosbag1.Reader(source) as reader, rosbag1.Writer(cut) as writer:
        start, wanted = (
            reader.start_time,
            [c for c in reader.connections if c.topic in (MOCAP, UWB)],
        )
        copies = {
            c.id: writer.add_connection(c.topic, c.msgtype, msgdef=c.msgdef.data, md5sum=c.digest)
            for c in wanted
        }
        for connection, at, data in reader.messages(wanted, start + 60 * 10**9, start + 76 * 10**9):
            if connection.topic == UWB or not 63 <= (at - start) / 1e9 < 73:
                writer.write(copies[connection.id], at, data)
    uwb = {"topic": UWB, "std": [0.2, 0.25, 0.9], "latency": 0.4, "stamps": "receive"}
    document = {"sensors": {"mocap": {"topic": MOCAP, "std": 0.002}, "uwb": uwb}}
    summary, rows = replay(
        cut, tmp_path / "out", "--deployment", write_yaml(tmp_path / "d.yaml", document)
    )
    errors = distances(rows, RECORDINGS["tiers-drone-uwb-1tag"][1]())
    seconds = rows["t"] - start / 1e9
    in_cut = (seconds > 63.1) & (seconds < 72.9)
    assert in_cut.sum() > 80
    assert errors[in_cut].max() < 1.5
    assert errors[(seconds < 62.9) | (seconds > 73.1)][1:].max() < 0.02
    assert summary["sensors"]["uwb"]["sent"] > 150


def test_mocap_and_slam_are_fused_through_a_transform(tmp_path):
    mocap, slam = my_quad(), from_bag("vslam-uav-circle", SLAM, lambda message: message.pose.pose)
    true = np.column_stack([np.interp(slam[:, 0], mocap[:, 0], axis) for axis in mocap[:, 1:].T])
    turn, _ = Rotation.align_vectors(true - true.mean(0), slam[:, 1:] - slam[:, 1:].mean(0))
    shift = true.mean(0) - turn.apply(slam[:, 1:].mean(0))
    transform = {"translation": shift.tolist(), "rotation": turn.as_quat().tolist()}
    document = {
        "sensors": {
            "mocap": {"topic": "/poses", "body": "My_Quad", "std": 0.002},
            "slam": {"topic": SLAM, "std": 0.1, "transform": transform},
        }
    }
    file = write_yaml(tmp_path / "d.yaml", document)
    summary, rows = replay(
        flight("vslam-uav-circle"), tmp_path / "out", "--deployment", file, *COARSE
    )
    assert summary["sensors"]["slam"]["rmse_m"] == pytest.approx(0.126, abs=0.02)
    assert summary["sensors"]["slam"]["sent"] > 200
    assert np.median(distances(rows, mocap)) < 0.005
