"""Latitude, longitude and height on WGS 84, as east, north and up."""

import math
from collections.abc import Sequence


def has_fix(values: Sequence[float]) -> bool:
    """A receiver without one often gives zeros."""
    latitude, longitude, _ = values
    return abs(latitude) <= 90 and abs(longitude) <= 360 and bool(latitude or longitude)


def east_north_up(values: Sequence[float], datum: Sequence[float]) -> tuple[float, float, float]:
    """Give metres from the datum. Without a height, only `up` is NaN."""
    import pymap3d  # only a receiver's host needs it

    has_height = abs(values[2]) < 1e8
    east, north, up = pymap3d.geodetic2enu(
        *values[:2], values[2] if has_height else datum[2], *datum
    )
    return float(east), float(north), float(up) if has_height else math.nan
