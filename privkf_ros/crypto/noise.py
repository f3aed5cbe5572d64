"""Noise that protects a value, so it comes from the operating system's generator."""

import secrets
import statistics
import struct

_UNIT_NORMAL = statistics.NormalDist()
_DRAW = struct.Struct("Q")
_UNIFORM_BITS = 52


def gaussian(std: float, count: int) -> list[float]:
    """Draw independent values around zero."""
    draws = _DRAW.iter_unpack(secrets.token_bytes(count * _DRAW.size))
    return [std * _UNIT_NORMAL.inv_cdf(_between_0_and_1(draw)) for (draw,) in draws]


def _between_0_and_1(draw: int) -> float:
    return (draw % (1 << _UNIFORM_BITS) + 0.5) / (1 << _UNIFORM_BITS)
