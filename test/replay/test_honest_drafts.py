"""A draft trusts the right track, and is no surer than the data allow."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from rosbags import rosbag1
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from support import bags
from support.command import positions, privkf, refusal, replay
from support.motion import draft, draft_of, lively, poses, wandering, write_table
from support.paths import case, flight
from support.rig import SECOND, START

T = np.arange(0, 60, 0.05)
TRUE = wandering(T)


def noise(std, seed=1, lasts=0.0, axes=3):
    kept = np.exp(-0.05 / lasts) if lasts else 0
    white = np.random.default_rng(seed).normal(0, std * np.sqrt(1 - kept**2), (len(T), axes))
    return lfilter([1], [1, -kept], white, axis=0)


def draft_of_table(folder, *flags, **tracks):
    header = ",".join(["t", *(f"{name}_{axis}" for name in tracks for axis in "xyz")])
    return draft(write_table(folder / "f.csv", header, T, *tracks.values()), folder, *flags)


def test_the_case_of_a_reference_that_its_name_shows(tmp_path):
    document, text = draft(case("reference_by_name.csv"), tmp_path)
    assert list(document["sensors"]) == ["vicon", "camera"]
    assert np.max(document["sensors"]["camera"]["std"]) > 0.01
    assert "--reference" not in text


DRIFTING = TRUE + np.outer((T / 60) ** 2, [0.6, -0.4, 0.2])


def test_a_tie_is_warned_of_and_neither_track_gets_a_millimetre(tmp_path, capsys):
    document, _ = draft_of_table(tmp_path, one=DRIFTING, two=TRUE)
    assert "name the one that you trust with --reference" in capsys.readouterr().err
    a, b = document["sensors"].values()
    assert a["std"] == b["std"]
    assert np.max(a["std"]) > 0.1


def test_the_user_names_the_reference(tmp_path, capsys):
    document, text = draft_of_table(tmp_path, "--reference", "two", mocap=DRIFTING, two=TRUE)
    assert list(document["sensors"]) == ["two", "mocap"]
    assert document["sensors"]["two"]["std"] < 0.002
    assert "--reference" not in text
    line = refusal(capsys, "init", tmp_path / "f.csv", "--reference", "c")
    assert "has no topic or body 'c'; it has mocap, two" in line


def test_a_name_counts_for_more_than_smoothness(tmp_path):
    document, _ = draft_of_table(tmp_path, one=DRIFTING, vicon=TRUE + noise(0.01))
    assert list(document["sensors"]) == ["vicon", "one"]


def test_a_track_that_starts_at_zero_loses_the_tie(tmp_path):
    document, _ = draft_of_table(tmp_path, one=DRIFTING - DRIFTING[0], two=TRUE)
    assert list(document["sensors"]) == ["two", "one"]


def estimates():
    """A query's outputs are smoother than its sensor."""
    for at, _, pose in poses("/e", "map", 20, 0, lively, 10):
        point, turn = pose.pose.position, (0, 0, 0.6, 0.8)
        yield (
            at,
            pose,
            bags.tf(bags.transform("map", "base_link", at, (point.x, point.y, point.z), turn)),
        )


@pytest.mark.parametrize("how", ["by_topic", "announced"])
def test_privkfs_own_outputs_are_no_sensors(tmp_path, how):
    if how == "by_topic":
        own = [(at, "/r2/privkf/pose", pose) for at, pose, _ in estimates()]
    else:
        said = {"version": 1, "topics": ["/fused"], "transforms": [["map", "base_link"]]}
        own = [
            (START, "/privkf/outputs", bags.STORE.types["std_msgs/msg/String"](json.dumps(said)))
        ]
    own += [(at, "/fused", pose) for at, pose, _ in estimates()]
    own += [(at, "/tf", moved) for at, _, moved in estimates()]
    document, text = draft_of(tmp_path, poses("/uwb", "map", 20, 0.05, lively, 10), own)
    assert list(document["sensors"]) == ["uwb"]
    assert re.search("privkf's own outputs: /fused.*/tf, body base_link", text)


