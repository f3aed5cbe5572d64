"""A file that is cut or corrupted is read as far as it goes, or refused in one line."""

import itertools
import shutil

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.logs import c3d_file, ulog, usd
from privkf_ros.recordings.reader import open_recording
from privkf_ros.replay.scenario import ReplayOptions, plan_scenario
from support.paths import case

FILES = [
    *("flight.ulg", "usd_log00", "flight.c3d", "markers.trc", "rtklib.pos", "lat_lon.csv"),
    *("qtm_3d.tsv", "qtm_6d_no_time.tsv", "qtm_3d_no_header.tsv", "ros2_echo.csv", "kitti.txt"),
    *("ulog2csv_local_position.csv", "usd_ms_float.csv", "planar.csv", "motive_error_last.csv"),
    *("bag_px4_odometry/bag_px4_odometry.db3", "bag_fix_only/bag_fix_only.db3"),
]
# Headers decide most, so half of the damage goes there.
PLACES = st.integers(0, 700) | st.integers(0, 60_000)
DAMAGE = st.lists(
    st.tuples(
        PLACES,
        st.binary(min_size=1, max_size=4) | st.sampled_from([b"\t", b",", b"\n", b"9e99", b"nan"]),
    ),
    max_size=4,
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", FILES)
@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(damage=DAMAGE, cut=st.none() | PLACES)
def test_no_traceback_and_no_hang(tmp_path, name, damage, cut):
    data = bytearray(case(name).read_bytes())
    for place, spoiled in damage:
        data[place % len(data) : place % len(data) + len(spoiled)] = spoiled
    (file := tmp_path / name.rpartition("/")[2]).write_bytes(data[:cut])
    complaint = ""
    try:
        scenario = plan_scenario(open_recording(file), ReplayOptions())
        assert len(list(itertools.islice(scenario.recording.records(scenario.tracks), 2000))) < 2000
    except PrivkfError as error:
        complaint = str(error)
        assert file.name in complaint
    assert complaint.isprintable()


@pytest.mark.parametrize(
    ("name", "words"), [("usd_log00", "checksum"), ("flight.c3d", "cut short")]
)
def test_a_log_that_is_cut_short_is_read_with_a_word(tmp_path, name, words):
    (tmp_path / name).write_bytes(case(name).read_bytes()[:-1000])
    scenario = plan_scenario(open_recording(tmp_path / name), ReplayOptions())
    assert 1 < scenario.duration < 2.7
    assert words in scenario.warnings[0]


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("flight.ulg", ulog.MAX_ULOG_BYTES),
        ("usd_log00", usd.MAX_USD_BYTES),
        ("flight.c3d", c3d_file.MAX_C3D_BYTES),
    ],
)
def test_a_log_past_the_limit_is_refused_unread(tmp_path, name, limit):
    shutil.copyfile(case(name), tmp_path / name)
    with (tmp_path / name).open("r+b") as file:
        file.truncate(limit + 1)
    with pytest.raises(PrivkfError, match="larger than the limit"):
        open_recording(tmp_path / name)
