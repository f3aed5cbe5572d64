"""Real ranges, fixes and flight logs, each against an independent reading of its file."""

import struct

import numpy as np
import pytest
import yaml
from pyulog import ULog
from rosbags.highlevel import AnyReader

from support import earth
from support.command import positions, privkf, replay
from support.paths import FLIGHTS, ROOT, flight
from support.ranges import plain_ekf

TESTBED = ROOT / "config/paper_testbed_uwb.yaml"


def messages(name, wanted):
    with AnyReader([flight(name)]) as reader:
        connections = [each for each in reader.connections if wanted in each.topic]
        for connection, _, data in reader.messages(connections):
            message = reader.deserialize(data, connection.msgtype)
            yield (
                message.header.stamp.sec + message.header.stamp.nanosec / 1e9,
                connection.topic,
                message,
            )


def along(track, times):
    return np.column_stack([np.interp(times, track[:, 0], axis) for axis in track[:, 1:].T])


def rms(errors):
    return np.sqrt(np.square(errors).sum(axis=1).mean())


@pytest.mark.soak_if("150")
@pytest.mark.parametrize("seconds", [45, 150])
def test_the_papers_testbed_from_its_anchors_alone(seconds, tmp_path):
    flags = "--deployment", TESTBED, "--seconds", seconds
    summary, rows = replay(flight("paper-testbed-uwb"), tmp_path, *flags)
    mocap = np.array(
        [[t, m.point.x, m.point.y, m.point.z] for t, _, m in messages("paper-testbed-uwb", "mocap")]
    )
    errors = positions(rows) - along(mocap, rows["t"])
    assert (summary["rmse_m"], summary["level_rmse_m"]) == pytest.approx(
        (rms(errors), rms(errors[:, :2])), abs=0.02
    )
    assert rms(errors) < 0.6
    assert rms(errors[:, :2]) < 0.25
    assert summary["mean_nees"] < (4.5 if seconds == 150 else 6)  # its errors last for seconds
    # At 112 s, after a gap, a1 has one range that is 4 m short. The way back from it is a jump.
    expected = ["a1: its range jumped"] * (seconds > 112)
    assert [text.split(",")[0] for text in summary["warnings"]] == expected

    places = np.array(
        [each["anchor"] for each in yaml.safe_load(TESTBED.read_text())["sensors"].values()]
    )
    ranges = [
        (t, int(topic[-1]), m.range - 0.56) for t, topic, m in messages("paper-testbed-uwb", "uwb")
    ]
    ranges = [each for each in ranges if each[0] <= rows["t"][-1]]
    times, points, covariances = map(
        np.array, zip(*plain_ekf(ranges, places, 0.3, 0.25), strict=True)
    )
    plain = points - along(mocap, times)
    nees = np.einsum("ni,nij,nj->n", plain, np.linalg.inv(covariances), plain).mean()
    print(*(summary[key] for key in ("rmse_m", "level_rmse_m", "mean_nees")))
    print("plain EKF:", rms(plain), rms(plain[:, :2]), nees)
    assert len(times) > 0.95 * len(ranges)
    assert rms(errors) < 2 * rms(plain) < 0.8


def test_a_ground_robots_gnss(tmp_path):
    fixes = [
        (t, m.latitude, m.longitude, m.altitude)
        for t, _, m in messages("husky-gps/test1.bag", "fix")
    ]
    expected = np.array([[t, *earth.east_north_up(fix, fixes[0][1:])] for t, *fix in fixes])
    summary, rows = replay(flight("husky-gps"), tmp_path, "--topic", "/fix")
    assert summary["datum"] == list(fixes[0][1:])
    errors = np.linalg.norm(positions(rows) - along(expected, rows["t"]), axis=1)
    print(len(rows), np.median(errors), errors.max())
    assert len(rows) > 0.9 * len(fixes)
    assert np.median(errors) < 0.03  # the filter smooths a little
    assert errors.max() < 0.15


def qualisys(file):
    return np.loadtxt(file, skiprows=11, usecols=(1, 2, 3, 4)) * [1, 1e-3, 1e-3, 1e-3]


def ulog(file):
    data = ULog(str(file), ["vehicle_local_position"]).data_list[0].data
    track = np.column_stack([data["timestamp"] / 1e6, data["x"], data["y"], data["z"]])
    return track[data["xy_valid"] == 1]


def usd(file):
    """This one's events: the estimate with 23 more values, and a pose from outside."""
    data, rows = file.read_bytes(), []
    at = data.index(b"locSrv.qw(f)\0") + 13
    while at < len(data) - 4:
        event, time, *position = struct.unpack_from("<HQ3f", data, at)
        rows += [[time / 1e6, *position]] * (event == 0xFFFF)
        at += 10 + (16 * 4 + 9 * 2 if event == 0xFFFF else 7 * 4)
    return np.array(rows)


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("qualisys-6d/M510A-IRR-EKFPID-020019_6D.tsv", qualisys),
        ("px4-ulog/17_48_41_ekf_df.ulg", ulog),
        ("crazyflie-usd/eckart02", usd),
    ],
)
def test_a_real_file_follows_an_independent_reading(name, read, tmp_path):
    _, rows = replay(flight(name), tmp_path, "--rate", 2)
    track = read(flight(name))
    assert (rows["t"][0], rows["t"][-1]) == pytest.approx(track[[0, -1], 0], abs=0.6)
    assert np.linalg.norm(positions(rows) - along(track, rows["t"]), axis=1).max() < 0.01


def test_a_log_without_a_valid_estimate_says_so(tmp_path):
    summary, _ = replay(flight("px4-ulog/sample_log_small.ulg"), tmp_path)
    assert summary["truth"] == "/vehicle_gps_position"
    assert "/vehicle_local_position has no valid position" in summary["warnings"][0]


@pytest.mark.soak
@pytest.mark.parametrize("name", sorted(p.name for p in FLIGHTS.glob("*/") if p.is_dir()))
def test_the_draft_of_every_recording_replays_without_a_disagreement(name, tmp_path):
    source = next(flight(name).glob("17*.ulg"), flight(name))
    assert privkf("init", source, "--out", tmp_path / "d.yaml") == 0
    summary, _ = replay(source, tmp_path / "o", "--deployment", tmp_path / "d.yaml", "--rate", 10)
    assert [text for text in summary["warnings"] if "disagree" in text or "not fit" in text] == []
