"""Several files are one flight, on one clock."""

import json
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from privkf_ros.recordings.clock_offset import Series, clock_offset
from privkf_ros.recordings.reader import open_flight
from privkf_ros.recordings.tracks import Hints, Track
from support import bags
from support.command import privkf, refusal, write_yaml
from support.motion import draft, poses, wandering, write_table
from support.paths import flight
from support.rig import SECOND, START

TURN = Rotation.from_euler("z", 2.0)
UNIX = START / SECOND


def vicon(folder, clock=0.0):
    t = np.arange(0, 40, 0.02)
    return write_table(folder / "vicon.csv", "t,x,y,z", t + clock, wandering(t))


def camera(folder, clock=0.0, name="camera.txt"):
    """It starts later, has another rate, and a frame of its own."""
    t = np.arange(6.013, 38, 1 / 15)
    seen = TURN.apply(wandering(t)) + np.random.default_rng(1).normal(3, 0.02, (len(t), 3))
    return write_table(folder / name, "t,x,y,z", t + clock, seen)


def replayed(files, folder, *flags):
    out = folder / "out"
    flags = "--deployment", folder / "d.yaml", "--offline", "--out", out, *flags
    assert privkf("replay", *files, *flags) == 0
    return json.loads((out / "summary.json").read_text())


@pytest.mark.parametrize(
    ("vicons_clock", "cameras_clock"), [(UNIX, UNIX), (UNIX, -6.013), (0, UNIX), (100, 96.3)]
)
@pytest.mark.soak_if("0-1700000000.0", "100-")
def test_the_offset_between_clocks_is_found_from_the_motion(tmp_path, vicons_clock, cameras_clock):
    files = camera(tmp_path, cameras_clock), vicon(tmp_path, vicons_clock)
    document, text = draft(files[0], tmp_path, files[1], "--reference", "vicon")
    assert [(name, each["topic"]) for name, each in document["sensors"].items()] == [
        ("vicon", "/vicon"),
        ("camera", "/camera"),
    ]
    found = [float(each) for each in re.findall(r"camera needs (\S+) s", text)] or [0]
    assert found == [pytest.approx(vicons_clock - cameras_clock, abs=0.01)]
    summary = replayed(files, tmp_path, "--truth", "vicon", "--hold-out", "--seconds", 10)
    assert (list(summary["sensors"]), summary["truth_is_fused"]) == (["camera"], False)
    assert summary["rmse_m"] < 0.04
    first = np.loadtxt(tmp_path / "out/estimate.tum")[0, 0]
    assert first == pytest.approx(vicons_clock + 6.013, abs=0.01)


@pytest.mark.parametrize("measures", ["position", "velocity", "range"])
def test_any_kind_of_track_shows_it_despite_wild_values_and_a_dropout(measures):
    t, theirs = np.arange(0, 90, 0.1), np.r_[20:40:0.13, 48:80:0.13]
    values = wandering(theirs)
    if measures == "velocity":  # along the vehicle's own axes
        speeds = np.linalg.norm(wandering(theirs + 1e-3) - values, axis=1) / 1e-3
        values = np.outer(speeds, [1, 0, 0])
    elif measures == "range":
        values = np.linalg.norm(values - [5, -3, 2], axis=1, keepdims=True)
    values = values + np.random.default_rng(1).normal(0, 0.03, values.shape)
    values[::150] += 11
    found = clock_offset(
        Series("position", t, wandering(t)), Series(measures, theirs - 17.3, values)
    )
    assert found == pytest.approx(17.3, abs=0.04)


def circles(folder, clock):
    t = np.arange(0, 40, 0.05)
    circle = np.column_stack([np.cos(t), np.sin(t), np.ones_like(t)])
    return [
        write_table(folder / "vicon.csv", "t,x,y,z", t + UNIX, circle),
        write_table(folder / "camera.csv", "t,x,y,z", t + clock, circle + 1),
    ]


