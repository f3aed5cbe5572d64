"""Read the binary log of the Crazyflie's uSD card deck. No library on PyPI does.

A header lists each event's variables, as `name(type)` with the letters of `struct`. Then come the
events, each with its number and its time, and at the end a CRC-32. All is little-endian.
"""

import re
import struct
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.tracks import TABLE_TOPIC, Record, Recording, Track, require_size
from privkf_ros.sensing.sample import Sample
from privkf_ros.text import printable

MAX_USD_BYTES = 4 * 2**30
# For each version: the type of a time, and its nanoseconds.
_TIMES = {1: ("I", 10**6), 2: ("Q", 10**3)}
_MAX_NAME = 200
_EVENT_NUMBER_BYTES = 2
_CHECKSUM_BYTES = 4
_BLOCK_BYTES = 1 << 20  # read at a time
# The groups that hold a position: the start of each variable's name, its axes, and its metres.
_POSITIONS = {
    "stateEstimate": ("stateEstimate.", "xyz", 1.0),
    "stateEstimateZ": ("stateEstimateZ.", "xyz", 0.001),
    "kalman": ("kalman.state", "XYZ", 1.0),
    "locSrv": ("locSrv.", "xyz", 1.0),
    "locSrvZ": ("locSrvZ.", "xyz", 0.001),
    "lighthouse": ("lighthouse.", "xyz", 1.0),
}


def is_usd(start: bytes) -> bool:
    """Tell such a log by its first bytes."""
    return start[:1] == b"\xbc" and start[2:3] == b"\0"


@dataclass(frozen=True)
class _Pose:
    track: Track
    position: list[int]
    quaternion: list[int]
    scale: float


@dataclass(frozen=True)
class _Event:
    fields: struct.Struct  # the time, then the variables
    poses: list[_Pose]


class UsdLog(Recording):
    """Each group of variables is a body. The first choice is the vehicle's own estimate."""

    up = "z"

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self._path = path
        require_size(path, MAX_USD_BYTES)
        with path.open("rb") as file:
            try:
                self._read_header(file)
            except (struct.error, ValueError):
                raise PrivkfError(f"{path}: the uSD log's header is cut short or damaged") from None
            self._start, self._end = file.tell(), path.stat().st_size
            if _has_checksum(file, self._end):
                self._end -= _CHECKSUM_BYTES
            else:
                self.note(
                    "the log's checksum is wrong, as after a loss of power; what could be read is "
                    "used, and may be damaged"
                )

    def records(self, tracks: Collection[Track] | None = None) -> Iterator[Record]:
        with self._path.open("rb") as file:
            at = file.seek(self._start)
            while event := self._events.get(
                int.from_bytes(file.read(_EVENT_NUMBER_BYTES), "little")
            ):
                at += _EVENT_NUMBER_BYTES + event.fields.size
                if at > self._end:
                    return
                values = event.fields.unpack(file.read(event.fields.size))
                time = values[0] * self._tick
                for pose in event.poses:
                    if tracks is None or pose.track in tracks:
                        position = tuple(float(values[index]) for index in pose.position)
                        quaternion = (
                            tuple(float(values[index]) for index in pose.quaternion) or None
                        )
                        sample = Sample(time, time, position, quaternion, scale=pose.scale)
                        is_second = pose.track.body != "stateEstimate"
                        yield Record(pose.track, time, sample, None, is_second)
            if self._end - at > _CHECKSUM_BYTES:
                self.note(f"the log cannot be read beyond byte {at:,}, of {self._end:,}")

    def _read_header(self, file: BinaryIO) -> None:
        _, version, count = struct.unpack("<BHH", file.read(5))
        if version not in _TIMES:
            raise PrivkfError(f"{self.name}: is a uSD log of version {version}; expected 1 or 2")
        time_type, self._tick = _TIMES[version]
        self._events: dict[int, _Event] = {}
        logged: list[str] = []
        for _ in range(count):
            number = _short(file)
            _text(file)  # the event's name
            size = _short(file)
            variables = [_variable(_text(file)) for _ in range(size)]
            fields = struct.Struct(f"<{time_type}" + "".join(kind for _, kind in variables))
            places = {name: index for index, (name, _) in enumerate(variables, 1)}
            self._events[number] = _Event(fields, _poses(places))
            logged += places
        if not any(event.poses for event in self._events.values()):
            raise PrivkfError(
                f"{self.name}: holds no positions; log stateEstimate.x, y and z. It has "
                f"{printable(', '.join(logged), 300) or 'no variables'}"
            )


def _poses(places: dict[str, int]) -> list[_Pose]:
    def find(start: str, axes: str) -> list[int]:
        found = [places.get(start + axis, 0) for axis in axes]
        return found if all(found) else []

    return [
        _Pose(Track(TABLE_TOPIC, group), position, find(f"{group}.q", "xyzw"), scale)
        for group, (start, axes, scale) in _POSITIONS.items()
        if (position := find(start, axes))
    ]


def _variable(text: str) -> tuple[str, str]:
    if not (found := re.fullmatch(r"(.*)\(([bBhHiIlLqQefd])\)", text)):
        raise ValueError
    return found[1], found[2]


def _short(file: BinaryIO) -> int:
    return int(struct.unpack("<H", file.read(2))[0])


def _text(file: BinaryIO) -> str:
    start = file.tell()
    text, end, _ = file.read(_MAX_NAME).partition(b"\0")
    if not end:
        raise ValueError
    file.seek(start + len(text) + 1)
    return text.decode(errors="replace")


def _has_checksum(file: BinaryIO, size: int) -> bool:
    file.seek(0)
    checksum = 0
    left = size - _CHECKSUM_BYTES
    while left > 0 and (block := file.read(min(left, _BLOCK_BYTES))):
        checksum = zlib.crc32(block, checksum)
        left -= len(block)
    return checksum == int.from_bytes(file.read(), "little")
