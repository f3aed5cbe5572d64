"""Restate a range so that it is linear in the state (docs/protocols.md)."""

import math

import numpy as np

from privkf_ros.deployment.settings import Room, SensorSettings
from privkf_ros.errors import RejectedError
from privkf_ros.sensing.conversion.positions import Converted, Converter, in_range
from privkf_ros.sensing.sample import Sample


class RangeConverter(Converter):
    """H and R follow from the deployment alone."""

    def __init__(self, settings: SensorSettings, room: Room) -> None:
        super().__init__(settings)
        arm = np.subtract(settings.input.anchor, room.centre)
        self._usual = room.usual_range(settings.input.anchor)
        # Noise adds its variance to a square.
        self._known = float(arm @ arm + 2 * arm @ room.centre) + sum(self._fixed_variances)

    def convert(self, sample: Sample) -> Converted:
        if self._fixed is None:
            raise RejectedError("bad_covariance")
        measured = sample.values[0] * self.scale(sample)
        if not 0 < measured < math.inf:
            raise RejectedError("no_range")
        metres = measured - self._settings.input.offset
        values = in_range([(metres * metres - self._known) / (2 * self._usual)])
        return Converted(self._axes, values, [metres, 0, 0], self._fixed, self._fixed_variances)
