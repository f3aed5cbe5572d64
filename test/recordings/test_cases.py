"""Small files, shaped like those that labs publish. Unless a test says so, all hold one flight."""

import contextlib
import os
import re
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from rosbags.highlevel import AnyReader

from privkf_ros.recordings.reader import open_recording
from support import autopilot_logs
from support.bags import POSE_STAMPED, write_bag
from support.command import positions, privkf, refusal, replay, write_yaml
from support.paths import case

COARSE = "--rate", 5
PX4_FILES = "ulog2csv_local_position.csv", "ulog2csv_odometry.csv", "flight.ulg", "bag_px4_odometry"
GEODETIC_FILES = "lat_lon.csv", "bag_fix_only", "rtklib.pos"


def flown(rows):
    t = rows["t"] - rows["t"][0]
    return np.column_stack([1 + 0.5 * np.cos(t), -0.4 + 0.5 * np.sin(t), 0.8 + 0.1 * t])


def assert_is_the_flight(rows, expected=None, seconds=3):
    assert seconds - 0.35 < np.ptp(rows["t"]) < seconds
    np.testing.assert_allclose(
        positions(rows), flown(rows) if expected is None else expected, atol=0.005
    )


def from_draft(source, folder):
    assert privkf("init", source, "--out", folder / "d.yaml") == 0
    summary, rows = replay(source, folder / "drafted", "--deployment", folder / "d.yaml", *COARSE)
    return yaml.safe_load((folder / "d.yaml").read_text()), summary, rows


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        *(
            (f"{name}.csv", ())
            for name in ("motive_error_last", "pos_and_bare_quaternion", "cfclient")
        ),
        *((f"{name}.csv", ()) for name in ("units_row_dashes", "ros2_echo", "axis_in_brackets")),
        *((name, ()) for name in ("qtm_6d.tsv", "qtm_6d_no_time.tsv", "usd_log00", "flight.c3d")),
        ("bag_renamed_db3", ()),
        ("axis_in_brackets.csv", ("--body", "top")),
        ("qtm_3d.tsv", ("--body", "Top 1")),
        ("qtm_3d_still_marker.tsv", ("--body", "top")),
        ("qtm_3d_no_header.tsv", ("--body", "nose")),
        ("qtm_6d_two_bodies.tsv", ("--body", "quad")),
        ("markers.trc", ("--body", "nose")),
    ],
)
def test_it_is_read_without_a_warning(name, flags, tmp_path):
    summary, rows = replay(case(name), tmp_path, *flags, *COARSE)
    assert_is_the_flight(rows)
    assert summary["warnings"] == []


@pytest.mark.parametrize(("name", "seconds"), [("usd_ms_float.csv", 3), ("ms_int_500hz.csv", 1)])
def test_milliseconds_are_told_by_their_speeds_and_named(name, seconds, tmp_path):
    summary, rows = replay(case(name), tmp_path / "guessed", *COARSE)
    assert_is_the_flight(rows, seconds=seconds)
    assert re.search("taken for ms.*--time-unit", summary["warnings"][0])
    summary, rows = replay(case(name), tmp_path / "told", "--time-unit", "ms", *COARSE)
    assert_is_the_flight(rows, seconds=seconds)
    assert summary["warnings"] == []


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [("merged_header.csv", 1.01, 1.91), ("spaces_in_first_line.trc", 0.1015, 0.1915)],
)
def test_a_header_as_people_save_it(name, first, last, tmp_path):
    summary, rows = replay(case(name), tmp_path)
    assert (rows["x"][0], rows["x"][-1]) == pytest.approx((first, last), abs=1e-4)
    assert summary["warnings"] == []


@pytest.mark.parametrize("above", range(1, 5))
def test_a_remark_inside_a_trc_header_changes_nothing(above, tmp_path):
    lines = case("markers.trc").read_text().splitlines()
    lines.insert(above, "Exported for the flight tests\tby the lab\tin March")
    (tmp_path / "remark.trc").write_text("\n".join(lines))
    summary, rows = replay(tmp_path / "remark.trc", tmp_path / "out", "--body", "nose", *COARSE)
    assert_is_the_flight(rows)
    assert summary["warnings"] == []
    assert not any(summary["skipped"].values())


