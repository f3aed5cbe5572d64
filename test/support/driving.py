"""A ground vehicle with a satellite receiver and wheels. Nothing here uses the filter."""

import numpy as np
from scipy.spatial.transform import Rotation

from support import earth
from support.faults import LAYOUTS, Flight
from support.rig import SECOND, START, Rig

DATUM = [47.4, 8.5, 410.0]


def straight(degrees, speed=1.5):
    heading = np.radians(degrees)
    return lambda t: (
        np.array([3, -2, 1]) + speed * t * np.array([np.cos(heading), np.sin(heading), 0])
    )


def round_trip(radius, speed=1.5):
    def place(t):
        angle = speed * t / radius
        return np.array([3 + radius * np.cos(angle), -2 + radius * np.sin(angle), 1])

    return place


def velocity_of(truth, t):
    return (truth(t + 1e-4) - truth(t - 1e-4)) / 2e-4


def heading_of(truth, t):
    x, y, _ = velocity_of(truth, t)
    return Rotation.from_euler("z", np.arctan2(y, x))


def fix(position):
    missed = earth.east_north_up(earth.near(DATUM, position), DATUM) - position
    return {"values": earth.near(DATUM, position - missed), "is_geodetic": True}


def noisy(truth, std, make=lambda position: {"values": position}):
    return lambda t, random: make(truth(t) + random.normal(0, std, 3))


def wheels(truth, std=0.05, odom_turned=0.0):
    """An Odometry's twist, and its attitude in an `odom` that is turned by these degrees."""

    def sample(t, random):
        heading = heading_of(truth, t)
        forward = heading.inv().apply(velocity_of(truth, t))
        in_odom = Rotation.from_euler("z", -odom_turned, degrees=True) * heading
        return {"values": forward + random.normal(0, std, 3), "quaternion": in_odom.as_quat()}

    return sample


class Drive(Flight):
    """`streams` gives each sensor's rate, and a function from the time to a sample's fields."""

    def __init__(self, document, streams, seconds, truth, layout="sensors", seed=1, prepare=None):
        sensors = {name: {"topic": f"/{name}"} | keys for name, keys in document["sensors"].items()}
        rig = self.rig = Rig(document | {"sensors": sensors} | LAYOUTS[layout](list(sensors)))
        if prepare:
            prepare(rig)
        rig.advance(3.0)
        random, self.out, self.doubts = np.random.default_rng(seed), [], []
        times = [
            (k / rate + 0.013 * place, name)
            for place, (name, (rate, _)) in enumerate(streams.items())
            for k in range(round(seconds * rate))
        ]
        for t, name in sorted(times):
            if fields := streams[name][1](t, random):
                values, stamp = fields.pop("values"), START + round(t * SECOND)
                rig.sample(name, 2 + t, values, **{"stamp": stamp, "received": stamp} | fields)
                self.doubts += [(t, text) for text in rig.query.status.doubts()]
                self.out += [(t, source) for source in rig.query.status.left_out]
            rig.wire.clear()
        self.score(truth)

    def horizontal_nees(self, start):
        """2 is honest."""
        return np.square(self.errors / self.stds)[self.between(start), :2].sum(axis=1).mean()

    def says(self, words):
        return any(words in text for text in self.warnings)
