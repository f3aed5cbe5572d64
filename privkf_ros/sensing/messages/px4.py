"""Read PX4's own messages. Their z points down, w comes first, and time is in microseconds."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from privkf_ros.sensing.messages.poses import Samples
from privkf_ros.sensing.sample import Sample

ODOMETRY, LOCAL_POSITION = "px4_msgs/msg/VehicleOdometry", "px4_msgs/msg/VehicleLocalPosition"
_UNKNOWN_FRAME, _BODY_FRAME = 0, 3
# Microseconds. Some bridges move only `timestamp` to the computer's clock, and `timestamp_sample`
# is then further from it than this.
_MAX_SAMPLE_AGE = 1_000_000


def odometry_position(message: Any, received: int | None) -> Samples:
    """Read a VehicleOdometry's pose."""
    return _samples(
        message, received, message.position, message.position_variance, _attitude(message)
    )


def odometry_velocity(message: Any, received: int | None) -> Samples:
    """Read a VehicleOdometry's velocity, which may be along the body's axes."""
    is_known = message.velocity_frame != _UNKNOWN_FRAME
    attitude = _attitude(message) if message.velocity_frame == _BODY_FRAME else None
    velocity = message.velocity if is_known else [math.nan] * 3
    turn_rate = tuple(map(float, message.angular_velocity)) if attitude else None
    return _samples(message, received, velocity, message.velocity_variance, attitude, turn_rate)


def local_position(message: Any, received: int | None) -> Samples:
    """Read a VehicleLocalPosition's position."""
    values = _valid((message.x, message.y, message.z), message.xy_valid, message.z_valid)
    return _samples(message, received, values, _variances(message, "eph", "epv"))


def local_velocity(message: Any, received: int | None) -> Samples:
    """Read a VehicleLocalPosition's velocity."""
    values = _valid((message.vx, message.vy, message.vz), message.v_xy_valid, message.v_z_valid)
    return _samples(message, received, values, _variances(message, "evh", "evv"))


def _valid(values: Sequence[float], horizontal: bool, vertical: bool) -> list[float]:
    flags = horizontal, horizontal, vertical
    return [value if is_valid else math.nan for value, is_valid in zip(values, flags, strict=True)]


def _variances(message: Any, horizontal: str, vertical: str) -> list[float]:
    """A bag without definitions does not say where these fields lie."""
    stds = (float(getattr(message, name, math.nan)) for name in (horizontal, horizontal, vertical))
    return [std * std for std in stds]


def _attitude(message: Any) -> tuple[float, ...]:
    w, x, y, z = map(float, message.q)
    return x, y, z, w


def _samples(
    message: Any,
    received: int | None,
    values: Sequence[float],
    variances: Sequence[float],
    attitude: Sequence[float] | None = None,
    turn_rate: Sequence[float] | None = None,
) -> Samples:
    sent, taken = int(message.timestamp), int(getattr(message, "timestamp_sample", 0))
    clocks_agree = not sent or abs(sent - taken) < _MAX_SAMPLE_AGE
    stamp = taken if taken and clocks_agree else sent
    sample = Sample(
        stamp * 1000 or None,
        received,
        tuple(map(float, values)),
        attitude,
        np.diag(np.array(variances, float)),
        scale=1.0,
        is_z_down=True,
        turn_rate=turn_rate,
    )
    return [(None, sample)]
