"""Read PX4's ULog, through `pyulog`."""

import contextlib
import heapq
import io
import math
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from privkf_ros.deployment.settings import POSITION, VELOCITY
from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.libraries import importing
from privkf_ros.recordings.tracks import Record, Recording, Track, require_size
from privkf_ros.sensing.messages import px4
from privkf_ros.sensing.messages.readers import read_samples
from privkf_ros.sensing.sample import Sample
from privkf_ros.text import printable

ULOG_START = b"ULog\x01\x12\x35"
MAX_ULOG_BYTES = 2 * 2**30  # pyulog keeps the topics that are read in memory
_ESTIMATE, _GPS = "vehicle_local_position", "vehicle_gps_position"
_TOPICS = [
    *(_ESTIMATE, _GPS, "vehicle_local_position_groundtruth", "vehicle_odometry"),
    *("vehicle_visual_odometry", "vehicle_mocap_odometry"),
]
_3D_FIX = 3
_COUNTS_PER_DEGREE, _COUNTS_PER_METRE = 1e7, 1e3  # of a fix before PX4 1.15
_NOTHING = (math.nan,) * 3
# What older and shortened logs leave out.
_DEFAULTS = {
    **dict.fromkeys(("xy_valid", "z_valid", "v_xy_valid", "v_z_valid"), True),
    **dict.fromkeys(("vx", "vy", "vz"), math.nan),
    **dict.fromkeys(
        ("velocity", "angular_velocity", "position_variance", "velocity_variance"), _NOTHING
    ),
    "q": (math.nan,) * 4,
    "velocity_frame": 0,
    "fix_type": _3D_FIX,
}


class UlogFile(Recording):
    """The first choice is the autopilot's own estimate."""

    up = "-z"
    names_topics = True

    def __init__(self, path: Path) -> None:
        with importing("pyulog>=1.0.1", path):
            from pyulog import ULog

        self.name = str(path)
        require_size(path, MAX_ULOG_BYTES)
        try:  # it prints its complaints
            with (
                path.open("rb") as file,
                contextlib.redirect_stdout(io.StringIO()),
                warnings.catch_warnings(),
            ):
                warnings.simplefilter("ignore")
                log = ULog(file, _TOPICS)
        except Exception as error:  # a damaged file fails in many ways
            raise PrivkfError(
                f"{path}: is no ULog, or is damaged ({printable(str(error), 160)})"
            ) from None
        if log.file_corruption:
            self.note("the log is damaged in places; what could be read is used")
        self._topics = {_topic(each.name, each.multi_id): each.data for each in log.data_list}

    def records(self, tracks: Collection[Track] | None = None) -> Iterator[Record]:
        if tracks is None:
            kinds = POSITION, VELOCITY
            tracks = [Track(topic, None, measures) for topic in self._topics for measures in kinds]
        return heapq.merge(*map(self._read, tracks), key=lambda record: record.received)

    def _read(self, track: Track) -> Iterator[Record]:
        try:
            for message in _messages(self._topics[track.topic]):
                received = int(message.timestamp) * 1000
                for sample in _samples(track, message, received):
                    yield Record(track, received, sample, None, track.topic != f"/{_ESTIMATE}")
        except (AttributeError, TypeError, ValueError, OverflowError):
            self.note(f"{track.topic} has fields that are not known, so it is not read")


def _topic(name: str, instance: int) -> str:
    return f"/{name}_{instance}" if instance else f"/{name}"


def _messages(columns: dict[str, Any]) -> Iterator[SimpleNamespace]:
    """Join `q[0]` to `q[3]` into `q`, as a live message has them."""
    parts: dict[str, list[Any]] = {}
    for name, column in columns.items():
        parts.setdefault(name.partition("[")[0], []).append(column)
    for row in range(len(columns.get("timestamp", ()))):
        fields = {
            name: own[0][row].item() if len(own) == 1 else [each[row].item() for each in own]
            for name, own in parts.items()
        }
        # PX4's own tools plot by `timestamp`, and so does its export.
        yield SimpleNamespace(**(_DEFAULTS | fields | {"timestamp_sample": 0}))


def _samples(track: Track, message: SimpleNamespace, received: int) -> list[Sample]:
    if track.topic.startswith(f"/{_GPS}"):
        return [_fix(message, received)] if track.measures == POSITION else []
    is_odometry = "odometry" in track.topic
    if is_odometry and not hasattr(message, "position"):  # before PX4 1.14
        message.position = message.x, message.y, message.z
        message.velocity_frame = 0
    type_name = px4.ODOMETRY if is_odometry else px4.LOCAL_POSITION
    return [sample for _, sample in read_samples(type_name, message, received, track.measures)]


def _fix(message: SimpleNamespace, received: int) -> Sample:
    if hasattr(message, "latitude_deg"):
        values = message.latitude_deg, message.longitude_deg, message.altitude_ellipsoid_m
    else:  # before PX4 1.15; a simulator leaves the ellipsoid's height out
        height = getattr(message, "alt_ellipsoid", 0) or message.alt
        values = (
            message.lat / _COUNTS_PER_DEGREE,
            message.lon / _COUNTS_PER_DEGREE,
            height / _COUNTS_PER_METRE,
        )
    stds = np.array([getattr(message, name, math.nan) for name in ("eph", "eph", "epv")])
    return Sample(
        received or None,
        received,
        values if message.fix_type >= _3D_FIX else _NOTHING,
        covariance=np.diag(stds**2),
        is_geodetic=True,
    )
