import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.reader import open_recording
from privkf_ros.recordings.tables import cells
from privkf_ros.recordings.tracks import Track

STAMPS = [1700000000_010000000, 1700000000_020000000, 1700000000_030000000]
POSITIONS = [(1.5, -2.25, 0.125), (1.75, -2.5, 0.25), (2.5, -2.75, 0.375)]
QUATERNION = (0.0, 0.0, 0.6, 0.8)
PLAIN = "{t},{x},{y},{z}"


def table(header, row):
    rows = [
        row.format(t=f"{ns / 1e9:.2f}", ns=ns, ms=ns // 10**6, k=k + 1, x=x, y=y, z=z)
        for k, (ns, (x, y, z)) in enumerate(zip(STAMPS, POSITIONS, strict=True))
    ]
    return "\n".join([header, *rows] if header else rows) + "\n"


CLEAN = table("t,x,y,z", PLAIN)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", track=None):
        (tmp_path / "flight.csv").write_bytes(text.encode(encoding))
        return list(open_recording(tmp_path / "flight.csv").records(track and [track]))

    return read


def assert_is_the_flight(records, quaternion=None, scale=None):
    assert [record.sample.stamp for record in records] == STAMPS
    assert [record.sample.values for record in records] == POSITIONS
    assert {(r.sample.quaternion, r.sample.scale) for r in records} == {(quaternion, scale)}


ROSTOPIC = "%time,field.header.seq,field.header.stamp,field.header.frame_id," + ",".join(
    [*(f"field.pose.position.{a}" for a in "xyz"), *(f"field.pose.orientation.{a}" for a in "xyzw")]
)
EUROC = "#timestamp, " + ", ".join(
    [*(f"p_RS_R_{a} [m]" for a in "xyz"), *(f"q_RS_{a} []" for a in "wxyz")]
)


@pytest.mark.parametrize(
    ("header", "row", "quaternion", "scale"),
    [
        ("", "{t} {x} {y} {z}", None, None),
        ("", "{t}, 1, {x}, {y}, {z}, 0, 0, 0.6, 0.8", QUATERNION, None),
        ("", "{t},drone,{x},{y},{z}", None, None),
        ("", "{ns},{x},{y},{z}", None, None),
        ("# my flight", "{t} {x} {y} {z} 0 0 0.6 0.8", QUATERNION, None),
        ("# timestamp tx ty tz qx qy qz qw", "{t} {x} {y} {z} 0 0 0.6 0.8", QUATERNION, None),
        (EUROC, "{ns},{x},{y},{z},0.8,0,0,0.6", QUATERNION, 1.0),
        (ROSTOPIC, "1700000001000000000,{k},{ns},map,{x},{y},{z},0,0,0.6,0.8", QUATERNION, None),
        ("z,note,Y,X,Time (s)", "{z},fine,{y},{x},{t}", None, None),
        ("time_ms,pos_x_mm,pos_y_mm,pos_z_mm,acc_x", "{ms},{x},{y},{z},9", None, 0.001),
        ("t [s] x [cm] y [cm] z [cm]", "{t} {x} {y} {z}", None, 0.01),
        ("t,x,y,z\nms,mm,mm,mm", "{ms},{x},{y},{z}", None, 0.001),
        ("sec,nanosec,x,y,z", "1700000000,{k}0000000,{x},{y},{z}", None, None),
        ("time,x,y,z", "2023-11-14T23:13:20.0{k}+01:00,{x},{y},{z}", None, None),
    ],
)
def test_formats(read, header, row, quaternion, scale):
    assert_is_the_flight(read(table(header, row)), quaternion, scale)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (CLEAN, "utf-16-be"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        ("sep=;\n" + CLEAN.replace(",", ";"), "utf-8"),
        (CLEAN.upper(), "utf-8"),
        (CLEAN.replace("\n", "\n\n,,,\n"), "utf-8"),
        (CLEAN.replace("\n", ",,\r"), "utf-8"),
        ("Flug \xfcber dem Labor, 3. Mai\n\n" + CLEAN, "cp1252"),
        ("My flight of today\n" + table("", "{t} {x} {y} {z}"), "utf-8"),
        (table('"t","x","y","z"', '"{t}","{x}","{y}","{z}"').replace(".", ","), "utf-8"),
        (CLEAN.replace("-", "\u2212"), "utf-8"),
        (CLEAN.replace(",", ";").replace("1700000000", "1,700,000,000"), "utf-8"),
    ],
)
def test_a_table_as_people_save_it(read, text, encoding):
    assert_is_the_flight(read(text, encoding))


@pytest.mark.parametrize("cell", ["", "NaN", "#DIV/0!"])
@pytest.mark.parametrize("spoiled", ["1700000000.01", "1.5"])
def test_a_row_with_a_missing_cell_is_a_dropout(read, spoiled, cell):
    first, *others = read(CLEAN.replace(spoiled, cell))
    assert np.isnan(first.sample.values[0])
    assert [record.sample.values for record in others] == POSITIONS[1:]


