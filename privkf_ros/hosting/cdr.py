"""The bytes of the few messages that every step sends. Building rclpy's objects costs far more.

Only little-endian CDR is handled here. A reader gives None for any other encoding, and raises for
bytes that are cut short.
"""

import functools
import struct
from collections.abc import Callable

import numpy as np

from privkf_ros.crypto.channel import MAX_PAYLOAD_BYTES, Envelope
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS

# Fields are aligned from the end of these four bytes.
ENCODING = b"\0\1\0\0"
_MAX_NAME = 64
_LENGTH, _COUNTS, _STAMP, _POSE = map(struct.Struct, ("<I", "<QQI", "<iI", "<7d"))


def envelope_bytes(envelope: Envelope) -> bytes:
    """Write a privkf_ros/Envelope."""
    names = strings(4, envelope.sender, envelope.receiver)
    counts = _COUNTS.pack(envelope.session, envelope.sequence, len(envelope.payload))
    return b"".join(
        [ENCODING, bytes([envelope.version, envelope.kind, 0, 0]), names, counts, envelope.payload]
    )


def read_envelope(data: bytes) -> Envelope | None:
    """Undo `envelope_bytes`."""
    if data[:2] != ENCODING[:2]:
        return None
    sender, at = _read_string(data, 8)
    receiver, at = _read_string(data, at)
    at += (4 - at) % 8
    session, sequence, size = _COUNTS.unpack_from(data, at)
    payload = data[at + _COUNTS.size : at + _COUNTS.size + size]
    if (
        len(payload) < size
        or size > MAX_PAYLOAD_BYTES
        or max(len(sender), len(receiver)) > _MAX_NAME
    ):
        raise ValueError
    return Envelope(data[5], sender, receiver, session, sequence, payload, data[4])


def stamp_bytes(stamp: int) -> bytes:
    """Write a builtin_interfaces/Time."""
    return _STAMP.pack(*divmod(stamp, NANOSECONDS))


@functools.lru_cache(maxsize=4096)
def strings(at: int, *texts: str) -> bytes:
    """Write strings that start at this offset, and pad them for a field of eight bytes."""
    written = b""
    for text in texts:
        encoded = text.encode() + b"\0"
        written += bytes(-(at + len(written)) % 4) + _LENGTH.pack(len(encoded)) + encoded
    return written + bytes(-(at + len(written)) % 8)


def pose_reader(type_name: str) -> Callable[[bytes, int], Sample | None] | None:
    """Give a reader from bytes and their receive time, for the commonest pose types."""
    layouts = {
        "geometry_msgs/msg/PoseStamped": (False, False),
        "geometry_msgs/msg/PoseWithCovarianceStamped": (False, True),
        "nav_msgs/msg/Odometry": (True, True),
    }
    return functools.partial(_read_pose, *layouts[type_name]) if type_name in layouts else None


def _read_pose(has_child: bool, has_covariance: bool, data: bytes, received: int) -> Sample | None:
    if data[:2] != ENCODING[:2]:
        return None
    seconds, nanoseconds = _STAMP.unpack_from(data, 4)
    frame, at = _read_string(data, 12)
    at = _read_string(data, at)[1] if has_child else at
    at += (4 - at) % 8
    pose, covariance = _POSE.unpack_from(data, at), None
    if has_covariance:
        covariance = np.frombuffer(data, "<f8", 36, at + _POSE.size).reshape(6, 6).copy()
    stamp = seconds * NANOSECONDS + nanoseconds
    return Sample(
        stamp or None,
        received or None,
        pose[:3],
        pose[3:],
        covariance,
        frame=frame.lstrip("/") or None,
    )


def _read_string(data: bytes, at: int) -> tuple[str, int]:
    at += -at % 4 + 4
    (size,) = _LENGTH.unpack_from(data, at - 4)
    return data[at : at + size].partition(b"\0")[0].decode(), at + size
