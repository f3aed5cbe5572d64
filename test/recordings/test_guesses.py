"""What a table does not state is judged by its motion, and never guessed without a word."""

import numpy as np
import pytest
import yaml

from privkf_ros.recordings.reader import open_recording
from privkf_ros.replay.scenario import ReplayOptions, plan_scenario
from support import earth
from support.command import positions, privkf, replay, write_yaml
from support.faults import circle
from support.ranges import CUBOID, anchors

DATUM = [47.4, 8.5, 410.0]


def save(folder, header, rows):
    np.savetxt(folder / "f.csv", rows, "%.10f", ",", header=header, comments="")
    return folder / "f.csv"


def flight(rate=50, count=600, noise=0.002, path=circle):
    t = np.arange(count) / rate
    return t, np.array([*map(path, t)]) + np.random.default_rng(1).normal(0, noise, (count, 3))


def plan(file):
    return plan_scenario(open_recording(file), ReplayOptions())


@pytest.mark.parametrize("per_metre", [1, 1000])
@pytest.mark.parametrize(
    ("rate", "per_second"), [(50, 1), (100, 1e3), (1000, 1e3), (10, 1e3), (100, 1e6), (50, 1e9)]
)
def test_units_of_time_and_length(tmp_path, capsys, rate, per_second, per_metre):
    t, points = flight(rate, max(600, 3 * rate))
    file = save(tmp_path, "t,x,y,z", np.column_stack([(t + 12.3) * per_second, points * per_metre]))
    scenario = plan(file)
    (sensor,), warnings = scenario.deployment.sensors.values(), " ".join(scenario.warnings)
    assert ("--time-unit" in warnings) == (per_second > 1)
    assert ("--units" in warnings) == (per_metre > 1)
    if (rate, per_metre) != (
        1000,
        1000,
    ):  # that is also a second and a metre, so only the word is owed
        assert scenario.duration == pytest.approx(t[-1])
        assert (sensor.input.scale or 1) == 1 / per_metre
    assert privkf("init", file) == 0
    draft, said = capsys.readouterr()
    (drafted,) = yaml.safe_load(draft)["sensors"].values()
    assert (drafted.get("units") == "mm") == (sensor.input.scale == 0.001)
    assert ("`units`" in said, "--units" in said) == (per_metre > 1, False)


@pytest.mark.parametrize(
    ("rate", "noise", "path"),
    [(1, 0.5, lambda t: circle(t / 30) * 30), (50, 0.3, circle), (50, 0.001, lambda t: np.ones(3))],
    ids=["slow", "noisy", "still"],
)
def test_seconds_and_metres_draw_no_word(tmp_path, rate, noise, path):
    t, points = flight(rate, noise=noise, path=path)
    points[100] += 50
    assert plan(save(tmp_path, "t,x,y,z", np.column_stack([t, points]))).warnings == []


@pytest.mark.parametrize(
    "title", ["Test,range 5 m", "Run,A1", "# time, distance", "Room,x,y", "# t,d1,d2,d3"]
)
def test_a_title_with_a_columns_name_is_no_header(tmp_path, title):
    scenario = plan(save(tmp_path, title, np.column_stack(flight())))
    assert (scenario.warnings, scenario.duration) == ([], pytest.approx(11.98))


def test_slow_unix_time_is_in_seconds(tmp_path):
    t, points = flight(0.2, 40, path=lambda t: circle(t / 100))
    lines = [f"{1700000000 + s:.0f},{x},{y},{z},3" for s, (x, y, z) in zip(t, points, strict=True)]
    (tmp_path / "f.csv").write_text("\n".join(["timestamp,x,y,z,fix_type", *lines]))
    scenario = plan(tmp_path / "f.csv")
    assert (scenario.warnings, scenario.duration) == ([], 195)


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("t,lat,lon,alt,gyr_x,gyr_y,gyr_z", (1, 2, 3)),
        ("t,x,y,height,sp_x,sp_y,sp_z", (1, 2, 3)),
        ("t,goal_lat,goal_lon,n,lat,lon,altitude(feet)", (4, 5, 6 * 0.3048)),
    ],
)
def test_the_vehicles_columns_win(tmp_path, header, first):
    file = save(tmp_path, header, [[k / 50, 1, 2, 3, 4, 5, 6] for k in range(9)])
    assert {record.sample.values for record in open_recording(file).records()} == {first}


def test_centimetres_are_not_taken_for_metres_without_a_word(tmp_path):
    t, points = flight(path=lambda t: circle(t / 4) - 1.5)
    assert (
        "--units" in plan(save(tmp_path, "t,x,y,z", np.column_stack([t, points * 100]))).warnings[0]
    )


def test_a_table_has_one_unit(tmp_path, capsys):
    t, points = flight()
    still = flight(noise=1e-5, path=lambda t: np.array([0.1, 0.05, 0.02]))[1]
    rows = np.column_stack([t, points * 1000, still * 1000])
    file = save(tmp_path, "t,Top 1 X,Top 1 Y,Top 1 Z,base_x,base_y,base_z", rows)
    _, rows = replay(file, tmp_path / "base", "--body", "base", "--seconds", 0.2)
    np.testing.assert_allclose(positions(rows)[-1], [0.1, 0.05, 0.02], atol=1e-3)
    assert replay(file, tmp_path / "top", "--body", "Top 1", "--seconds", 0.2)[1]["x"][0] > 3


