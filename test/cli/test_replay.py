import json
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest

from privkf_ros.api import load_deployment
from support.bags import POSE_STAMPED, write_bag
from support.command import positions, privkf, refusal, replay, write_yaml
from support.rig import DT, SECOND, START, path, sensors


def write_table(file, steps=30, start=0.0, scale=1, body=""):
    rows = [
        [f"{start + k * DT:.2f}", *[body] * bool(body), *map(str, scale * path(k * DT))]
        for k in range(steps)
    ]
    file.write_text("\n".join(map(";".join, [["t", *["body"] * bool(body), *"xyz"], *rows])))
    return file


@pytest.fixture
def table(tmp_path):
    return write_table(tmp_path / "flight.csv")


@pytest.mark.parametrize("start", [0.0, -0.2, 1.7e9])
def test_results_are_in_the_recordings_own_time(tmp_path, start):
    out = tmp_path / "new" / "out"
    summary, rows = replay(write_table(tmp_path / "f.csv", start=start), out)
    np.testing.assert_allclose(rows["t"], start + np.arange(30) * DT, rtol=0, atol=1e-6)
    np.testing.assert_allclose(positions(rows), [path(k * DT) for k in range(30)], atol=1e-3)
    np.testing.assert_allclose(rows["vy"][5:], 0.5, atol=1e-3)
    tum = np.loadtxt(out / "estimate.tum")
    np.testing.assert_array_equal(
        tum, np.column_stack([rows["t"], positions(rows), [[0, 0, 0, 1]] * 30])
    )
    assert (summary["version"], summary["estimates"], summary["truth_is_fused"]) == (1, 30, True)


@pytest.mark.parametrize("flags", [(), ("--groups", 2), ("--groups", 2, "--fusion", "paper")])
def test_simulated_sensors_are_scored_against_the_track(table, tmp_path, flags):
    summary, rows = replay(table, tmp_path / "out", "--simulate", 4, "--noise", 0.1, *flags)
    errors = positions(rows) - [path(t) for t in rows["t"]]
    assert summary["rmse_m"] == pytest.approx(np.sqrt(np.square(errors).sum(1).mean()), rel=0.05)
    for sensor in summary["sensors"].values():
        assert sensor["rmse_m"] == pytest.approx(0.1 * 3**0.5, rel=0.3)
    assert len(summary["role_ms"]) == (4 if flags else 3)


def test_the_offline_demo_says_that_it_is_simulated(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert privkf("demo", "--offline", "--seconds", 0.5) == 0
    assert "a simulated quadrotor" in capsys.readouterr().out
    (folder,) = tmp_path.iterdir()
    assert (folder / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_millimetres_get_a_hint_and_a_flag(tmp_path, capsys):
    table = write_table(tmp_path / "f.csv", scale=1000)
    _, rows = replay(table, tmp_path / "one")
    assert "look like millimetres; --units" in capsys.readouterr().err
    np.testing.assert_allclose(positions(rows)[-1], path(29 * DT), atol=1e-3)
    assert replay(table, tmp_path / "metres", "--units", "m")[1]["z"][-1] > 1000
    _, rows = replay(table, tmp_path / "two", "--units", "mm")
    np.testing.assert_allclose(positions(rows)[-1], path(29 * DT), atol=1e-3)


def test_one_row_an_hour_ahead_is_skipped(table, tmp_path):
    table.write_text(table.read_text().replace("\n0.20;", "\n3600.20;"))
    summary, rows = replay(table, tmp_path / "out")
    assert summary["skipped"] == {"mocap": {"stamp_leap": 1}}
    assert len(rows) == 29


def test_a_sensor_on_another_epoch_and_one_without_stamps(tmp_path):
    topics = {"/a": POSE_STAMPED, "/b": POSE_STAMPED, "/c": "geometry_msgs/msg/Point"}
    bag = write_bag(tmp_path / "bag", topics, offsets={"/a": 50 * SECOND - START})
    file = write_yaml(tmp_path / "d.yaml", {"sensors": sensors(3, 0.01)})
    summary, rows = replay(bag, tmp_path / "out", "--deployment", file, "--truth", "/b")
    np.testing.assert_allclose(rows["t"], START / SECOND + np.arange(20) * DT, rtol=0, atol=1e-6)
    assert rows["std_x"][0] == pytest.approx(0.01 / 3**0.5, abs=1e-6)
    assert [warning[:2] for warning in summary["warnings"]] == ["a:", "c:"]


def test_names_stay_text_in_the_report(tmp_path):
    name = "<script>alert(1)</script><img src=x>$\\frac$"
    summary, _ = replay(write_table(tmp_path / "<b>.csv", body=name), tmp_path / "out")
    tags, text = [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), text.append
    parser.feed((tmp_path / "out/report.html").read_text())
    assert name in "".join(text)
    assert "<b>.csv" in "".join(text)
    assert "script" not in dict(tags)
    assert [dict(attributes)["src"][:5] for tag, attributes in tags if tag == "img"] == ["data:"]
    assert f"{summary['rmse_m']:.3g} m" in text
    assert set(summary["audit"]["verdict"]) <= set(text)


def test_results_are_never_overwritten(table, tmp_path, capsys):
    (tmp_path / "summary.json").write_text("mine")
    line = refusal(capsys, "replay", table, "--out", tmp_path, "--offline")
    assert "holds summary.json already" in line
    assert (tmp_path / "summary.json").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((), "has 3 pose tracks; choose one of: --topic /a | --topic /tf --body cf1 | --topic /tf"),
        (("--topic", "/tf"), "has 2 pose tracks with topic /tf"),
        (("--topic", "/nothing"), "has no pose track with topic /nothing"),
        (("--body", "cf9"), "has no pose track with body cf9"),
        (("--topic", "/a", "--truth", "zz"), "has no topic or body 'zz'"),
        (("--topic", "/a", "--noise", 1), "add --simulate"),
        (("--topic", "/a", "--simulate", 0), "expected a whole number from 1 to 2000"),
        (("--topic", "/a", "--speed", "nan"), "expected a number from 0.01"),
        (("--topic", "/a", "--groups", 2), "--groups 2 needs as many sensors"),
        (("--topic", "/a", "--colluding", 0), "privacy.colluding: 0 cannot hold"),
        (("--deployment", "absent.yaml"), "absent.yaml: cannot be read"),
    ],
)
def test_a_mistake_gives_one_line(tmp_path, capsys, flags, words):
    bag = write_bag(tmp_path / "bag", {"/a": POSE_STAMPED, "/tf": "tf2_msgs/msg/TFMessage"})
    assert words in refusal(capsys, "replay", bag, "--out", tmp_path / "out", "--offline", *flags)
    assert not (tmp_path / "out").exists()