def test_a_bag_of_nothing_else_is_refused(tmp_path, capsys):
    bag = bags.write_bag(tmp_path / "bag", {"/privkf/odometry": "nav_msgs/msg/Odometry"})
    assert "holds only privkf's own outputs" in refusal(capsys, "init", bag)


def test_std_is_the_error_in_data_that_the_fit_has_not_seen(tmp_path):
    """A fit to all of a drift takes its middle for the frame's origin."""
    slope = np.outer(T / 60, [0, 0, 1.0])
    document, _ = draft_of_table(tmp_path, vicon=TRUE, slam=TRUE + slope / 2)
    assert np.max(document["sensors"]["slam"]["std"]) > 1.2 * 0.5 / 12**0.5


@pytest.mark.parametrize("lasts", [0, 0.3, 1.0])
@pytest.mark.soak_if("0.3")
def test_correlation_time_is_drafted(tmp_path, lasts):
    document, _ = draft_of_table(tmp_path, vicon=TRUE, uwb=TRUE + noise(0.1, lasts=lasts))
    uwb = document["sensors"]["uwb"]
    assert uwb.get("correlation_time", 0) == pytest.approx(lasts, rel=0.4)
    assert 0.09 < uwb["std"] < 0.15  # the largest axis's, with the fit's own error


def test_the_case_of_a_stated_std(tmp_path):
    (fix,) = draft(case("rtklib_stated_std.pos"), tmp_path)[0]["sensors"].values()
    assert (fix["std"], fix["fallback_std"], fix["correlation_time"]) == ("message", 10, 30)
    flags = "--deployment", tmp_path / "d.yaml", "--seconds", 2
    assert replay(case("rtklib_stated_std.pos"), tmp_path / "o", *flags)[1]["std_x"][
        0
    ] == pytest.approx(10)


NINE = ",".join(f"position_covariance{entry}" for entry in range(9))


@pytest.mark.parametrize(
    ("header", "stated", "key"),
    [
        ("t,x,y,z,std_x,std_y,std_z", [2, 2, 9], "std"),
        ("t,x,y,z,x_sigma,y_sigma,z_sigma", [2, 2, 9], "std"),
        ("t,lat,lon,alt,eph,epv", [2, 9], "fallback_std"),
        (f"t,latitude,longitude,altitude,{NINE}", [4, 0, 0, 0, 4, 0, 0, 0, 81], "fallback_std"),
    ],
)
def test_other_ways_to_state_it(tmp_path, header, stated, key):
    values = TRUE if key == "std" else TRUE * [1e-5, 1e-5, 1] + [47, 8, 400]
    file = write_table(tmp_path / "f.csv", header, T, values, np.tile(stated, (len(T), 1)))
    (sensor,) = draft(file, tmp_path)[0]["sensors"].values()
    assert sensor[key] == [2, 2, 9]


@pytest.mark.parametrize(
    ("name", "axes", "std"), [("junk_height", "xy", 0.05), ("altimeter", "z", 0.01)]
)
def test_the_cases_of_a_useless_height_and_of_an_altimeter(tmp_path, name, axes, std):
    mocap, other = draft(case(f"{name}.csv"), tmp_path)[0]["sensors"].values()
    assert (mocap["body"], other["axes"]) == ("mocap", axes)
    assert other["std"] == pytest.approx(std, rel=0.3)
    flags = "--deployment", tmp_path / "d.yaml", "--seconds", 3
    assert replay(case(f"{name}.csv"), tmp_path / "o", *flags)[0]["warnings"] == []


@pytest.mark.parametrize(
    ("seen", "axes"),
    [
        (TRUE * [1, 1, -1], "xy"),
        (TRUE * [1, 0, 0], "x"),
        (TRUE * [0, 0, 1] + noise(2.0, 2, 3) * [1, 1, 0], "z"),
        (TRUE + noise(1.0, 2) * [0, 0, 1], None),
    ],
    ids=["z_down", "wall", "junk_xy", "noisy_z"],
)
def test_each_axis_is_judged_by_itself(tmp_path, seen, axes):
    is_given = seen.any(axis=0)
    document, _ = draft_of_table(tmp_path, vicon=TRUE, two=seen + noise(0.02) * is_given)
    assert document["sensors"]["two"].get("axes") == axes