@pytest.mark.parametrize(("clock", "words"), [(UNIX, "taken to be 0"), (0, "do not overlap")])
def test_on_a_circle_it_says_that_it_cannot(tmp_path, capsys, clock, words):
    assert privkf("init", *circles(tmp_path, clock)) == 0
    said = capsys.readouterr().err
    assert "does not show the offset between the clocks of camera and vicon" in said
    assert words in said


def test_the_user_can_give_the_offset(tmp_path, capsys):
    files, flag = circles(tmp_path, 0), ("--clock-offset", f"camera={UNIX}")
    document, text = draft(files[0], tmp_path, files[1], *flag)
    assert list(document["sensors"]) == ["vicon", "camera"]
    assert "to replay and play too" in text
    summary = replayed(files, tmp_path, *flag, "--seconds", 1)
    assert (summary["warnings"], summary["sensors"]["camera"]["sent"]) == ([], 20)
    assert "no file is named 'cam'" in refusal(capsys, "init", *files, "--clock-offset", "cam=1")
    assert "between files" in refusal(capsys, "init", files[0], *flag)


def test_a_bag_keeps_its_topics_and_its_clock_beside_a_table(tmp_path):
    def pose_at(t):
        return wandering(np.array([t]))[0], Rotation.identity()

    recorded = [(at + 500 * SECOND, *rest) for at, *rest in poses("/mocap", "w", 20, 1e-3, pose_at)]
    files = camera(tmp_path), bags.write_messages(tmp_path / "bag", recorded)
    document, _ = draft(files[0], tmp_path, files[1])
    assert [each["topic"] for each in document["sensors"].values()] == ["/mocap", "/camera"]
    summary = replayed(files, tmp_path, "--seconds", 8)
    assert summary["sensors"]["camera"]["rmse_m"] < 0.05
    assert len(summary["warnings"]) == 1
    assert np.loadtxt(tmp_path / "out/estimate.tum")[0, 0] == pytest.approx(UNIX)


def test_numbered_files_need_not_be_in_one_frame(tmp_path):
    first = vicon(tmp_path).rename(tmp_path / "camera1.csv")
    document, _ = draft(first, tmp_path, camera(tmp_path, name="camera2.csv"))
    assert list(document["sensors"]) == ["camera1", "camera2"]


def tracks_of(*files):
    return {record.track for record in open_flight(files, Hints()).records()}


def test_how_tracks_are_named(tmp_path):
    t = np.arange(0, 5, 0.1)
    two = write_table(
        tmp_path / "lab.csv", "t,cf1_x,cf1_y,cf1_z,cf2_x,cf2_y,cf2_z,r0", t, *[wandering(t)] * 2, t
    )
    assert tracks_of(two, camera(tmp_path / "one"), camera(tmp_path / "two")) == {
        *(Track("/lab", body) for body in ("cf1", "cf2")),
        Track("/lab/range", "r0", "range"),
        Track("/one_camera"),
        Track("/two_camera"),
    }


@pytest.mark.parametrize(("steps", "second"), [(range(20, 40), "/pose"), (range(20), "/b/pose")])
def test_one_topic_in_two_bags_is_one_track_only_if_one_follows_the_other(tmp_path, steps, second):
    topics = {"/pose": bags.POSE_STAMPED}
    files = bags.write_bag(tmp_path / "a", topics), bags.write_bag(tmp_path / "b", topics, steps)
    assert tracks_of(*files) == {Track("/pose"), Track(second)}
    assert not open_flight(files, Hints()).notes


def test_a_file_that_is_given_twice_or_too_many_files(tmp_path, capsys):
    file = vicon(tmp_path)
    assert "is given twice" in refusal(capsys, "init", file, file)
    assert "a flight may have 200" in refusal(capsys, "init", *[file] * 201)