def test_plotjugglers_odometry_has_its_own_topic_and_still_answers_to_the_old_one(tmp_path):
    draft, _, _ = from_draft(case("plotjuggler_odom.csv"), tmp_path)
    assert [each["topic"] for each in draft["sensors"].values()] == ["/odom"]
    summary, _ = replay(case("plotjuggler_odom.csv"), tmp_path / "o", "--topic", "/odom/pose")
    assert summary["truth"] == "/odom"


def test_a_lost_body_is_not_followed_to_the_origin(tmp_path):
    summary, rows = replay(case("lost_body_zeros.tsv"), tmp_path, *COARSE)
    assert_is_the_flight(rows)
    assert summary["skipped"] == {"mocap": {"occluded": 50}}


def test_qualisys_near_the_origin_is_in_millimetres_too(tmp_path):
    _, rows = replay(case("qtm_3d_near_origin.tsv"), tmp_path, *COARSE)
    recorded = np.loadtxt(case("qtm_3d_near_origin.tsv"), skiprows=11, usecols=(2, 3, 4))
    np.testing.assert_allclose(positions(rows), recorded[::10] / 1000, atol=1e-3)


def test_a_planar_table(tmp_path):
    summary, rows = replay(case("planar.csv"), tmp_path, *COARSE)
    assert_is_the_flight(rows, flown(rows) * [1, 1, 0])
    assert "no column for z" in summary["warnings"][0]


@pytest.mark.parametrize("name", PX4_FILES)
def test_px4s_files_keep_their_axes_and_their_draft_turns_them_up(name, tmp_path):
    summary, rows = replay(case(name), tmp_path / "plain", *COARSE)
    assert_is_the_flight(rows, flown(rows) * [1, -1, -1])
    assert summary["warnings"] == []
    draft, _, rows = from_draft(case(name), tmp_path)
    assert [sensor["up"] for sensor in draft["sensors"].values()] == ["-z"]
    assert_is_the_flight(rows)


@pytest.mark.parametrize("name", GEODETIC_FILES)
def test_fixes_become_metres_from_the_first_one_or_from_the_datum(name, tmp_path, capsys):
    _, rows = replay(case(name), tmp_path / "plain", *COARSE)
    assert_is_the_flight(rows, flown(rows) - flown(rows)[0])
    draft, _, rows = from_draft(case(name), tmp_path)
    assert draft.pop("datum") == [10, 20, 50]
    assert_is_the_flight(rows)
    flags = "--deployment", write_yaml(tmp_path / "bare.yaml", draft), "--out", tmp_path / "o"
    assert "datum: missing" in refusal(capsys, "replay", case(name), *flags, "--offline")


@pytest.mark.parametrize(
    "name", ["qtm_3d_still_marker.tsv", "bag_odd_topic_names", "usd_ms_float.csv"]
)
def test_the_draft_replays_as_it_is(name, tmp_path):
    assert_is_the_flight(from_draft(case(name), tmp_path)[2])


def test_two_frames_are_aligned(tmp_path):
    draft, summary, rows = from_draft(case("bag_odom_and_map"), tmp_path)
    assert draft["sensors"]["odom"]["transform"]["translation"] == pytest.approx(
        [6, -4, 0], abs=0.02
    )
    np.testing.assert_allclose(positions(rows), flown(rows) * [1, 1, 0], atol=0.05)
    assert summary["warnings"] == []


def test_a_fix_beside_odometry_is_offered(tmp_path, capsys):
    summary, _ = replay(case("bag_odom_and_fix"), tmp_path / "plain", *COARSE)
    assert summary["truth"] == "/wheel/odom"
    assert "also holds /fix" in capsys.readouterr().out
    draft, _, _ = from_draft(case("bag_odom_and_fix"), tmp_path)
    assert {each["topic"] for each in draft["sensors"].values()} == {"/fix", "/wheel/odom"}


