"""Under the guard, a sensor adds a little noise to each reading.

Readings on a grid would else show in the low digits of a weighted mean: few of them fit it.
"""

import math
from dataclasses import replace

import numpy as np

from privkf_ros.crypto import noise
from privkf_ros.crypto.fixed_point import MASK_SIZE, into_range
from privkf_ros.estimation.kalman import Observation
from privkf_ros.protocol.links.messages import PlainMeasurement
from privkf_ros.sensing.grid import FINEST_NOTICED

_FULL_DITHER = 0.1  # of the reading's standard deviation
# Steps of g put the likely means about g^2 / std apart. Noise of this many such gaps lets enough of
# them fit that the margin holds.
_GAPS_COVERED = 4.0
# The outputs' mask hides a gap this small, although a velocity magnifies the mean.
_MASKED_GAP = MASK_SIZE / 10


def dither_share(observation: Observation, *, is_on_grid: bool) -> float:
    """Give the dither's standard deviation, as a share of the reading's."""
    if is_on_grid:
        return _FULL_DITHER
    std = math.sqrt(observation.noise.diagonal().min())
    gap = FINEST_NOTICED**2 / std  # it may be on a grid that is too fine to notice
    return min(_GAPS_COVERED * gap / std, _FULL_DITHER) if gap > _MASKED_GAP else 0.0


def dithered(measurement: PlainMeasurement, share: float, beyond_r: float) -> PlainMeasurement:
    """`beyond_r` is more variance, as a share of R. It depends on the value, so R omits it."""
    observation = measurement.observation
    draws = noise.gaussian(math.sqrt(share**2 + beyond_r), len(measurement.values))
    moved = measurement.values + np.linalg.cholesky(observation.noise) @ draws
    widened = Observation(observation.matrix, observation.noise * (1 + share**2))
    return replace(measurement, observation=widened, values=into_range(moved).tolist())