@pytest.mark.parametrize("turn", [TURN, Rotation.from_euler("x", np.pi)], ids=["yaw", "z_down"])
def test_a_truth_in_another_frame_is_fitted_and_not_scored_as_error(tmp_path, turn):
    t = np.arange(0, 10, 0.1)
    noisy = wandering(t) + np.random.default_rng(1).normal(0, 0.02, (len(t), 3))
    files = [
        write_table(tmp_path / "uwb.csv", "t,x,y,z", t, noisy),
        write_table(tmp_path / "truth.csv", "t,x,y,z", t, turn.apply(wandering(t)) + 4),
    ]
    write_yaml(tmp_path / "d.yaml", {"sensors": {"uwb": {"topic": "/uwb", "std": 0.02}}})
    summary = replayed(files, tmp_path, "--truth", "truth")
    assert summary["truth_is_aligned"]
    assert "seems to be in another frame" in summary["warnings"][0]
    assert summary["sensors"]["uwb"]["rmse_m"] == pytest.approx(0.02 * 3**0.5, rel=0.15)
    assert summary["rmse_m"] < 0.04
    assert 2 < summary["mean_nees"] < 4
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "out/truth.tum")[:, 1:4], wandering(t), atol=0.015
    )


@pytest.mark.parametrize(("frame", "std", "warnings"), [("map", 0.02, 1), ("world", 1.0, 0)])
def test_an_offset_stays_an_error_in_one_frame_or_within_the_std(tmp_path, frame, std, warnings):
    def at(offset):
        return lambda t: (wandering(np.array([t]))[0] + offset, Rotation.identity())

    tracks = [*poses("/a", "map", 10, 0.01, at(0.5), 5), *poses("/b", frame, 10, 0, at(0), 5)]
    bag = bags.write_messages(tmp_path / "bag", sorted(tracks, key=lambda each: each[0]))
    write_yaml(tmp_path / "d.yaml", {"sensors": {"a": {"topic": "/a", "std": std}}})
    summary = replayed([bag], tmp_path, "--truth", "/b")
    assert (summary["truth_is_aligned"], len(summary["warnings"])) == (False, warnings)
    assert summary["rmse_m"] > 0.8


def test_holding_out_the_only_sensor_is_refused(tmp_path, capsys):
    flags = "--hold-out", "--offline", "--out", tmp_path / "out"
    assert "leaves no sensor" in refusal(capsys, "replay", vicon(tmp_path), *flags)


@pytest.mark.parametrize("seconds", [20, pytest.param(200, marks=pytest.mark.soak)])
def test_three_visual_odometries_and_their_truth_as_they_were_published(tmp_path, seconds):
    first, *others = files = sorted(flight("euroc-v2-03-vio").glob("*.txt"), reverse=True)
    document, text = draft(first, tmp_path, *others)
    assert next(iter(document["sensors"])) == "groundtruth"
    assert "--reference" not in text
    flags = "--truth", "groundtruth", "--hold-out", "--rate", 10, "--seconds", seconds
    summary = replayed(files, tmp_path, *flags)
    print(document, summary["rmse_m"], summary["mean_nees"])
    assert {"stereo", "slam"} <= set(summary["sensors"])
    assert summary["rmse_m"] < 0.3
    assert 0.3 < summary["mean_nees"] < 9


@pytest.mark.parametrize("seconds", [20, pytest.param(200, marks=pytest.mark.soak)])
def test_four_anchors_outdoors_as_they_were_published(tmp_path, seconds):
    first, *others = files = sorted(flight("uwb-outdoors").glob("*.csv"))
    document, _ = draft(first, tmp_path, *others)
    assert list(document["sensors"]) == ["trajectory", "a12", "a3", "a5", "a9"]
    assert document["sensors"]["a3"]["anchor"] == [2.21, 0.19, 1.79]
    flags = "--truth", "trajectory", "--hold-out", "--rate", 10, "--seconds", seconds
    summary = replayed(files, tmp_path, *flags)
    print(document, summary["rmse_m"], summary["level_rmse_m"], summary["mean_nees"])
    assert summary["scored"] > 0.9 * summary["estimates"]
    assert summary["level_rmse_m"] < 1.5
    assert summary["mean_nees"] < 9
