import contextlib
import shutil
import sqlite3

import numpy as np
import pytest

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.reader import open_recording
from support.bags import DRIVER_TYPES, POSE_STAMPED, QUATERNION, STANDARD_TYPES, write_bag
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
@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_storage_and_compression(tmp_path, storage, compression):
    bag = write_bag(tmp_path / "bag", TOPICS, storage=storage, compression=compression)
    assert_is_the_flight(bag)
    assert_is_the_flight(bag / "metadata.yaml")
    if not compression:
        assert_is_the_flight(next(bag.glob("bag*")))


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
