"""Velocities from real bags point the right way, or a warning says what to set."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from privkf_ros.protocol.links.messages import Report
from privkf_ros.sensing.frames.transform import Transform
from support.bags import pose_in, tf, transform, write_messages
from support.command import positions, refusal, replay, write_yaml
from support.driving import DATUM, Drive, heading_of, noisy, round_trip, straight, velocity_of
from support.rig import SECOND, START
from support.robot_bags import imu, nav_sat_fix, odometry, twist

TRUTH = round_trip(3)
IMU_MOUNT = Rotation.from_euler("xz", [180, 90], degrees=True)
DVL_MOUNT = Rotation.from_euler("z", -45, degrees=True)


def ground_robot(folder, odom_turned=90, seconds=6, has_tf=False, status=0):
    """Each topic has its own rate and phase."""
    random, turned = np.random.default_rng(1), Rotation.from_euler("z", -odom_turned, degrees=True)
    mounts = {"imu": IMU_MOUNT, "dvl": DVL_MOUNT, "gps": Rotation.identity()}
    fixed = [transform("base_link", c, START, (0, 0, 0), m.as_quat()) for c, m in mounts.items()]

    def along_body(t):
        return heading_of(TRUTH, t).inv().apply(velocity_of(TRUTH, t)) + random.normal(0, 0.05, 3)

    def attitude(t):
        return heading_of(TRUTH, t)

    streams = {
        "/fix": (
            2,
            lambda s, t: nav_sat_fix(s, TRUTH(t) + random.normal(0, 0.5, 3), status=status),
        ),
        "/odom": (10, lambda s, t: odometry(s, turned * attitude(t), along_body(t))),
        "/imu": (13, lambda s, t: imu(s, attitude(t) * IMU_MOUNT, "imu")),
        "/raw_imu": (13, lambda s, t: imu(s, attitude(t), has_attitude=False)),
        "/pose": (7, lambda s, t: pose_in("map", s, TRUTH(t), attitude(t).as_quat())),
        "/dvl": (10, lambda s, t: twist(s, "dvl", DVL_MOUNT.inv().apply(along_body(t)))),
        "/vel": (
            10,
            lambda s, t: twist(s, "gps", velocity_of(TRUTH, t) + random.normal(0, 0.05, 3)),
        ),
        "/misnamed": (10, lambda s, t: twist(s, "map", along_body(t))),
    }
    if has_tf:
        streams["/tf"] = (
            50,
            lambda s, t: tf(transform("map", "base_link", s, TRUTH(t), attitude(t).as_quat())),
        )
    messages = [(START, "/tf_static", tf(*fixed))]
    for place, (topic, (rate, make)) in enumerate(streams.items()):
        for t in np.arange(seconds * rate) / rate + 0.003 * place:
            stamp = START + round(t * SECOND)
            messages.append((stamp, topic, make(stamp, t)))
    return write_messages(folder / "bag", sorted(messages, key=lambda each: each[0]))


def deployment(folder, **velocity):
    sensors = {
        "gps": {"topic": "/fix", "std": "message"},
        "speed": {"measures": "velocity", "std": 0.05} | velocity,
    }
    return write_yaml(folder / "d.yaml", {"datum": DATUM, "rate": 10, "sensors": sensors})


def replayed(folder, bag, offline=True, **velocity):
    file = deployment(folder, **velocity)
    summary, rows = replay(bag, folder / "out", "--deployment", file, offline=offline)
    times = rows["t"] - START / SECOND
    velocities = np.column_stack([rows["vx"], rows["vy"]])
    errors = velocities - [velocity_of(TRUTH, t)[:2] for t in times]
    assert len(times) > 40
    return summary["warnings"], np.median(np.linalg.norm(errors, axis=1)), rows, times


@pytest.mark.parametrize(
    ("keys", "has_tf"),
    [
        ({"topic": "/odom", "attitude_topic": "/imu"}, False),
        ({"topic": "/odom", "attitude_topic": "/pose"}, False),
        ({"topic": "/odom", "attitude_topic": "/tf"}, True),
        ({"topic": "/dvl", "attitude_topic": "/imu"}, False),
        ({"topic": "/dvl"}, True),
        ({"topic": "/vel", "along": "frame"}, True),
        ({"topic": "/vel", "along": "frame"}, False),
        ({"topic": "/misnamed", "along": "body"}, True),
    ],
    ids=["imu", "pose", "tf", "mounted", "mounted_tf", "enu_tf", "enu", "body"],
)
def test_the_right_keys_give_the_right_direction(tmp_path, keys, has_tf):
    warnings, error, rows, times = replayed(tmp_path, ground_robot(tmp_path, has_tf=has_tf), **keys)
    assert warnings == []
    assert error < 0.12
    assert np.linalg.norm(positions(rows)[-1] - TRUTH(times[-1])) < 0.6


@pytest.mark.ros
@pytest.mark.parametrize("keys", [{"topic": "/odom", "attitude_topic": "/imu"}, {"topic": "/dvl"}])
@pytest.mark.soak_if("keys1")
def test_a_live_replay_turns_them_alike(tmp_path, keys):
    bag = ground_robot(tmp_path, has_tf=True)
    warnings, error, *_ = replayed(tmp_path, bag, offline=False, **keys)
    assert warnings == []
    assert error < 0.12


@pytest.mark.parametrize(
    ("keys", "has_tf", "words"),
    [
        ({"topic": "/odom"}, False, "speed takes its heading from 'odom'"),
        ({"topic": "/vel"}, True, "speed: its twist is taken along the axes of its frame_id"),
    ],
)
def test_without_them_a_warning_names_the_key_from_the_start(tmp_path, keys, has_tf, words):
    bag, file = ground_robot(tmp_path, has_tf=has_tf), deployment(tmp_path, **keys)
    summary, _ = replay(bag, tmp_path / "out", "--deployment", file, "--seconds", 0.6)
    (warning,) = summary["warnings"]
    assert warning.startswith(words)
    assert "`along: frame`" in warning
    assert "publish" not in warning  # with `tf: odom`, the query does that already


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"topic": "/vel"}, "set `along: frame`"),
        ({"topic": "/odom", "attitude_topic": "/raw_imu"}, "`attitude_topic` gives no attitude"),
    ],
)
def test_a_velocity_that_nothing_turns_is_skipped(tmp_path, keys, words):
    file = deployment(tmp_path, **keys)
    summary, _ = replay(ground_robot(tmp_path, seconds=3), tmp_path / "out", "--deployment", file)
    assert sum(summary["skipped"]["speed"].values()) == 30
    assert any(words in text for text in summary["warnings"])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"attitude_topic": "/nothing"}, "speed.attitude_topic: expected an Imu or a pose"),
        ({"attitude_topic": "no topic"}, "expected a ROS topic name"),
        ({"along": "world"}, "expected frame or body"),
        ({"along": "frame", "measures": "position"}, "add `measures: velocity`"),
        ({"attitude_topic": "/imu", "transform": {"rpy": [0, 0, 1]}}, "use `mount`"),
        ({"correlation_time": -1}, "correlation_time: expected"),
    ],
)
def test_a_mistake_is_named(tmp_path, capsys, keys, words):
    flags = "--deployment", deployment(tmp_path, topic="/odom", **keys), "--out", tmp_path / "out"
    assert words in refusal(capsys, "replay", ground_robot(tmp_path, seconds=1), *flags)


def test_fixes_whose_driver_never_sets_the_status_are_used(tmp_path):
    summary, _ = replay(ground_robot(tmp_path, status=-2), tmp_path / "bag_out", "--topic", "/fix")
    assert (summary["estimates"], summary["skipped"]) == (12, {})
    rows = [f"{k},47.4,{8.5 + k / 1e5},410,{-1 - k % 2}" for k in range(20)]
    (tmp_path / "f.csv").write_text("\n".join(["t,lat,lon,alt,status.status", *rows]))
    summary, _ = replay(tmp_path / "f.csv", tmp_path / "table_out")
    assert (summary["estimates"], *summary["skipped"].values()) == (10, {"no_fix": 10})


@pytest.mark.parametrize("from_tf", [False, True])
def test_a_forward_speed_alone_is_the_same_at_every_heading(from_tf):
    def driven(degrees):
        truth = straight(degrees)

        def forward(t, random):
            turn = (heading_of(truth, t) * Rotation.from_euler("y", 0.1 * np.sin(t))).as_quat()
            attitude = (
                {"placement": Transform(rotation=tuple(turn))} if from_tf else {"quaternion": turn}
            )
            values = [1.5 + random.normal(0, 0.05), 0, 0]
            return {"values": values, "covariance": np.diag([0.0025, 1e4, 1e4]), **attitude}

        def until_two_seconds(t, random):
            return noisy(truth, 0.05)(t, random) if t < 2 else None

        sensors = {"pose": {"std": 0.05}, "wheels": {"measures": "velocity", "std": "message"}}
        streams = {"pose": (5, until_two_seconds), "wheels": (10, forward)}
        drive = Drive({"rate": 10, "sensors": sensors}, streams, 4, truth)
        assert np.abs(drive.errors[-1, :2]).max() < 0.2
        assert drive.warnings == []
        reports = [
            m for sender, _, m in drive.rig.opened if sender == "wheels" and isinstance(m, Report)
        ]
        return [each.measurements[0].observation.as_bytes for each in reports]

    east = driven(0)
    assert len(east) == 40
    assert driven(90) == driven(225) == east