def test_a_table_that_runs_backwards_is_named(table, tmp_path, capsys):
    header, *rows = table.read_text().splitlines()
    table.write_text("\n".join([header, *reversed(rows)]))
    assert "run backwards" in refusal(capsys, "replay", table, "--out", tmp_path / "o", "--offline")


def test_init_drafts_a_deployment_that_replays(tmp_path, capsys):
    random, file = np.random.default_rng(0), tmp_path / "d.yaml"
    rows = [[k / 30, *1000 * random.normal(path(k / 30), 0.02)] for k in range(600)]
    np.savetxt(tmp_path / "f.txt", rows)
    assert privkf("init", tmp_path / "f.txt", "--out", file) == 0
    deployment = load_deployment(file)
    (sensor,) = deployment.sensors.values()
    assert (deployment.rate, sensor.input.scale) == (30, 0.001)
    assert sensor.std[0] == pytest.approx(0.02, rel=0.2)
    _, estimates = replay(
        tmp_path / "f.txt", tmp_path / "out", "--deployment", file, "--seconds", 1
    )
    np.testing.assert_allclose(positions(estimates)[-1], path(estimates["t"][-1]), atol=0.06)
    assert "exists already" in refusal(capsys, "init", tmp_path / "f.txt", "--out", file)


def test_every_sensor_of_a_draft_can_be_uncommented(tmp_path, capsys):
    topics = {
        "/query": POSE_STAMPED,
        "/tf": "tf2_msgs/msg/TFMessage",
        "/uwb": "geometry_msgs/msg/Point",
    }
    assert privkf("init", write_bag(tmp_path / "bag", topics)) == 0
    lines = capsys.readouterr().out.splitlines()
    kept = [
        line.replace("  # ", "  ", 1) if line.startswith("  # ") and ": " in line else line
        for line in lines
    ]
    (tmp_path / "d.yaml").write_text("\n".join(kept))
    inputs = [sensor.input for sensor in load_deployment(tmp_path / "d.yaml").sensors.values()]
    assert {(each.topic, each.body, each.receive_stamps) for each in inputs} == {
        ("/query", None, False),
        ("/tf", "cf1", False),
        ("/tf", "cf2", False),
        ("/uwb", None, True),
    }


@pytest.mark.soak
@pytest.mark.parametrize("kind", ["table", "bag"])
def test_memory_is_flat_for_a_recording_ten_times_as_long(tmp_path, kind):
    code = "from privkf_ros.cli.main import main; main(); "
    # Not getrusage, whose peak a child inherits from this process.
    code += "print(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1e3)"
    peaks = []
    for steps in (15_000, 150_000):
        source, out = tmp_path / f"in{steps}", tmp_path / f"out{steps}"
        write_table(source, steps) if kind == "table" else write_bag(
            source, {"/a": POSE_STAMPED}, range(steps)
        )
        command = [
            sys.executable,
            "-c",
            code,
            "replay",
            source,
            "--out",
            out,
            "--offline",
            "--rate",
            "0.2",
        ]
        peaks.append(float(subprocess.check_output(command).split()[-1]))
        assert json.loads((out / "summary.json").read_text())["estimates"] >= steps / 250
    print(f"peak memory, {kind}: {peaks} MB")
    assert peaks[1] < 1.15 * peaks[0]


@pytest.mark.parametrize(
    ("flags", "state"),
    [
        ((), "left_out"),
        (("drift",), "left_out"),
        (("freeze",), "skipped"),
        (("origin", "--protocol", "groups"), "skipped"),
        (("jump", "--protocol", "groups"), "left_out"),
    ],
)
@pytest.mark.soak_if("flags1", "flags3", "flags4")
def test_the_demos_fault_is_caught_named_and_drawn(tmp_path, capsys, flags, state):
    seconds = 9 if "drift" in flags else 6
    assert (
        privkf("demo", "--offline", "--seconds", seconds, "--out", tmp_path, "--fault", *flags) == 0
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert all("sensor_1" in warning for warning in summary["warnings"])
    assert "sensor_1" in capsys.readouterr().err
    spans = summary["sensors"]["sensor_1"]["timeline"]
    (during,) = [span for span in spans if span["from"] <= 0.65 * seconds < span["to"]]
    assert (spans[0]["state"], during["state"], spans[-1]["state"]) == ("used", state, "used")
    assert summary["sensors"]["sensor_2"]["timeline"] == [
        {"from": 0, "to": seconds, "state": "used"}
    ]
    assert f'<span class="{state}"' in (tmp_path / "report.html").read_text()
    assert summary["max_error_m"] < 0.3
