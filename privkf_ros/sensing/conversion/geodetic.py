"""Latitude, longitude and height on WGS 84, as east, north and up."""

import math
from collections.abc import Sequence

_MAX_LATITUDE, _MAX_LONGITUDE = 90, 360  # degrees; a longitude may count from 0 or from -180
_MAX_HEIGHT = 1e8  # metres


def has_fix(values: Sequence[float]) -> bool:
    """A receiver without one often gives zeros."""
    latitude, longitude, _ = values
    is_in_range = abs(latitude) <= _MAX_LATITUDE and abs(longitude) <= _MAX_LONGITUDE
    return is_in_range and bool(latitude or longitude)


def east_north_up(values: Sequence[float], datum: Sequence[float]) -> tuple[float, float, float]:
    """Give metres from the datum. Without a height, only `up` is NaN."""
    import pymap3d  # only a receiver's host needs it

    has_height = abs(values[2]) < _MAX_HEIGHT
    height = values[2] if has_height else datum[2]
    east, north, up = pymap3d.geodetic2enu(*values[:2], height, *datum)
    return float(east), float(north), float(up) if has_height else math.nan