def test_a_level_flight_says_nothing_against_a_height(tmp_path):
    level = TRUE * [1, 1, 0.01]
    document, _ = draft_of_table(
        tmp_path, vicon=level, two=level + noise(0.05, lasts=1) * [1, 1, 4]
    )
    assert "axes" not in document["sensors"]["two"]


def test_an_altimeter_is_not_the_reference(tmp_path):
    document, _ = draft_of_table(tmp_path, one=TRUE * [0, 0, 1], two=TRUE + noise(0.05))
    assert list(document["sensors"]) == ["two", "one"]


def fitted_anchors(text):
    found = re.findall(r"anchor: (\[.*?\])  # fitted, to about (\S+) m", text)
    return [(np.array(json.loads(place)), float(within)) for place, within in found]


def test_the_case_of_an_anchor_whose_ranges_have_a_bias(tmp_path):
    ((place, within),) = fitted_anchors(draft(case("anchor_with_bias.csv"), tmp_path)[1])
    assert np.linalg.norm(place - [8.86, 8, 0]) < within


def test_real_anchors_are_as_far_off_as_the_draft_says(tmp_path):
    surveyed = re.findall(r"\[(-?\d.*?)\]", (flight("README.md")).read_text())[:8]
    fitted = fitted_anchors(draft(flight("paper-testbed-uwb"), tmp_path)[1])
    places = np.array([json.loads(f"[{each}]") for each in surveyed])
    shares = [np.linalg.norm(places - place, axis=1).min() / within for place, within in fitted]
    print(np.round(shares, 2), [within for _, within in fitted])
    assert len(shares) == 8
    assert max(shares) < 1


def test_of_a_surveyed_anchor_only_offset_and_std_are_fitted(tmp_path, capsys):
    places = {"a0": [9, -8, 0.5], "north": [0, 20, 3]}
    ranges = [np.linalg.norm(TRUE - place, axis=1) for place in places.values()]
    ranges = np.column_stack(ranges) + 0.4 + noise(0.05, axes=2)
    file = write_table(tmp_path / "f.csv", "t,x,y,z,a0,north", T, TRUE, ranges)
    flags = [f"{name}={','.join(map(str, place))}" for name, place in places.items()]
    sensors = draft(file, tmp_path, "--anchor", *flags)[0]["sensors"]
    for name, place in places.items():
        assert sensors[name]["anchor"] == place
        assert (sensors[name]["offset"], sensors[name]["std"]) == pytest.approx(
            (0.4, 0.05), abs=0.01
        )
    assert privkf("init", file, "--anchor", "a0=-9,8,0") == 0
    assert "given in the same frame?" in " ".join(capsys.readouterr().out.replace("#", "").split())
    assert "no range is named 'a7'" in refusal(capsys, "init", file, "--anchor", "a7=1,2,3")
    assert "expected X,Y,Z" in refusal(capsys, "init", file, "--anchor", "a0=1,2")


def driving(t):
    return lively(t)[0] * [1, 1, 0], Rotation.from_euler("z", 1.1 * t + np.sin(t))


def stream(topic, build, rate=20):
    for t in np.arange(0.013, 30, 1 / rate):
        velocity = (driving(t + 1e-4)[0] - driving(t)[0]) / 1e-4
        at = START + round(t * SECOND)
        yield at, topic, build(at, np.add(velocity, [0.02 * np.sin(1e3 * t), 0, 0]), driving(t)[1])


def twist(along_body):
    def build(at, velocity, attitude):
        types, odometry = bags.STORE.types, wheels(at, velocity, attitude)
        if not along_body:
            odometry.twist.twist.linear = types["geometry_msgs/msg/Vector3"](*velocity)
        header = replace(odometry.header, frame_id="base_link")
        return types["geometry_msgs/msg/TwistStamped"](header, odometry.twist.twist)

    return build


