import contextlib
import gc
import shutil
import sqlite3
import subprocess
import sys
import tempfile

import numpy as np
import pytest

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.bags import storage
from privkf_ros.recordings.reader import open_recording
from support.bags import DRIVER_TYPES, POSE_STAMPED, QUATERNION, STANDARD_TYPES, write_bag
from support.command import replay
from support.rig import DT, PERIOD, START, path

TOPICS = {"/pose": POSE_STAMPED, "/other": "lab_msgs/msg/Secret"}


def assert_is_the_flight(source, steps=20):
    poses = (r for r in open_recording(source).records() if r.track.measures == "position")
    records = [r for r in poses if r.track.body in (None, "cf1")]
    assert [record.received for record in records] == [START + k * PERIOD for k in range(steps)]
    metres = [np.multiply(r.sample.values, r.sample.scale or 1) for r in records]
    np.testing.assert_allclose(metres, [path(k * DT) for k in range(steps)], atol=1e-6)
    return records[-1]


def without_definitions(bag):
    with contextlib.closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        database.execute("DELETE FROM message_definitions")
    return bag


@pytest.mark.parametrize("prepare", [lambda bag: bag, without_definitions])
@pytest.mark.parametrize("type_name", STANDARD_TYPES + DRIVER_TYPES)
def test_every_pose_type(tmp_path, type_name, prepare):
    last = assert_is_the_flight(prepare(write_bag(tmp_path / "bag", TOPICS | {"/pose": type_name})))
    kind = type_name.rpartition("/")[2]
    assert last.sample.stamp == (None if kind in ("Pose", "Point", "Position") else last.received)
    assert last.sample.quaternion == (None if "Point" in kind else pytest.approx(QUATERNION))
    assert (last.sample.covariance is not None) == (
        kind in ("PoseWithCovarianceStamped", "Odometry")
    )


@pytest.mark.parametrize("compression", [None, "FILE", "MESSAGE"])
@pytest.mark.parametrize("kind", ["SQLITE3", "MCAP"])
def test_storage_and_compression(tmp_path, kind, compression):
    bag = write_bag(tmp_path / "bag", TOPICS, storage=kind, compression=compression)
    assert_is_the_flight(bag)
    assert_is_the_flight(bag / "metadata.yaml")
    (file,) = bag.glob("bag*")
    assert_is_the_flight(file)
    file.rename(file.with_name(file.name.replace("bag", "renamed")))
    assert_is_the_flight(bag)


@pytest.mark.parametrize("name", ["flight #3", "why?", "100%41"])
def test_an_odd_path(tmp_path, name):
    assert_is_the_flight(write_bag(tmp_path / "bag", TOPICS).rename(tmp_path / name))


def test_a_compressed_bag_is_unpacked_once_and_leaves_nothing(tmp_path, monkeypatch):
    bag, opened = write_bag(tmp_path / "bag", TOPICS, compression="FILE"), []
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    unpack = storage.zstd.open
    monkeypatch.setattr(storage.zstd, "open", lambda *how: opened.append(how) or unpack(*how))
    assert replay(bag, tmp_path / "out")[0]["estimates"] == 20
    gc.collect()
    assert (len(opened), list(temporary.iterdir())) == (1, [])


def test_one_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    bag = write_bag(tmp_path / "bag", TOPICS, range(500), compression="FILE")
    monkeypatch.setattr(storage, "MAX_BAG_BYTES", 2 * sum(f.stat().st_size for f in bag.iterdir()))
    with pytest.raises(PrivkfError, match="unpacks to more than"):
        open_recording(bag)


@pytest.mark.parametrize(
    ("size", "cut", "cause"),
    [(2**26 + 1, 0, "unpacks to more than 64 MiB"), (2**20, 3, "cut short")],
)
def test_a_compressed_message_that_is_too_large_or_cut_is_refused(tmp_path, size, cut, cause):
    bag = write_bag(tmp_path / "bag", TOPICS, compression="MESSAGE")
    with contextlib.closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        (first,) = database.execute("SELECT data FROM messages WHERE id = 1").fetchone()
        packed = storage.zstd.compress(storage.zstd.decompress(first).ljust(size, b"\0"))
        database.execute("UPDATE messages SET data = ? WHERE id = 1", [packed[: len(packed) - cut]])
    with pytest.raises(PrivkfError, match=f"message.* {cause}"):
        list(open_recording(bag).records())


KILLED_RECORDER = """
import os, sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
late = database.execute("SELECT * FROM messages WHERE id > 20").fetchall()
database.execute("DELETE FROM messages WHERE id > 20")
database.execute("PRAGMA journal_mode = WAL")
database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", late)
os._exit(0)
"""


def test_a_recorder_that_was_killed_in_wal_mode_loses_nothing(tmp_path):
    bag = write_bag(tmp_path / "bag", TOPICS)
    (bag / "metadata.yaml").unlink()
    subprocess.run([sys.executable, "-c", KILLED_RECORDER, bag / "bag.db3"], check=True)
    before = {file: file.read_bytes() for file in bag.iterdir()}
    assert_is_the_flight(bag)
    assert "read from bag.db3-wal" in open_recording(bag / "bag.db3").notes[0]
    assert {file: file.read_bytes() for file in bag.iterdir()} == before


def test_ros_1(tmp_path):
    assert_is_the_flight(write_bag(tmp_path / "old.bag", {"/pose": POSE_STAMPED}))


@pytest.mark.parametrize("has_metadata", [True, False])
def test_a_split_bag(tmp_path, has_metadata):
    bag, rest = write_bag(tmp_path / "a", TOPICS), write_bag(tmp_path / "b", TOPICS, range(20, 30))
    shutil.move(rest / "b.db3", bag)
    metadata = bag / "metadata.yaml"
    metadata.write_text(metadata.read_text().replace("  - a.db3", "  - a.db3\n  - b.db3"))
    if not has_metadata:
        metadata.unlink()
    assert_is_the_flight(bag, 30)


@pytest.mark.parametrize("name", ["SQLITE3", "MCAP", "old.bag"])
def test_a_bag_that_is_cut_short_says_so(tmp_path, name):
    bag = write_bag(tmp_path / name, {"/pose": POSE_STAMPED}, range(500), storage=name)
    file = bag if bag.is_file() else next(bag.glob(f"{name}*"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    with pytest.raises(PrivkfError, match="the bag is cut short or damaged"):
        list(open_recording(bag).records())
