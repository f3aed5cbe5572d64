"""Columns that the user names, and names with accents."""

import os
import subprocess
import sys
import unicodedata

import numpy as np
import pytest
import yaml

from privkf_ros.api import parse_deployment
from privkf_ros.recordings.reader import open_flight
from privkf_ros.recordings.tracks import Hints, Track
from privkf_ros.sensing.messages.poses import matches_body
from privkf_ros.sensing.messages.readers import read_samples
from support import bags
from support.command import positions, refusal, replay
from support.motion import draft, wandering, write_table

T = np.arange(0, 2, 0.1)
COMPOSED, APART = (unicodedata.normalize(form, "Libellé") for form in ("NFC", "NFD"))


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Zeit,x,Nord,Ost,Oben", "t=Zeit x=Ost y=Nord z=Oben"),
        ("Zeit,x,Nord,Ost,Oben", "t=1 x=4 y=3 z=5"),
        ("", "t=1 x=4 y=3 z=5"),
    ],
)
def test_columns_by_name_or_by_number(tmp_path, capsys, header, columns):
    file = write_table(tmp_path / "f.csv", header, T, T**2, wandering(T)[:, [1, 0, 2]])
    assert "--columns" in refusal(capsys, "init", file)
    _, rows = replay(file, tmp_path / "o", "--columns", *columns.split())
    np.testing.assert_allclose(positions(rows), wandering(T), atol=0.005)


@pytest.mark.parametrize(("flag", "words"), [("x=Oost", "a column 'Oost'"), ("x", "NAME=COLUMN")])
def test_a_column_that_is_not_there(tmp_path, capsys, flag, words):
    file = write_table(tmp_path / "f.csv", "t,x,y,z", T, wandering(T))
    assert words in refusal(capsys, "init", file, "--columns", flag)


def test_an_anchors_place_is_not_the_vehicle(tmp_path, capsys):
    place = np.tile([4, 5, 6], (len(T), 1))
    file = write_table(tmp_path / "f.csv", "t,x,y,z,Abstand", T, place, 3 + T)
    assert "--columns range=NAME" in draft(file, tmp_path)[1]
    (tmp_path / "d.yaml").unlink()
    (sensor,) = draft(file, tmp_path, "--columns", "range=Abstand")[0]["sensors"].values()
    assert (sensor["measures"], sensor["anchor"]) == ("range", [4, 5, 6])


@pytest.mark.parametrize(
    "text",
    [
        "t,id,x,y,z,range\n0,1,4,5,6,3\n0,2,7,8,9,3\n1,1,n/a,5,6,3.5\n1,2,7.0,8,9,3.5",
        "t,a1_x,a1_y,a1_z,a2_x,a2_y,a2_z,a1,a2\n0,4,5,6,7,8,9,3,3\n1,4,5,6,7,8,9,3.5,3.5",
    ],
)
def test_nor_are_the_places_of_several(tmp_path, text):
    (tmp_path / "f.csv").write_text(text)
    records = list(open_flight([tmp_path / "f.csv"], Hints("s")).records())
    assert [record.anchor for record in records] == [[4, 5, 6], [7, 8, 9]] * 2


@pytest.mark.parametrize(
    "header", ["time,position,,,rotation,,,", 'time,"Position [m]","","",Notes,"","",""']
)
def test_a_merged_cell_names_a_vector(tmp_path, header):
    file = write_table(tmp_path / "f.csv", header, T, wandering(T), np.ones((len(T), 4)))
    np.testing.assert_allclose(positions(replay(file, tmp_path / "o")[1]), wandering(T), atol=0.005)


def test_decimal_commas_are_blamed_only_where_they_may_be(tmp_path, capsys):
    (tmp_path / "commas.csv").write_text("t,x,y,z,,,,\n0,1,1,5,2,5,3,5\n0,2,1,6,2,6,3,6")
    (tmp_path / "points.csv").write_text("t,x,y,z\n0.1,1.5,2.5,3.5,7\n0.2,1.6,2.6,3.6,7")
    assert "decimal marks" in refusal(capsys, "init", tmp_path / "commas.csv")
    assert "give each column a name" in refusal(capsys, "init", tmp_path / "points.csv")


def two_spellings(file):
    bodies = [COMPOSED, APART] * (len(T) // 2)
    rows = [
        f"{t:.1f},{b},{x},{y},{z}" for t, b, (x, y, z) in zip(T, bodies, wandering(T), strict=True)
    ]
    file.write_text("\n".join(["t,body,x,y,z", *rows, "0,other,1,2,3"]), encoding="utf-8")
    return file


@pytest.mark.parametrize("spelling", [COMPOSED, APART], ids=["composed", "apart"])
def test_two_spellings_of_a_name_are_one_body(tmp_path, spelling):
    file = two_spellings(tmp_path / "f.csv")
    tracks = {record.track for record in open_flight([file], Hints()).records()}
    assert tracks == {Track("/pose", COMPOSED), Track("/pose", "other")}
    assert replay(file, tmp_path / "o", "--body", spelling)[0]["estimates"] == len(T)


@pytest.mark.parametrize(
    ("sent", "asked"), [(COMPOSED, APART), (APART, COMPOSED)], ids=["nfc", "nfd"]
)
def test_and_so_they_are_live(sent, asked):
    deployment = parse_deployment({"sensors": {"a": {"topic": "/tf", "std": 1, "body": asked}}})
    message = bags.tf(bags.transform("map", sent, 1, [1, 2, 3]))
    ((body, _),) = read_samples("tf2_msgs/msg/TFMessage", message, 1)
    assert matches_body(deployment.sensors["a"].input.body, body)


def test_an_accent_under_an_ascii_locale(tmp_path):
    file = two_spellings(tmp_path / f"{APART}.csv")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}

    def run(*arguments):
        command = [sys.executable, "-m", "privkf_ros", *arguments]
        return subprocess.run(command, env=os.environ | ascii_only, capture_output=True, check=True)

    (tmp_path / "d.yaml").write_bytes(run("init", file, "--reference", APART).stdout)
    (sensor,) = yaml.safe_load((tmp_path / "d.yaml").read_bytes())["sensors"].values()
    assert sensor["body"] == COMPOSED
    flags = "--deployment", tmp_path / "d.yaml", "--truth", COMPOSED, "--offline"
    run("replay", file, *flags, "--out", tmp_path / COMPOSED)
    assert COMPOSED in (tmp_path / COMPOSED / "report.html").read_text(encoding="utf-8")