def wheels(at, velocity, attitude):
    """It was switched on facing north, and its position is of no use."""
    message = bags.message("nav_msgs/msg/Odometry", at, [0.0] * 3)
    own = Rotation.from_euler("z", -np.pi / 2) * attitude
    message.header.frame_id = "odom"
    message.pose.pose = bags.pose_in(
        "", at, [np.sin(at / 3e9), at % 7 / 1e3, 0], own.as_quat()
    ).pose
    message.twist.twist.linear = type(message.twist.twist.linear)(*attitude.inv().apply(velocity))
    return message


def imu(at, _, attitude):
    pose, types = bags.pose_in("base_link", at, [0, 0, 0], attitude.as_quat()), bags.STORE.types
    zero, unknown = types["geometry_msgs/msg/Vector3"](0.0, 0.0, 0.0), np.zeros(9)
    fields = pose.pose.orientation, unknown, zero, unknown, zero, unknown
    return types["sensor_msgs/msg/Imu"](pose.header, *fields)


@pytest.mark.parametrize(
    ("build", "has_imu", "keys"),
    [
        (twist(along_body=False), True, {"along": "frame"}),
        (twist(along_body=True), True, {"attitude_topic": "/imu"}),
        (twist(along_body=True), False, {"attitude_topic": "/mocap"}),
        (wheels, True, {"attitude_topic": "/imu"}),
        (wheels, False, {}),
    ],
    ids=["east_north_up", "imu", "mocap", "wheels_imu", "wheels"],
)
def test_a_velocity_gets_the_keys_that_it_needs(tmp_path, build, has_imu, keys):
    tracks = poses("/mocap", "map", 20, 0.002, driving), stream("/v", build)
    document, text = draft_of(tmp_path, *tracks, stream("/imu", imu, 50) if has_imu else [])
    (velocity,) = [each for each in document["sensors"].values() if each["topic"] == "/v"]
    assert {key: velocity[key] for key in ("along", "attitude_topic") if key in velocity} == keys
    assert ("holds only until the odometry starts again" in text) == (not keys)
    flags = "--deployment", tmp_path / "d.yaml", "--seconds", 2
    summary, rows = replay(tmp_path / "bag", tmp_path / "o", *flags)
    true = [(driving(t + 1e-4)[0] - driving(t)[0]) / 1e-4 for t in rows["t"] - START / SECOND]
    assert summary["warnings"] == []
    assert summary["sensors"][next(n for n in summary["sensors"] if n != "mocap")]["sent"] > 35
    np.testing.assert_allclose(np.c_[rows["vx"], rows["vy"]][5:], np.array(true)[5:, :2], atol=0.1)


def halves(source, folder):
    with rosbag1.Reader(source) as reader:
        middle = (reader.start_time + reader.end_time) // 2
        for name, span in (("first", {"stop": middle}), ("second", {"start": middle})):
            with rosbag1.Writer(folder / f"{name}.bag") as writer:
                copies = {
                    each.id: writer.add_connection(
                        each.topic, each.msgtype, msgdef=each.msgdef.data, md5sum=each.digest
                    )
                    for each in reader.connections
                }
                for connection, at, data in reader.messages(**span):
                    writer.write(copies[connection.id], at, data)
    return folder / "first.bag", folder / "second.bag"


def test_a_real_tag_is_honest_in_the_half_of_the_flight_that_its_draft_has_not_seen(tmp_path):
    first, second = halves(flight("tiers-drone-uwb-1tag/flight01.bag"), tmp_path)
    document, _ = draft(first, tmp_path)
    assert len(document["sensors"]) == 2
    _, rows = replay(second, tmp_path / "o", "--deployment", tmp_path / "d.yaml", "--hold-out")
    truth = np.loadtxt(tmp_path / "o/truth.tum")
    rows = rows[np.isin(rows["t"], truth[:, 0])]
    nees = np.square((positions(rows) - truth[:, 1:4])[:, :2] / np.c_[rows["std_x"], rows["std_y"]])
    print(document, len(rows), nees.mean(axis=0))
    assert len(rows) > 700
    assert all(0.3 < each < 3 for each in nees.mean(axis=0))
