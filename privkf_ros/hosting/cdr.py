"""The bytes of the few messages that every step sends. Building rclpy's objects costs far more.

Only little-endian CDR is handled here. A reader gives None for any other encoding, and raises for
bytes that are cut short.
"""

import functools
import struct
from collections.abc import Callable

import numpy as np

from privkf_ros.crypto.channel import MAX_PAYLOAD_BYTES, Envelope
from privkf_ros.deployment.settings import POSITION, RANGE
from privkf_ros.sensing.messages.standard import within_limits
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS

# Fields are aligned from the end of these four bytes.
ENCODING = b"\0\1\0\0"
_START = len(ENCODING)
_MAX_NAME = 64
_LENGTH = struct.Struct("<I")
_COUNTS = struct.Struct("<QQI")  # an envelope's session, sequence and payload size
_STAMP = struct.Struct("<iI")
_POSE = struct.Struct("<7d")
_RANGE = struct.Struct("<4f")  # the field of view, the two limits, and the range
# Offsets from `_START`: of an envelope's fields, and of the frame in a header.
_VERSION_AT, _KIND_AT, _SENDER_AT = 0, 1, 4
FRAME_AT = _STAMP.size
# A string's length and a float32 start at a multiple of 4 bytes, and a 64-bit number at one of 8.
_STRING_ALIGNMENT, _FLOAT32_ALIGNMENT, _NUMBER_ALIGNMENT = 4, 4, 8


def envelope_bytes(envelope: Envelope) -> bytes:
    """Write a privkf_ros/Envelope."""
    names = strings(_SENDER_AT, envelope.sender, envelope.receiver)
    counts = _COUNTS.pack(envelope.session, envelope.sequence, len(envelope.payload))
    return b"".join(
        [ENCODING, bytes([envelope.version, envelope.kind, 0, 0]), names, counts, envelope.payload]
    )


def read_envelope(data: bytes) -> Envelope | None:
    """Undo `envelope_bytes`."""
    if data[:2] != ENCODING[:2]:
        return None
    sender, at = _read_string(data, _START + _SENDER_AT)
    receiver, at = _read_string(data, at)
    at += (_START - at) % _NUMBER_ALIGNMENT
    session, sequence, size = _COUNTS.unpack_from(data, at)
    at += _COUNTS.size
    payload = data[at : at + size]
    is_too_long = size > MAX_PAYLOAD_BYTES or max(len(sender), len(receiver)) > _MAX_NAME
    if len(payload) < size or is_too_long:
        raise ValueError
    version, kind = data[_START + _VERSION_AT], data[_START + _KIND_AT]
    return Envelope(kind, sender, receiver, session, sequence, payload, version)


def stamp_bytes(stamp: int) -> bytes:
    """Write a builtin_interfaces/Time."""
    return _STAMP.pack(*divmod(stamp, NANOSECONDS))


@functools.lru_cache(maxsize=4096)
def strings(at: int, *texts: str) -> bytes:
    """Write strings that start at this offset, and pad them for a field of eight bytes."""
    written = b""
    for text in texts:
        encoded = text.encode() + b"\0"
        padding = bytes(-(at + len(written)) % _STRING_ALIGNMENT)
        written += padding + _LENGTH.pack(len(encoded)) + encoded
    return written + bytes(-(at + len(written)) % _NUMBER_ALIGNMENT)


def sample_reader(type_name: str, measures: str) -> Callable[[bytes, int], Sample | None] | None:
    """Give a reader from bytes and their receive time, for the commonest types."""
    if measures == RANGE and type_name == "sensor_msgs/msg/Range":
        return _read_range
    layouts = {  # whether it has a child frame, and a covariance
        "geometry_msgs/msg/PoseStamped": (False, False),
        "geometry_msgs/msg/PoseWithCovarianceStamped": (False, True),
        "nav_msgs/msg/Odometry": (True, True),
    }
    if measures == POSITION and type_name in layouts:
        return functools.partial(_read_pose, *layouts[type_name])
    return None


def _read_pose(has_child: bool, has_covariance: bool, data: bytes, received: int) -> Sample | None:
    if data[:2] != ENCODING[:2]:
        return None
    frame, at = _read_string(data, _START + FRAME_AT)
    if has_child:
        _, at = _read_string(data, at)
    at += (_START - at) % _NUMBER_ALIGNMENT
    pose = _POSE.unpack_from(data, at)
    covariance = None
    if has_covariance:
        covariance = np.frombuffer(data, "<f8", 6 * 6, at + _POSE.size).reshape(6, 6).copy()
    return Sample(
        _read_stamp(data),
        received or None,
        pose[:3],
        pose[3:],
        covariance,
        frame=frame.lstrip("/") or None,
    )


def _read_range(data: bytes, received: int) -> Sample | None:
    if data[:2] != ENCODING[:2]:
        return None
    _, at = _read_string(data, _START + FRAME_AT)
    at += 1  # the radiation type
    at += -at % _FLOAT32_ALIGNMENT
    _, least, most, distance = _RANGE.unpack_from(data, at)
    return Sample(_read_stamp(data), received or None, (within_limits(distance, least, most),))


def _read_stamp(data: bytes) -> int | None:
    seconds, nanoseconds = _STAMP.unpack_from(data, _START)
    stamp: int = seconds * NANOSECONDS + nanoseconds
    return stamp or None


def _read_string(data: bytes, at: int) -> tuple[str, int]:
    at += -at % _STRING_ALIGNMENT
    (size,) = _LENGTH.unpack_from(data, at)
    at += _LENGTH.size
    return data[at : at + size].partition(b"\0")[0].decode(), at + size