@pytest.mark.parametrize(
    ("header", "scales", "word"),
    [
        ("time,Latitude (deg),Longitude (deg),Altitude (m)", 1, None),
        ("# t lat lon height".replace(" ", ","), 1, None),
        ("t,gps_lat [rad],gps_lng [rad],gps_alt", [np.pi / 180, np.pi / 180, 1], None),
        ("t,lat,lon,alt", [np.pi / 180, np.pi / 180, 1], "for radians"),
        ("t,x,y,z", 1, "look like degrees"),
        ("", 1, "look like degrees"),
    ],
)
def test_degrees_are_never_taken_for_metres_without_a_word(tmp_path, header, scales, word):
    t, points = flight(5, 100, 0.05, lambda t: 20 * circle(t / 10))
    fixes = np.array([earth.near([*DATUM[:2], 20], point) for point in points])
    summary, rows = replay(
        save(tmp_path, header, np.column_stack([t, fixes * scales])), tmp_path / "o"
    )
    if word:
        assert word in summary["warnings"][0]
    else:
        np.testing.assert_allclose(
            positions(rows), [earth.east_north_up(f, fixes[0]) for f in fixes], atol=0.1
        )


def test_px4s_export_of_fixes_and_of_invalid_rows(tmp_path):
    rows = [f"{k}00000,{473977000 + k},85456000,488000,{3 * (k > 4)}" for k in range(1, 20)]
    (tmp_path / "g.csv").write_text("\n".join(["timestamp,lat,lon,alt,fix_type", *rows]))
    summary, rows = replay(tmp_path / "g.csv", tmp_path / "g")
    assert summary["datum"] == pytest.approx([47.3977005, 8.5456, 488])
    assert (rows["t"][0], summary["skipped"]) == (0.5, {"fix": {"no_fix": 4}})
    rows = [f"{k}00000,{k / 100},0,-1,{int(k % 3 > 0)},1" for k in range(1, 20)]
    (tmp_path / "l.csv").write_text("\n".join(["timestamp,x,y,z,xy_valid,z_valid", *rows]))
    assert replay(tmp_path / "l.csv", tmp_path / "l")[0]["skipped"] == {"mocap": {"not_finite": 6}}


@pytest.mark.parametrize("shape", ["wide", "prefixed", "own_names", "long"])
def test_columns_of_ranges(tmp_path, shape):
    places, t = CUBOID[[0, 3, 5, 6]], np.arange(20) / 10
    ranges, sensors = np.linalg.norm(places - [1, 2, 1], axis=1), anchors(places, 0.01)
    names = {"prefixed": "range_a{} [m]", "own_names": "Wall {}"}.get(shape, "a{}")
    lines = [
        "t," + ",".join(map(names.format, range(4))),
        *(",".join(map(str, [s, *ranges])) for s in t),
    ]
    if shape == "long":
        lines = ["t,anchor,range", *(f"{s},a{n},{r}" for s in t for n, r in enumerate(ranges))]
    if shape == "own_names":
        sensors = {name: each | {"body": f"Wall {name[1]}"} for name, each in sensors.items()}
    (tmp_path / "f.csv").write_text("\n".join(lines))
    file = write_yaml(tmp_path / "d.yaml", {"sensors": sensors})
    summary, rows = replay(tmp_path / "f.csv", tmp_path / "o", "--deployment", file)
    np.testing.assert_allclose(positions(rows)[-1], [1, 2, 1], atol=1e-3)
    assert (summary["truth"], summary["rmse_m"], summary["warnings"]) == (None, None, [])


def test_qualisys_with_lost_frames_and_two_bodies(tmp_path):
    def body(x):
        return f"{x:.1f}\t20.0\t30.0\t0\t0\t90\t0.4\t0\t1\t0\t-1\t0\t0\t0\t0\t1\t"

    lost = ["\t" * 16, "0.0\t" * 16, body(7).replace("0.4", "-1"), "NULL\t" * 16]
    rows = [f"{body(k)}\t{lost[k - 2] if 2 <= k < 6 else body(100 + k)}" for k in range(10)]
    rows[8] = "\t" * 33
    head = "NO_OF_FRAMES\t10\nFREQUENCY\t100\nDATA_INCLUDED\t6D\nBODY_NAMES\tcf 1\tcf 2\n"
    (tmp_path / "f.tsv").write_text(head + "\n".join(rows))
    summary, rows = replay(tmp_path / "f.tsv", tmp_path / "o", "--body", "cf 2", "--rate", 100)
    np.testing.assert_allclose(rows["t"], [0, 0.01, 0.06, 0.07, 0.09], atol=1e-9)
    np.testing.assert_allclose(rows["x"], 0.1 + rows["t"] / 10, atol=1e-4)
    assert summary["skipped"] == {"cf_2": {"not_finite": 3, "occluded": 1}}
    first = next(open_recording(tmp_path / "f.tsv").records())
    np.testing.assert_allclose(first.sample.quaternion, [0, 0, 0.5**0.5, 0.5**0.5], atol=1e-9)
