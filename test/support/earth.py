"""WGS 84 from its definition, to check the library that the package uses."""

import numpy as np

_RADIUS, _FLATTENING = 6378137.0, 1 / 298.257223563


def _centred(latitude, longitude, height):
    phi, lam, e2 = np.radians(latitude), np.radians(longitude), _FLATTENING * (2 - _FLATTENING)
    n = _RADIUS / np.sqrt(1 - e2 * np.sin(phi) ** 2)
    level = (n + height) * np.cos(phi)
    return np.array(
        [level * np.cos(lam), level * np.sin(lam), (n * (1 - e2) + height) * np.sin(phi)]
    )


def east_north_up(fix, datum):
    phi, lam = np.radians(datum[:2])
    east = np.array([-np.sin(lam), np.cos(lam), 0])
    up = np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    return np.array([east, np.cross(up, east), up]) @ (_centred(*fix) - _centred(*datum))


def near(datum, metres):
    """Give a fix that is roughly this far east, north and up."""
    degrees = np.degrees(np.array(metres[:2]) / _RADIUS) / [np.cos(np.radians(datum[0])), 1]
    return np.add(datum, [degrees[1], degrees[0], metres[2]])
