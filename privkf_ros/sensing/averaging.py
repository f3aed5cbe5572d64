"""A sensor that is faster than the filter sends the mean of its samples, not just the newest."""

import functools
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from privkf_ros.estimation.kalman import Observation
from privkf_ros.sensing.agility import Agility, updated
from privkf_ros.sensing.cleaning import Reading
from privkf_ros.sensing.stamping import BURST
from privkf_ros.stamps import NANOSECONDS

_MAX_SAMPLES = 256
# A mean has to lower the estimate's variance to this share, or the newest sample goes alone.
_WORTHWHILE = 0.95
_MAX_NOISE_RATIO = 2  # a sample with this many times the newest one's variance stays out of a mean
_STEPS_PER_DOUBLING = 16  # for `_coarse`
_STEADY_AFTER = 100  # filter steps


@dataclass(frozen=True, repr=False)
class Mean:
    """It holds `age` nanoseconds before its newest sample."""

    values: list[float]
    observation: Observation
    age: int = 0
    samples: int = 1


class Averager:
    """Each sample goes into one mean at most, so that the means' errors are independent."""

    def __init__(self, agility: Agility, period: int) -> None:
        self._agility, self._period = agility, period
        self._unsent: deque[Reading] = deque(maxlen=_MAX_SAMPLES)
        self._last_stamp = 0

    def keep(self, reading: Reading) -> None:
        """Hold a reading that is not due."""
        if reading.stamp - self._last_stamp >= BURST:  # else its stamp says little
            self._unsent.append(reading)
        self._last_stamp = reading.stamp

    def mean(self, newest: Reading) -> Mean:
        """Close a period with the reading that is due."""
        readings = [each for each in self._unsent if self._is_like(each, newest)]
        self._unsent.clear()
        self._last_stamp = newest.stamp
        converted = newest.converted
        if not readings:
            return Mean(converted.values, converted.observation)
        gap = _coarse((newest.stamp - readings[0].stamp) / len(readings) / NANOSECONDS)
        variance = _coarse(float(converted.observation.noise.diagonal().mean()))
        period = self._period / NANOSECONDS
        count = _best_count(self._agility, variance, gap, period, len(readings) + 1)
        if count == 1:
            return Mean(converted.values, converted.observation)
        readings = [*readings[1 - count :], newest]
        noise = np.sum([each.converted.observation.noise for each in readings], axis=0) / count**2
        noise += np.eye(len(noise)) * self._agility.around_mean(count * gap)
        return Mean(
            np.mean([each.converted.values for each in readings], axis=0).tolist(),
            Observation(converted.observation.matrix, noise),
            sum(newest.stamp - each.stamp for each in readings) // count,
            count,
        )

    def _is_like(self, earlier: Reading, newest: Reading) -> bool:
        if not 0 < newest.stamp - earlier.stamp < self._period or earlier.jumps != newest.jumps:
            return False
        if earlier.is_held != newest.is_held:
            return False
        ours, theirs = newest.converted.observation, earlier.converted.observation
        if theirs is ours:
            return True
        if not np.array_equal(theirs.matrix, ours.matrix):
            return False
        return bool((theirs.noise.diagonal() < _MAX_NOISE_RATIO * ours.noise.diagonal()).all())


def _coarse(value: float) -> float:
    """Round to a step of 4%, so that jitter gives the same few answers."""
    steps = round(_STEPS_PER_DOUBLING * math.log2(value))
    return float(2 ** (steps / _STEPS_PER_DOUBLING))


@functools.lru_cache(maxsize=512)
def _best_count(agility: Agility, variance: float, gap: float, period: float, most: int) -> int:
    """A mean has less noise, but is older. For a very precise sensor, the age costs more."""

    def steady_variance(count: int) -> float:
        noise = variance / count
        if count > 1:
            noise += agility.around_mean(count * gap)
        covariance = (noise, 0.0, noise / period**2)
        for _ in range(_STEADY_AFTER):
            covariance = updated(agility.predict(covariance, period), noise)
        return agility.predict(covariance, (count - 1) * gap / 2)[0]

    counts = {most, *(2**power for power in range(most.bit_length()))}
    best = min(counts, key=steady_variance)
    return best if steady_variance(best) < _WORTHWHILE * steady_variance(1) else 1