def test_plotjuggler(read):
    fields = ["header/stamp/sec", "header/stamp/nanosec", *(f"pose/position/{a}" for a in "xyz")]
    header = ",".join(["__time", "/uwb/x,/uwb/y,/uwb/z", *(f"/vicon/pose/{f}" for f in fields)])
    text = table(
        header, "1700000001.{k},,,,1700000000,{k}0000000,{x},{y},{z}\n1700000001.{k}5,7,8,9"
    )
    assert_is_the_flight(read(text, track=Track("/vicon/pose")))
    assert [r.sample.values for r in read(text, track=Track("/uwb"))] == [(7, 8, 9)] * 3


def test_rostopic_with_covariance(read):
    header = "%time,field.header.stamp," + ",".join(f"field.pose.pose.position.{a}" for a in "xyz")
    header += "".join(f",field.pose.covariance{n}" for n in range(36))
    records = read(table(header, "{ns},{ns},{x},{y},{z}" + "".join(f",{n}" for n in range(36))))
    assert_is_the_flight(records)
    assert records[0].sample.covariance[1, 2] == 8


def test_motive(read):
    header = f"""Format Version,1.23,Length Units,Millimeters

,Type,Marker,Marker,Marker{",Rigid Body" * 7}
,Name,m,m,m,cf,cf,cf,cf,cf,cf,cf
,ID,1,1,1,2,2,2,2,2,2,2
,,Position,Position,Position,Rotation,Rotation,Rotation,Rotation,Position,Position,Position
Frame,Time (Seconds),X,Y,Z,X,Y,Z,W,X,Y,Z"""
    records = read(table(header, "{k},{t},9,9,9,0,0,0.6,0.8,{x},{y},{z}"))
    assert_is_the_flight(records, QUATERNION, 0.001)
    assert {record.track.body for record in records} == {"cf"}


def test_vicon(read):
    header = "Objects\n50\n,,Global Angle cf:cf,,,,,,Global Angle b:b\nFrame,Sub Frame"
    header += ",RX,RY,RZ,TX,TY,TZ" * 2 + "\n," + ",deg,deg,deg,mm,mm,mm" * 2
    text = (
        table(header, "{k},0,10,20,30,{x},{y},{z},0,0,0,1,1,1")
        + "4,,,\n\nTrajectories\n50\n1,0,5,5,5\n"
    )
    *records, dropout = read(text, track=Track("/pose", "cf"))
    assert [record.sample.stamp for record in records] == [0, 20_000_000, 40_000_000]
    assert [record.sample.values for record in records] == POSITIONS
    expected = Rotation.from_rotvec([10, 20, 30], degrees=True).as_quat()
    np.testing.assert_allclose(records[0].sample.quaternion, expected)
    assert np.isnan(dropout.sample.values).all()


def test_rows_sorted_by_body_come_out_in_order_of_time(tmp_path):
    (tmp_path / "t.csv").write_text(table("t,body,x,y,z", "{t},a,1,2,3") + table("", "{t},b,4,5,6"))
    records = open_recording(tmp_path / "t.csv").records([Track("/pose", "a"), Track("/pose", "b")])
    assert "".join(record.track.body for record in records) == "ababab"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "holds no rows of poses"),
        ("\x7fELF\0\0", "is not text"),
        (CLEAN.replace(".", ","), "has 8 cells, not 4; if its commas are decimal marks"),
        (table("", PLAIN).replace(".", ","), "not clear what its 8 columns are"),
        (table("", PLAIN + ",1,2"), "not clear what its 6 columns are"),
        (table("", "{t},{x},{y},{z},0.5"), "not clear what its 5 columns are"),
        (table("t,north,east,down", PLAIN), "names no x, y and z among t, north, east, down"),
        (table("frame,x,y,z", "{k},{x},{y},{z}"), "names no time column"),
        (
            table("t,x,y,z", "{k}0,{x},{y},{z}"),
            "rises by 10 for each row, and its unit is not given",
        ),
        (table("t,x [m],y [mm],z [m]", PLAIN), "x, y and z in one unit"),
        (table("t,x,y,z,x", PLAIN + ",1"), "could be the position's x"),
        (CLEAN.replace("1.75", "oops"), "line 3, column 2: 'oops' is not a number"),
        (
            CLEAN.replace(",", ";").replace("1.75", "1,750"),
            "the decimal mark of the other cells is '.'",
        ),
        (CLEAN + "1" * 100_001, "line 5 is longer than the limit of 100,000 characters"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_ambiguous_or_broken_is_named(read, text, words):
    with pytest.raises(PrivkfError) as caught:
        read(text)
    assert "flight.csv: " in str(caught.value)
    assert words in str(caught.value)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(cells.MAX_TABLE_BYTES + 1)
    with pytest.raises(PrivkfError, match="larger than the limit of 4 GiB"):
        open_recording(tmp_path / "huge.csv")
