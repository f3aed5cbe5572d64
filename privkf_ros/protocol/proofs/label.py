"""A report's label: all that the gains depend on, and no value."""

import struct
from dataclasses import dataclass

from privkf_ros.protocol.links.fields import Reader, observation_bytes, require_marks
from privkf_ros.protocol.links.messages import Contribution, Measurement, require

# A serial number is that of its source's pad key, and then a count of reports under that key.
COUNT_BITS = 40
_HEAD, _MARK = struct.Struct(">Q?B"), struct.Struct(">QQd")


@dataclass(frozen=True, repr=False)
class Label:
    """As the query reads it. The measurements hold no values."""

    serial: int
    part: Contribution[None]


def label_bytes(serial: int, part: Contribution[object]) -> bytes:
    """Serialise. The source, the aggregator and the query all get the same bytes."""
    return _HEAD.pack(serial, part.is_held, len(part.measurements)) + b"".join(
        _MARK.pack(each.stamp, each.age, each.samples) + observation_bytes(each.observation)
        for each in part.measurements
    )


def read_label(data: bytes) -> Label:
    """Undo `label_bytes`."""
    reader = Reader(data)
    serial, is_held, count = _HEAD.unpack(reader.read(_HEAD.size))
    measurements = []
    for _ in range(count):
        stamp, age, samples = _MARK.unpack(reader.read(_MARK.size))
        require_marks(stamp, age, samples)
        observation = reader.observation()
        values = [None] * len(observation.matrix)
        measurements.append(Measurement(stamp, observation, values, age, samples))
    require(count and not reader.remaining)
    return Label(serial, Contribution(0, True, measurements, is_held=is_held))