def test_the_earlier_mocap_package(tmp_path):
    with AnyReader([case("bag_mocap_msgs")]) as reader:
        _, _, data = next(reader.messages())
        point = reader.deserialize(data, reader.connections[0].msgtype).rigidbodies[0].pose.position
    _, rows = replay(case("bag_mocap_msgs"), tmp_path, "--body", 1, *COARSE)
    np.testing.assert_allclose(positions(rows)[0], [point.x, point.y, point.z], atol=1e-5)


def test_a_topic_without_a_definition_spoils_no_other(tmp_path):
    assert len(list(open_recording(case("bag_unknown_schema")).records())) > 10
    bag = write_bag(tmp_path / "bag", {"/pose": POSE_STAMPED, "/action": "lab_msgs/msg/Secret"})
    with contextlib.closing(sqlite3.connect(bag / "bag.db3")) as database, database:
        database.execute("UPDATE message_definitions SET encoding = 'unknown' WHERE id = 2")
    assert len(list(open_recording(bag).records())) == 20


def test_unused_topics_are_listed_with_their_types(tmp_path, capsys):
    for command in (["init"], ["replay", "--offline"]):
        line = refusal(capsys, *command, case("bag_uwb_nlink"), "--out", tmp_path / "o")
        assert "/nlink_linktrack_tagframe0 (nlink_parser/msg/LinktrackTagframe0)" in line


def test_a_bags_only_topic_fits_no_other(tmp_path, capsys):
    bag = write_bag(tmp_path / "bag", {"/pose": POSE_STAMPED})
    file = write_yaml(tmp_path / "d.yaml", {"sensors": {"a": {"topic": "/vicon/pose", "std": 1}}})
    line = refusal(
        capsys, "replay", bag, "--deployment", file, "--out", tmp_path / "o", "--offline"
    )
    assert "no pose track with topic /vicon/pose" in line


@pytest.mark.parametrize(
    "name", ["flight.mat", "flight.xlsx", "kitti.txt", "f.npy", "f.csv.gz", "f.zip"]
)
def test_a_format_that_is_not_read_is_named_with_a_conversion_that_works(
    name, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    shutil.copy(case("units_row_dashes.csv"), "f.csv")
    np.save("f.npy", np.loadtxt("f.csv", delimiter=",", skiprows=2))
    subprocess.run(["gzip", "-k", "f.csv"], check=True)
    subprocess.run([sys.executable, "-m", "zipfile", "-c", "f.zip", "f.csv"], check=True)
    if name.endswith("xlsx"):
        pytest.importorskip("xlsx2csv")
    source = Path(name) if Path(name).exists() else case(name)
    convert(refusal(capsys, "init", source))
    table = "unpacked" if name == "f.zip" else f"{source.stem}-table.csv"
    assert_is_the_flight(replay(table, tmp_path / "out", *COARSE)[1])


def convert(refused):
    (command,) = re.findall("`(.*)`", refused)
    tools = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    subprocess.run(["bash", "-c", command], check=True, env=os.environ | tools)


@pytest.mark.parametrize(
    ("name", "write", "words", "within"),
    [
        ("00000042.BIN", autopilot_logs.dataflash, "an ArduPilot log", 0.02),
        ("flight.tlog", autopilot_logs.telemetry, "a MAVLink telemetry log", 0.02),
        ("gps.log", autopilot_logs.nmea, "an NMEA log", 0.2),
        ("track.xml", autopilot_logs.gpx, "a GPX track", 0.2),
    ],
)
def test_so_are_those_of_autopilots_and_receivers(
    name, write, words, within, tmp_path, capsys, monkeypatch
):
    if "MAV" in words or "Ardu" in words:
        pytest.importorskip("pymavlink")
    elif not shutil.which("gpsbabel"):
        pytest.skip("gpsbabel is not installed")
    monkeypatch.chdir(tmp_path)
    Path(name).write_bytes(write())
    refused = refusal(capsys, "init", name)
    assert f"is {words}, which is not read" in refused
    convert(refused)
    _, rows = replay(f"{Path(name).stem}-table.csv", tmp_path / "out", *COARSE)
    assert np.ptp(rows["t"]) == pytest.approx(2.8, abs=0.11)
    np.testing.assert_allclose(positions(rows), flown(rows) - flown(rows)[0], atol=within)
